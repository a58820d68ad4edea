"""Many scenarios of one problem: their table, the order of work, workers and stores."""

from ._headings import GOALS, labels_in
from ._inputs import Rows, cases_of, grid, old_index, read_scenarios, table_of, with_starts
from ._result import NOT_FINISHED, BatchResult, check_plot
from ._sampling import latin_hypercube
from ._solve import load_batch, solve_batch

__all__ = [
    "GOALS",
    "NOT_FINISHED",
    "BatchResult",
    "Rows",
    "cases_of",
    "check_plot",
    "grid",
    "labels_in",
    "latin_hypercube",
    "load_batch",
    "old_index",
    "read_scenarios",
    "solve_batch",
    "table_of",
    "with_starts",
]
