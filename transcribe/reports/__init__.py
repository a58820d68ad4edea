"""Pages of HTML for plans, fits and batches. Each is one file that needs no network."""

from ._alternatives import idle_plan, is_in_money, steady_plan
from ._batch import batch_report
from ._calendar import calendar_tables, price_of_levels
from ._extras import optional
from ._fit import fit_fragment
from ._money import USED_UP, broken_by, holds_of, is_used_up, price_cautions, unpriced
from ._page import at_most, is_robust
from ._plan import MEANS, plan_report
from ._promise import FAR_OUTSIDE, LAST_TIME, Promise, for_the_same_money
from ._rehearsal import rehearsal_in_words, rehearsed, scaled_from
from ._schedule import Reading

__all__ = [
    "FAR_OUTSIDE",
    "LAST_TIME",
    "MEANS",
    "USED_UP",
    "Promise",
    "Reading",
    "at_most",
    "batch_report",
    "broken_by",
    "calendar_tables",
    "fit_fragment",
    "for_the_same_money",
    "holds_of",
    "idle_plan",
    "is_in_money",
    "is_robust",
    "is_used_up",
    "optional",
    "plan_report",
    "price_cautions",
    "price_of_levels",
    "rehearsal_in_words",
    "rehearsed",
    "scaled_from",
    "steady_plan",
    "unpriced",
]
