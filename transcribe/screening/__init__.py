"""Simple plans, simulated and ranked. They give the solvers their starts and their scales."""

from ._neighbours import exchanges_of, perturbations
from ._picks import below_bar, feasible_steady_plans, near_bar
from ._plans import FAINT, Plan, control_range, drawn_in, first_plans, further_plans, plan_of, steady
from ._screening import NEARLY, Screening, rank, screen
from ._span import ALONE, Unbounded
from ._trials import merit, scan_points, screen_trials
from ._violations import WILD, violation_of

__all__ = [
    "ALONE",
    "FAINT",
    "NEARLY",
    "WILD",
    "Plan",
    "Screening",
    "Unbounded",
    "below_bar",
    "control_range",
    "drawn_in",
    "exchanges_of",
    "feasible_steady_plans",
    "first_plans",
    "further_plans",
    "merit",
    "near_bar",
    "perturbations",
    "plan_of",
    "rank",
    "scan_points",
    "screen",
    "screen_trials",
    "steady",
    "violation_of",
]
