"""Pages of HTML for plans, fits and batches. Each is one file that needs no network."""

from ._alternatives import idle_plan
from ._batch import batch_report
from ._fit import fit_fragment
from ._money import USED_UP, is_used_up, price_cautions
from ._plan import plan_report
from ._rehearsal import rehearsal_in_words, rehearsed

__all__ = [
    "USED_UP",
    "batch_report",
    "fit_fragment",
    "idle_plan",
    "is_used_up",
    "plan_report",
    "price_cautions",
    "rehearsal_in_words",
    "rehearsed",
]
