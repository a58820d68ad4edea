"""From observed data to a model's parameters."""

from ._data import aligned, as_levels
from ._fit import fit
from ._observed import influential
from ._onward import at_the_end, started_from_the_end
from ._periods import COVERS
from ._range import range_of
from ._record import FitRecord, fit_record
from ._result import Fit
from ._spend import UNPAID, Spend, price_of
from ._totals import has_levelled_off, is_called_total, is_total_by_fit, may_be_total, total_or_level
from ._update import Update, update

__all__ = [
    "COVERS",
    "UNPAID",
    "Fit",
    "FitRecord",
    "Spend",
    "Update",
    "aligned",
    "as_levels",
    "at_the_end",
    "fit",
    "fit_record",
    "has_levelled_off",
    "influential",
    "is_called_total",
    "is_total_by_fit",
    "may_be_total",
    "price_of",
    "range_of",
    "started_from_the_end",
    "total_or_level",
    "update",
]
