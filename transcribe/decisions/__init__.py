"""Plans for when the numbers are not known: regret, one plan for many scenarios, and planning again."""

from ._regret import Regret, regret
from ._replan import replan
from ._robust import solve_robust

__all__ = ["Regret", "regret", "replan", "solve_robust"]
