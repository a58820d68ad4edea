"""Choices among plans: regret, one plan for many scenarios, and planning again."""

from ._record import elapsed_in
from ._regret import Regret, regret
from ._replan import as_it_went, latest_time, replan
from ._robust import solve_robust

__all__ = [
    "Regret",
    "as_it_went",
    "elapsed_in",
    "latest_time",
    "regret",
    "replan",
    "solve_robust",
]
