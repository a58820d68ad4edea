"""The links of the NLP, which give each delayed term from its source at earlier nodes.

The term is the projection of the shifted source onto each interval's polynomials. Unlike interpolation, that
keeps every integral against a smooth function, so no control can hide from its own later effect, and the
multipliers are the projection of the advanced term. Where the mesh repeats with the lag, it is a mere shift.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..._types import Array
from ...numerics import Piecewise, basis, gauss, merge_times, radau, slopes, times_at
from ...problem import Freedom, Problem, nesting, with_signals
from ._nlp import NLP, Links
from ._scheme import Point

FAINT = 1e-13  # a smaller weight is rounding
SLIDE = 1e-3  # of the narrowest interval that slides: the step of a central difference
LEAST_SCALE = 1e-4  # of a source's largest value


class Delayed(NamedTuple):
    """At the start. The values are (term, node, interval), and their scales (term, interval)."""

    knots: Array
    lags: Array
    y: Array  # the sources
    z: Array

    @property
    def y_scale(self) -> Array:
        return _scale(self.y)

    @property
    def z_scale(self) -> Array:
        return _scale(self.z)


def _scale(values: Array) -> Array:
    size = np.abs(values).max(axis=1)
    largest = size.max(axis=1, keepdims=True)
    return np.where(largest > 0, np.maximum(size, LEAST_SCALE * largest), 1.0)


def projection(knots: Array, lag: float, degree: int) -> Any:
    """A sparse matrix from values at the nodes to those of the same polynomials one lag later.

    The nodes of the first interval come first. Before the lag has passed, the result is zero.
    """
    from scipy.sparse import coo_array

    rule, nodes, h = gauss(degree), radau(degree), np.diff(knots)
    cuts = merge_times(knots, knots + lag, 1e-15)
    cuts = cuts[cuts > lag - 1e-15 * knots[-1]]
    middles, widths = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)
    t = cuts[:-1] + np.outer(rule.nodes, widths)
    target, source = (np.searchsorted(knots[1:-1], middles - shift) for shift in (0, lag))
    later, earlier = (
        basis((t - shift - knots[k]) / h[k], degree) @ nodes.fit for k, shift in ((target, 0), (source, lag))
    )
    weights = np.einsum("q,c,qci,qcj->cij", rule.weights, widths / h[target], later / nodes.weights, earlier)
    own = np.arange(degree)
    rows, columns = np.broadcast_arrays(
        degree * target[:, None, None] + own[:, None], degree * source[:, None, None] + own
    )
    kept, size = np.abs(weights) > FAINT, degree * len(h)
    return coo_array((weights[kept], (rows[kept], columns[kept])), shape=(size, size)).tocsr()


@np.errstate(all="ignore")
def delayed_at(problem: Problem, start: Point) -> Delayed:
    form, degree = problem.form, start.u.shape[1]
    t = times_at(radau(degree).nodes, start.knots)
    shifts = {lag: projection(start.knots, lag, degree) for lag in set(form.lags.tolist())}
    y = z = np.zeros((len(form.lags), *t.shape))
    for _ in range(nesting(form.system)):
        p = with_signals(problem, lambda _, z=z: z).form.p(t)  # type: ignore[misc]
        y = np.nan_to_num(form.system.sources(t.shape, [t], start.x, start.u, p)[0], posinf=0, neginf=0)
        moved = [shifts[lag] @ each.T.ravel() for lag, each in zip(form.lags.tolist(), y, strict=True)]
        z = np.reshape(moved, (len(y), -1, degree)).transpose(0, 2, 1)
    return Delayed(start.knots, form.lags, y, z)


def links_of(nlp: NLP, start: Delayed, freedom: Freedom | None) -> Links:
    """They follow the knots that the free numbers slide, to second order."""
    degree, free = nlp.scheme.degree, nlp.unknown_index[0, nlp.interval.unknowns.free].tolist()
    motions = dict(zip(free, (freedom.motions * freedom.scale).T, strict=True)) if freedom else {}
    motions = {k: each for k, each in motions.items() if each.any()}
    return Links(
        _scaled(nlp, start, partial(projection, start.knots, degree=degree)),
        {
            k: _scaled(nlp, start, partial(_slope, start.knots, each, degree=degree))
            for k, each in motions.items()
        },
        *_curvature(nlp, start, motions),
    )


def _curvature(nlp: NLP, start: Delayed, motions: dict[int, Array]) -> list[Any]:
    """The two factors of a (y'' a / 2 + y' b). A node reads that much more if it slides by a more than the
    place of its source, and its interval stretches by b more.
    """
    from scipy.sparse import csc_matrix

    knots, rule, count = start.knots, radau(nlp.scheme.degree), len(start.lags)
    t, h = times_at(rule.nodes, knots), np.diff(knots)
    derivative, factors = rule.fit @ slopes(rule.nodes, len(t)), np.zeros((2, len(motions), count, *t.shape))
    for k, lag in enumerate(start.lags.tolist() if motions else ()):
        rates = derivative @ rule.fit @ start.y[k] / h
        first, second = Piecewise(knots, np.array([rates, derivative @ rates / h]))((t - lag).clip(0))
        source = np.searchsorted(knots[1:-1], t - lag)
        for j, motion in enumerate(motions.values()):
            stretch = np.diff(motion) / h
            a, b = np.interp(t, knots, motion) - np.interp(t - lag, knots, motion), stretch - stretch[source]
            factors[:, j, k] = a * (t > lag), (second * a / 2 + first * b) / start.z_scale[k]
    rows, shape = (
        nlp.row_index[:, nlp.interval.rows.delayed].ravel(),
        (len(nlp.is_constraint), nlp.unknown_index.size),
    )
    places = np.tile(rows, len(motions)), np.array(list(motions), np.intp).repeat(len(rows))
    return [ca.DM(csc_matrix((each.transpose(0, 3, 2, 1).ravel(), places), shape=shape)) for each in factors]


def _scaled(nlp: NLP, start: Delayed, matrix_for: Callable[[float], Any]) -> Any:
    """From the NLP's unknowns to its rows, by each term's matrix for its lag."""
    from scipy.sparse import csc_matrix

    degree, count, parts = nlp.scheme.degree, len(start.lags), []
    matrices = {lag: matrix_for(lag).tocoo() for lag in set(start.lags.tolist())}
    for k, M in enumerate(map(matrices.__getitem__, start.lags.tolist())):
        rows = nlp.row_index[:, nlp.interval.rows.delayed][:, k::count].ravel()
        columns = nlp.unknown_index[1:, nlp.interval.unknowns.sources][:, k::count].ravel()
        ratios = start.y_scale[k, M.col // degree] / start.z_scale[k, M.row // degree]
        parts.append((M.data * ratios, rows[M.row], columns[M.col]))
    values, *places = map(np.concatenate, zip(*parts, strict=True))
    return ca.DM(csc_matrix((values, tuple(places)), shape=(len(nlp.is_constraint), nlp.unknown_index.size)))


def _slope(knots: Array, motion: Array, lag: float, degree: int) -> Any:
    """Of the projection times each interval's stretch, as the knots slide.

    That product keeps the source's integral exactly, even to first order, and the projection alone does not.
    """
    from scipy.sparse import diags_array

    h = np.diff(knots)
    step = SLIDE / max(np.abs(np.diff(motion) / h).max(), np.abs(motion).max() / np.median(h))
    forward, backward = (
        diags_array((np.diff(moved) / h).repeat(degree)) @ projection(moved, lag, degree)
        for moved in (knots + step * motion, knots - step * motion)
    )
    return (forward - backward) / (2 * step)
