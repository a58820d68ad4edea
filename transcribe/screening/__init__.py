"""Simple plans, simulated and ranked. They give the solvers their starts and their scales."""

from ._calendars import NICHE, Setting, are_alike, every_calendar, evolved, neighbouring_calendars, ranked
from ._neighbours import exchanges_of, moved_edges, perturbations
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
    "NICHE",
    "WILD",
    "Plan",
    "Screening",
    "Setting",
    "Unbounded",
    "are_alike",
    "below_bar",
    "control_range",
    "drawn_in",
    "every_calendar",
    "evolved",
    "exchanges_of",
    "feasible_steady_plans",
    "first_plans",
    "further_plans",
    "merit",
    "moved_edges",
    "near_bar",
    "neighbouring_calendars",
    "perturbations",
    "plan_of",
    "rank",
    "ranked",
    "scan_points",
    "screen",
    "screen_trials",
    "steady",
    "violation_of",
]
