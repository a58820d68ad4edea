"""Pages of HTML for plans, fits and batches. Each is one file that needs no network."""

from ._alternatives import idle_plan
from ._batch import batch_report
from ._extras import optional
from ._fit import fit_fragment
from ._money import USED_UP, broken_by, holds_of, is_used_up, price_cautions
from ._page import at_most, is_robust
from ._plan import MEANS, plan_report
from ._rehearsal import rehearsal_in_words, rehearsed, scaled_from

__all__ = [
    "MEANS",
    "USED_UP",
    "at_most",
    "batch_report",
    "broken_by",
    "fit_fragment",
    "holds_of",
    "idle_plan",
    "is_robust",
    "is_used_up",
    "optional",
    "plan_report",
    "price_cautions",
    "rehearsal_in_words",
    "rehearsed",
    "scaled_from",
]
