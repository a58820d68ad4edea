"""What J lacks where a value passes its peak between the nodes."""

from __future__ import annotations

import numpy as np

from .._types import TINY, Array
from ..numerics import SAFETY
from ..problem import Problem, Values, peaks_of


def summit_error(problem: Problem, values: Values, mu: Array, path: Array) -> Array:
    """By interval. Unlike a cap, a peak is paid for at its whole price by its largest violation alone.

    Where it binds, the true value may be higher than the polynomial by `path`, the states' relative error.
    """
    rows = [k for rows in peaks_of(problem).values() for k in rows]
    prices = np.abs(mu[np.searchsorted(problem.form.equations.of_kind("path"), rows)]).sum(axis=1)
    price = prices.sum(axis=1)
    binds = prices > 1e-6 * price[:, None]
    excess = (values.excess[rows].max(axis=1) + SAFETY * path * binds) * values.size[rows, None]
    error: Array = (price * excess.max(axis=1)) @ (excess / (excess.sum(axis=1, keepdims=True) + TINY))
    return error
