"""Reformulations and surrogates: a problem in, a problem out, and the way back for its solution."""

from ._aims import Bound, Measure, final_value, measure_of, with_aim
from ._convexification import as_pulses, can_pulse, concave_controls, with_convexified_controls
from ._levels import (
    from_calendar,
    level_weights,
    switch_name,
    with_calendar,
    with_mixed_levels,
    without_levels,
)
from ._limits import toward_limit
from ._moving_bounds import with_still_bounds
from ._peaks import with_true_peaks
from ._prices import with_least_prices
from ._reformulation import reformulate
from ._roots import squared_roots
from ._smoothing import WIDTHS, has_kinks, with_smooth_kinks

__all__ = [
    "WIDTHS",
    "Bound",
    "Measure",
    "as_pulses",
    "can_pulse",
    "concave_controls",
    "final_value",
    "from_calendar",
    "has_kinks",
    "level_weights",
    "measure_of",
    "reformulate",
    "squared_roots",
    "switch_name",
    "toward_limit",
    "with_aim",
    "with_calendar",
    "with_convexified_controls",
    "with_least_prices",
    "with_mixed_levels",
    "with_smooth_kinks",
    "with_still_bounds",
    "with_true_peaks",
    "without_levels",
]
