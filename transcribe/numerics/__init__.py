"""Polynomials, tapes, their compiler, an integrator and calls into native code. None knows of a problem."""

from ._accuracy import (
    AIM,
    DEGREE,
    MANY,
    MOST_PIECES,
    NEGLIGIBLE,
    REPRICING,
    ROUNDING_IN_J,
    ROUNDING_IN_X,
    SAFETY,
    path_tolerance,
    pieces_for,
    sample_rule,
    without_kinks,
)
from ._compiled import Compiled
from ._deadline import TIME_RAN_OUT, OutOfTime, deadline, time_left
from ._index import Index
from ._llvm import NoNativeCode, host_lanes
from ._march import STEP_RTOL, STEP_TERMS, march
from ._native import Bound, native_calls
from ._piecewise import Piecewise, interpolate
from ._polynomials import (
    MARGIN,
    MAX_PIECES,
    Rule,
    apply,
    basis,
    costate_fit,
    gauss,
    lobatto,
    radau,
    resample,
    slopes,
    state_fit,
    subdivide,
    times_at,
)
from ._routine import Cells, Routine
from ._spelling import spell
from ._tape import ARITY, Kernel, Tape, column, dense_column, holds_nan, kernel, record, replay, replay_steps
from ._times import CLOSE, merge_times

__all__ = [
    "AIM",
    "ARITY",
    "CLOSE",
    "DEGREE",
    "MANY",
    "MARGIN",
    "MAX_PIECES",
    "MOST_PIECES",
    "NEGLIGIBLE",
    "REPRICING",
    "ROUNDING_IN_J",
    "ROUNDING_IN_X",
    "SAFETY",
    "STEP_RTOL",
    "STEP_TERMS",
    "TIME_RAN_OUT",
    "Bound",
    "Cells",
    "Compiled",
    "Index",
    "Kernel",
    "NoNativeCode",
    "OutOfTime",
    "Piecewise",
    "Routine",
    "Rule",
    "Tape",
    "apply",
    "basis",
    "column",
    "costate_fit",
    "deadline",
    "dense_column",
    "gauss",
    "holds_nan",
    "host_lanes",
    "interpolate",
    "kernel",
    "lobatto",
    "march",
    "merge_times",
    "native_calls",
    "path_tolerance",
    "pieces_for",
    "radau",
    "record",
    "replay",
    "replay_steps",
    "resample",
    "sample_rule",
    "slopes",
    "spell",
    "state_fit",
    "subdivide",
    "time_left",
    "times_at",
    "without_kinks",
]
