"""Choices among plans: which controls to use, regret, one plan for many scenarios, and planning again."""

from ._broken import broken_constraint, constraints_along
from ._record import elapsed_in
from ._regret import Regret, regret
from ._replan import as_it_went, latest_time, replan
from ._robust import solve_robust
from ._subsets import Strategies, compare_controls

__all__ = [
    "Regret",
    "Strategies",
    "as_it_went",
    "broken_constraint",
    "compare_controls",
    "constraints_along",
    "elapsed_in",
    "latest_time",
    "regret",
    "replan",
    "solve_robust",
]
