"""What the error test allows, and how a mesh answers to it. `solve` and the compiled solver share these."""

from __future__ import annotations

import numpy as np

from .._types import Array, Mask
from ._polynomials import Rule, lobatto

DEGREE = 6  # nodes in an interval, unless the user says otherwise
MANY = 8  # controls; with more, a knot on every junction would make the mesh grow with their number
SAFETY = 3.0  # the estimate is right to second order only
MOST_PIECES = 8  # for one interval at a time, as the estimate holds only so far
REPRICING = 3.0  # the largest factor by which a price changes in one step
AIM = 0.4  # aim at this share of the allowed error, so that the next mesh is likely the last


def path_tolerance(tol: float) -> float:
    """J is quadratic in the error of the paths, so they get the square root of its tolerance."""
    return 0.04 * float(np.sqrt(tol))


def sample_rule(control_terms: int) -> Rule:
    return lobatto(control_terms + 4)


def without_kinks(pieces: Array, is_kinked: Mask) -> Array:
    """The error beside a junction is mostly its kink, which a knot removes without further cuts."""
    beside = np.ones((len(pieces) + 2, *pieces.shape[1:]))
    beside[1:-1] = pieces
    return np.where(is_kinked, np.minimum(pieces, np.maximum(beside[:-2], beside[2:]).clip(1.5)), pieces)


def pieces_for(order: int, degree: int, cost: Array, path: Array, *, kinked: bool = False) -> Array:
    """Into how many pieces to cut each interval, given its errors as shares of what is allowed."""
    by_cost = (cost * len(cost) / AIM) ** (1 / (3 if kinked else order + 1))
    by_path = (path / AIM) ** (1 / (2 if kinked else min(degree, order)))
    pieces = np.maximum(by_cost, by_path)
    return np.where(np.isnan(pieces), 2, pieces).clip(0.5, MOST_PIECES)
