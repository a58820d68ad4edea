"""Polynomials, tapes, their compiler, an integrator and calls into native code. None knows of a problem."""

from ._accuracy import (
    AIM,
    DEGREE,
    MANY,
    MOST_PIECES,
    REPRICING,
    SAFETY,
    path_tolerance,
    pieces_for,
    sample_rule,
    without_kinks,
)
from ._blocks import Blocks, by_element, by_interval
from ._compiled import Compiled
from ._deadline import TIME_RAN_OUT, OutOfTime, deadline, is_out_of_time, limit_left, overtime, time_left
from ._index import Index
from ._junctions import find_junctions
from ._kinks import JUMPS, LOGICAL, kinked
from ._knots import MAX_INTERVALS, halved, spread, standard_size
from ._llvm import NoNativeCode, host_lanes
from ._native import Bound, native_calls
from ._piecewise import Piecewise, interpolate, joined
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
    times_within,
    to_powers,
)
from ._routine import Cells, Routine
from ._runge_kutta import runge_kutta_step
from ._sparse import SparseSolver
from ._spelling import spell
from ._tape import ARITY, Kernel, Tape, column, dense_column, holds_nan, kernel, record, replay, replay_steps
from ._times import CLOSE, interval_times, merge_times, nearest, time_in

__all__ = [
    "AIM",
    "ARITY",
    "CLOSE",
    "DEGREE",
    "JUMPS",
    "LOGICAL",
    "MANY",
    "MARGIN",
    "MAX_INTERVALS",
    "MAX_PIECES",
    "MOST_PIECES",
    "REPRICING",
    "SAFETY",
    "TIME_RAN_OUT",
    "Blocks",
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
    "SparseSolver",
    "Tape",
    "apply",
    "basis",
    "by_element",
    "by_interval",
    "column",
    "costate_fit",
    "deadline",
    "dense_column",
    "find_junctions",
    "gauss",
    "halved",
    "holds_nan",
    "host_lanes",
    "interpolate",
    "interval_times",
    "is_out_of_time",
    "joined",
    "kernel",
    "kinked",
    "limit_left",
    "lobatto",
    "merge_times",
    "native_calls",
    "nearest",
    "overtime",
    "path_tolerance",
    "pieces_for",
    "radau",
    "record",
    "replay",
    "replay_steps",
    "resample",
    "runge_kutta_step",
    "sample_rule",
    "slopes",
    "spell",
    "spread",
    "standard_size",
    "state_fit",
    "subdivide",
    "time_in",
    "time_left",
    "times_at",
    "times_within",
    "to_powers",
    "without_kinks",
]
