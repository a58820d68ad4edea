"""A plan with its consequences: the Solution, schedules, simulation and sensitivities."""

from ._audience import Audience, audience_of, in_shares
from ._curves import Curve, costate_names, curves
from ._integrate import integrate_costate, integrate_state, interval_data, local_symbols
from ._plans import FAINT, Plan, Range, control_range, drawn_in, first_plans, further_plans, plan_of, steady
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
    with_multipliers,
)
from ._worth import (
    amount,
    counted_along,
    idle_levels,
    idle_name,
    idle_words,
    people_in_reach,
    sample_times,
    worth_of,
)

__all__ = [
    "FAINT",
    "ROUGH",
    "Audience",
    "Curve",
    "Plan",
    "Range",
    "Schedule",
    "Solution",
    "Stats",
    "amount",
    "audience_of",
    "check_solution",
    "control_range",
    "controls_of",
    "costate_names",
    "counted_along",
    "curves",
    "drawn_in",
    "first_plans",
    "further_plans",
    "idle_levels",
    "idle_name",
    "idle_words",
    "in_shares",
    "integrate_costate",
    "integrate_state",
    "interval_data",
    "local_symbols",
    "people_in_reach",
    "plan_of",
    "running_integral",
    "sample_times",
    "schedule_of",
    "simulate",
    "solution_from",
    "steady",
    "with_multipliers",
    "worth_of",
]
