"""Many scenarios of one problem: IPOPT solves a few, and Newton's method spreads them to the rest."""

from ._inputs import GOALS, Rows, cases_of, grid, old_index, read_scenarios, table_of
from ._result import BatchResult, check_plot
from ._solve import load_batch, solve_batch

__all__ = [
    "GOALS",
    "BatchResult",
    "Rows",
    "cases_of",
    "check_plot",
    "grid",
    "load_batch",
    "old_index",
    "read_scenarios",
    "solve_batch",
    "table_of",
]
