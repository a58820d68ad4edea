"""A study of uncertainty: a Latin hypercube of scenarios, and partial rank correlations with an output."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ProblemError, finite_number, whole_number
from .._types import Array
from ._inputs import check_size

if TYPE_CHECKING:
    import pandas as pd


def latin_hypercube(count: int, /, *, seed: int = 0, **ranges: Any) -> pd.DataFrame:
    """A table of scenarios, in which each parameter takes one value from each of `count` equal slices.

    A range is (low, high), or a distribution of scipy.stats such as `loguniform(0.01, 1)`.
    """
    import pandas as pd
    from scipy.stats import qmc

    check_size(whole_number("The number of scenarios", count, 1, 2**62) * bool(ranges))
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
    shares = qmc.LatinHypercube(len(ranges), seed=rng).random(count).T
    table = pd.DataFrame(
        {name: _values(name, own, each) for (name, own), each in zip(ranges.items(), shares, strict=True)}
    )
    table.attrs["parameters"] = list(ranges)  # so that a wrong name is an error, and not a label
    return table


def _values(name: str, given: Any, shares: Array) -> Array:
    if hasattr(given, "ppf"):
        return np.array(given.ppf(shares), float)
    try:
        low, high = given
    except (TypeError, ValueError):
        raise ProblemError(
            f"{name} takes (low, high) or a distribution of scipy.stats, got {given!r}."
        ) from None
    if not finite_number(f"The low end of {name}", low) < finite_number(f"The high end of {name}", high):
        raise ProblemError(f"The range of {name} must rise, got {given!r}.")
    return np.array(low + shares * (high - low))


def partial_ranks(inputs: Mapping[str, Array], name: str, output: Array) -> pd.DataFrame:
    """Each input's correlation with the output, in ranks, once the others' linear effects are taken out."""
    import pandas as pd
    from scipy.stats import rankdata, t

    if not inputs:
        raise ProblemError("No parameter differs between the solved scenarios, so nothing can be correlated.")
    if (freedom := len(output) - len(inputs) - 1) < 1:
        raise ProblemError(
            f"{len(inputs)} parameters need at least {len(inputs) + 2} solved scenarios, "
            f"and there are {len(output)}."
        )
    if not np.ptp(output) > 0:
        raise ProblemError(f"{name} is the same in every scenario, so it correlates with nothing.")
    X, y = (
        each - each.mean(axis=0) for each in (rankdata(list(inputs.values()), axis=1).T, rankdata(output))
    )
    if np.linalg.matrix_rank(X) < len(inputs):
        raise ProblemError(
            f"Some of {', '.join(inputs)} move together, so their effects cannot be told apart."
        )
    found = []
    for k in range(len(inputs)):
        others, pair = np.delete(X, k, axis=1), np.column_stack([X[:, k], y])
        a, b = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        # Where the others explain the output wholly, what is left of it is rounding.
        found.append(a @ b / np.sqrt((a @ a) * (b @ b)) if b @ b > 1e-20 * (y @ y) else 0.0)
    r = np.clip(found, -1, 1)
    p = 2 * t.sf(np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-300)), freedom)
    return pd.DataFrame({"prcc": r, "p_value": p}, pd.Index(list(inputs), name="parameter"))
