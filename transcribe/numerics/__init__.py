"""Polynomials, tapes of arithmetic, and calls into native code. Nothing here knows of a problem."""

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
from ._tape import ARITY, Kernel, Tape, column, holds_nan, kernel, record, replay, replay_steps
from ._times import CLOSE, merge_times

__all__ = [
    "ARITY",
    "CLOSE",
    "MARGIN",
    "MAX_PIECES",
    "Bound",
    "Kernel",
    "Piecewise",
    "Rule",
    "Tape",
    "apply",
    "basis",
    "column",
    "gauss",
    "holds_nan",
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
