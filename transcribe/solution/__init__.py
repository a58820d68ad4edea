"""A plan with its consequences: the Solution, schedules, simulation and sensitivities."""

from ._audience import Audience, audience_of, in_shares
from ._broken import broken_constraint, constraints_along
from ._curves import Curve, costate_names, curves
from ._schedule import Schedule, controls_of
from ._simulate import simulate
from ._solution import (
    ROUGH,
    Solution,
    Stats,
    check_solution,
    running_integral,
    schedule_of,
    solution_from,
    steps_of,
    with_multipliers,
    with_trace,
)
from ._trace import LOG, TraceRow
from ._worth import (
    amount,
    chosen_times,
    counted_along,
    idle_levels,
    idle_name,
    idle_words,
    people_in_reach,
    sample_times,
    worth_of,
)

__all__ = [
    "LOG",
    "ROUGH",
    "Audience",
    "Curve",
    "Schedule",
    "Solution",
    "Stats",
    "TraceRow",
    "amount",
    "audience_of",
    "broken_constraint",
    "check_solution",
    "chosen_times",
    "constraints_along",
    "controls_of",
    "costate_names",
    "counted_along",
    "curves",
    "idle_levels",
    "idle_name",
    "idle_words",
    "in_shares",
    "people_in_reach",
    "running_integral",
    "sample_times",
    "schedule_of",
    "simulate",
    "solution_from",
    "steps_of",
    "with_multipliers",
    "with_trace",
    "worth_of",
]
