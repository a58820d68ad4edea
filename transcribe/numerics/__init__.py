"""Polynomials, tapes of arithmetic, their compiler, and calls into native code. None knows of a problem."""

from ._compiled import Compiled
from ._index import Index
from ._llvm import NoNativeCode, host_lanes
from ._native import Bound, native_calls
from ._piecewise import Piecewise, interpolate
from ._polynomials import (
    MARGIN,
    MAX_PIECES,
    Rule,
    apply,
    basis,
    gauss,
    lobatto,
    radau,
    resample,
    slopes,
    subdivide,
    times_at,
)
from ._routine import Cells, Routine
from ._tape import ARITY, Kernel, Tape, column, holds_nan, kernel, record, replay, replay_steps
from ._times import CLOSE, merge_times

__all__ = [
    "ARITY",
    "CLOSE",
    "MARGIN",
    "MAX_PIECES",
    "Bound",
    "Cells",
    "Compiled",
    "Index",
    "Kernel",
    "NoNativeCode",
    "Piecewise",
    "Routine",
    "Rule",
    "Tape",
    "apply",
    "basis",
    "column",
    "gauss",
    "holds_nan",
    "host_lanes",
    "interpolate",
    "kernel",
    "lobatto",
    "merge_times",
    "native_calls",
    "radau",
    "record",
    "replay",
    "replay_steps",
    "resample",
    "slopes",
    "subdivide",
    "times_at",
]
