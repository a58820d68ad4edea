"""From observed data to a model's parameters."""

from ._fit import fit
from ._observed import influential
from ._periods import COVERS
from ._read_series import read_series
from ._record import FitRecord, fit_record
from ._result import Fit
from ._series import Series, aligned

__all__ = [
    "COVERS",
    "Fit",
    "FitRecord",
    "Series",
    "aligned",
    "fit",
    "fit_record",
    "influential",
    "read_series",
]
