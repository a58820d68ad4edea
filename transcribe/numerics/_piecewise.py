"""Functions of time as piecewise polynomials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._types import Array
from ._polynomials import FIT_POINTS, antiderivative, apply, basis, gauss, radau, times_at


@cache
def _radau_basis(count: int, terms: int) -> Array:
    return basis(radau(count).nodes, terms)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A vector function of time. At a knot it takes the value of the interval that starts there."""

    knots: Array
    coefficients: Array  # Legendre coefficients, as (element, term, interval)
    box: tuple[Array, Array] | None = None  # lower and upper limits to which values are clipped

    def __call__(self, t: Array) -> Array:
        k = self.knots[1:-1].searchsorted(t, side="right")
        if (terms := self.coefficients.shape[1]) == 1:
            return self._clipped(self.coefficients[:, 0].take(k, axis=1))
        tau = (t - self.knots[k]) / (self.knots[k + 1] - self.knots[k])
        return self._clipped(np.einsum("nc...,...c->n...", self.coefficients[:, :, k], basis(tau, terms)))

    def at_radau_nodes(self, count: int) -> Array:
        """As (element, node, interval)."""
        return self._clipped(apply(_radau_basis(count, self.coefficients.shape[1]), self.coefficients))

    @property
    def ends(self) -> Array:
        """The value at the end of each interval, as (element, interval)."""
        return self._clipped(self.coefficients.sum(axis=1))

    def _clipped(self, values: Array) -> Array:
        return values if self.box is None else values.T.clip(*self.box).T

    def select(self, elements: slice) -> Piecewise:
        box = None if self.box is None else (self.box[0][elements], self.box[1][elements])
        return Piecewise(self.knots, self.coefficients[elements], box)

    def integral(self) -> Piecewise:
        """The integral from the first knot, with no clipping."""
        h = np.diff(self.knots)
        coefficients = apply(antiderivative(self.coefficients.shape[1]), self.coefficients) * h
        pieces = self.coefficients[:, 0] * h
        coefficients[:, 0] += np.cumsum(pieces, axis=1) - pieces
        return Piecewise(self.knots, coefficients)

    def on(self, knots: Array) -> Piecewise:
        """The same function on a mesh that holds this one's knots."""
        return replace(interpolate(replace(self, box=None), knots, self.coefficients.shape[1]), box=self.box)


def joined(*parts: Piecewise) -> Piecewise:
    """Each starts where the one before ends."""
    knots = np.concatenate([parts[0].knots[:1], *(each.knots[1:] for each in parts)])
    return Piecewise(knots, np.concatenate([each.coefficients for each in parts], axis=2))


def interpolate(function: Callable[[Array], Array], knots: Array, terms: int = FIT_POINTS) -> Piecewise:
    rule = gauss(terms)
    return Piecewise(knots, apply(rule.fit, function(times_at(rule.nodes, knots))))
