"""A global search and the collocation of `solve`, as generated vector code with a start in each lane."""

from ._block import Block, Part, Summary, join
from ._breeding import bred_levels
from ._polish import cheapest
from ._rows import RoughPlan, break_even, reformulated, rough_plans, rows_in_a_task, solve_rows
from ._scenarios import Scenarios

__all__ = [
    "Block",
    "Part",
    "RoughPlan",
    "Scenarios",
    "Summary",
    "break_even",
    "bred_levels",
    "cheapest",
    "join",
    "reformulated",
    "rough_plans",
    "rows_in_a_task",
    "solve_rows",
]
