"""Pontryagin's principle, derived from the model and solved without the direct solver's discretisation."""

from ._compare import Gaps, compare
from ._conditions import Conditions, conditions
from ._extremals import find_extremals
from ._pmp import solve_pmp
from ._report import Check, Report
from ._uniqueness import Branch, Study, uniqueness
from ._verify import is_too_stiff, verify

__all__ = [
    "Branch",
    "Check",
    "Conditions",
    "Gaps",
    "Report",
    "Study",
    "compare",
    "conditions",
    "find_extremals",
    "is_too_stiff",
    "solve_pmp",
    "uniqueness",
    "verify",
]
