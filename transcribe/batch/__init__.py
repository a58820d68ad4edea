"""Many scenarios of one problem: IPOPT solves a few, and Newton's method spreads them to the rest."""

from ._inputs import grid, read_scenarios
from ._result import BatchResult
from ._solve import load_batch, solve_batch

__all__ = ["BatchResult", "grid", "load_batch", "read_scenarios", "solve_batch"]
