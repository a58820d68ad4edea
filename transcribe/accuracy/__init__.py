"""The error in the J of any plan, from its residuals. `solve` and the compiled solver share its formulas."""

from ._formulas import (
    NEGLIGIBLE,
    TRIALS,
    ErrorReport,
    clipping_error,
    control_unit,
    infinite_if_unknown,
    path_error,
    path_units,
    residual_error,
    rounding_error,
    second_order_term,
)
from ._gain import Samples, improve, level_gains, slopes_in_controls
from ._mixed import gain_at_vertices, sharpest_densities
from ._peaks import far_gains, has_diminishing_returns, needle_variations
from ._residuals import Estimate, Paths, estimate
from ._summits import summit_error

__all__ = [
    "NEGLIGIBLE",
    "TRIALS",
    "ErrorReport",
    "Estimate",
    "Paths",
    "Samples",
    "clipping_error",
    "control_unit",
    "estimate",
    "far_gains",
    "gain_at_vertices",
    "has_diminishing_returns",
    "improve",
    "infinite_if_unknown",
    "level_gains",
    "needle_variations",
    "path_error",
    "path_units",
    "residual_error",
    "rounding_error",
    "second_order_term",
    "sharpest_densities",
    "slopes_in_controls",
    "summit_error",
]
