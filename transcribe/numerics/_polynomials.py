"""Nodes, weights and matrices for polynomials on [0, 1], in the Legendre basis."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._types import Array

FIT_POINTS = 9
MAX_PIECES = 20_000
MARGIN = 4e-15  # of the horizon: the least step in time that rounding cannot undo


class Rule(NamedTuple):
    nodes: Array
    weights: Array
    fit: Array  # values at the nodes -> coefficients
    integrate: Array  # values at the nodes -> integrals from 0 to each node


def basis(tau: Array, terms: int) -> Array:
    """The first Legendre polynomials at each tau, on a new last axis."""
    z = 2 * tau - 1
    P, before, last = np.empty((*np.shape(tau), terms)), z**0, z
    P[..., :1] = 1
    for k in range(1, terms):  # NumPy's legvander takes three times as long on small arrays
        P[..., k] = last
        if k + 1 < terms:
            before, last = last, (2 - 1 / (k + 1)) * z * last - (1 - 1 / (k + 1)) * before
    return P


def slopes(tau: Array, terms: int) -> Array:
    """The derivatives of `basis`."""
    derivative = legendre.legder(np.eye(terms), scl=2)
    return basis(tau, len(derivative)) @ derivative


def antiderivative(terms: int) -> Array:
    """Coefficients -> coefficients of the integral from 0."""
    return np.asarray(legendre.legint(np.eye(terms), lbnd=-1, scl=0.5), dtype=float)


@cache
def to_powers(terms: int) -> Array:
    """Coefficients -> those of the powers of 2 tau - 1."""
    columns = [legendre.leg2poly(each) for each in np.eye(terms)]
    return np.array([np.pad(each, (0, terms - len(each))) for each in columns]).T


def _rule(roots: Array) -> Rule:
    nodes, n = (np.sort(roots) + 1) / 2, len(roots)
    fit = np.linalg.inv(basis(nodes, n)).astype(float)
    return Rule(nodes, fit[0], fit, basis(nodes, n + 1) @ antiderivative(n) @ fit)


def _roots(coefficients: Array) -> Array:
    roots = np.real(legendre.legroots(coefficients))
    newton = legendre.legval(roots, coefficients) / legendre.legval(roots, legendre.legder(coefficients))
    return np.sort(roots - newton)


@cache
def gauss(n: int) -> Rule:
    """Interior nodes; exact to degree 2n - 1."""
    return _rule(_roots(np.eye(n + 1)[n]))


@cache
def radau(n: int) -> Rule:
    """The last node is 1; exact to degree 2n - 2."""
    return _rule(np.append(_roots(np.eye(n + 1)[n] - np.eye(n + 1)[n - 1])[:-1], 1.0))


@cache
def lobatto(n: int) -> Rule:
    """The first node is 0 and the last 1; exact to degree 2n - 3."""
    inner = _roots(np.asarray(legendre.legder(np.eye(n)[n - 1]), dtype=float)) if n > 2 else np.empty(0)
    return _rule(np.array([-1.0, *inner, 1.0]))


@cache
def resample(source: int, target: tuple[float, ...]) -> Array:
    """Values at `source` Radau nodes -> values at the target nodes."""
    return basis(np.array(target), source) @ radau(source).fit


@cache
def state_fit(degree: int) -> Array:
    """States at an interval's start and at its Radau nodes -> coefficients."""
    return np.linalg.inv(basis(np.append(0.0, radau(degree).nodes), degree + 1)).astype(float)


@cache
def costate_fit(degree: int) -> Array:
    """Costates at the nodes and at the next knot -> the coefficients of a continuous costate.

    The polynomial through the nodes starts at the knot's costate but misses the next. Adding the
    multiple of (P_d + P_{d-1}) / 2 that closes the gap gives the integral of -∂H/∂x, one order better.
    """
    bridge = np.zeros(degree + 1)
    bridge[-2:] = 0.5
    fit = np.pad(radau(degree).fit, (0, 1))
    fit[:, -2] -= bridge
    fit[:, -1] += bridge
    return fit


def apply(matrix: Array, values: Array) -> Array:
    """Multiply along axis 1 of an array laid out as (element, node, interval, ...)."""
    if values.ndim == 3:
        return matrix @ values
    n, nodes, *rest = values.shape
    return (matrix @ values.reshape(n, nodes, math.prod(rest))).reshape(n, len(matrix), *rest)


def times_at(tau: Array, knots: Array) -> Array:
    """The times of the nodes tau in every interval, as (node, interval, ...).

    A node on a knot moves just inside its interval, so that a profile that jumps there gives its
    one-sided value.
    """
    return times_within(tau, knots[:-1], knots[1:], knots[-1])


def times_within(tau: Array, left: Array, right: Array, horizon: Array | float) -> Array:
    margin = np.minimum(MARGIN * horizon, (width := right - left) / 4)
    times: Array = left + margin + np.multiply.outer(tau, width - 2 * margin)
    return times


def subdivide(
    function: Callable[[Array], Array], knots: Array, tol: float, narrowest: float, dense: int = 4096
) -> Array:
    """Halve intervals until one polynomial on each is within `tol` of `function`, relative to its size.

    `function` maps times to (element, *times.shape). A fixed grid of `dense` times is compared as well, so a
    narrow pulse between the nodes is seen.
    """
    rule, T = gauss(FIT_POINTS), knots[-1]
    probes = lobatto(FIT_POINTS + 3).nodes
    to_probes = basis(probes, FIT_POINTS)
    grid = (np.arange(dense) + 0.382) * (T / dense)
    on_grid = function(grid)
    size = np.abs(np.nan_to_num(on_grid, posinf=0, neginf=0)).max(axis=1, keepdims=True)
    left, right, found = knots[:-1], knots[1:], [knots]
    while len(left) and sum(map(len, found)) <= MAX_PIECES:
        coefficients = apply(rule.fit, function(times_within(rule.nodes, left, right, T)))
        probed = function(times_within(probes, left, right, T))
        size = np.fmax(size, np.abs(np.nan_to_num(probed, posinf=0, neginf=0)).max(axis=(1, 2))[:, None])
        with np.errstate(invalid="ignore"):
            rough = (np.abs(apply(to_probes, coefficients) - probed).max(axis=1) > tol * size).any(axis=0)
            k = np.maximum(np.searchsorted(left, grid, side="right") - 1, 0)
            inside = (grid > left[k]) & (grid < right[k])
            k = k[inside]
            tau = (grid[inside] - left[k]) / (right - left)[k]
            fitted = np.einsum("nck,kc->nk", coefficients[:, :, k], basis(tau, FIT_POINTS))
            rough[k[(np.abs(fitted - on_grid[:, inside]) > tol * size).any(axis=0)]] = True
        rough &= right - left > narrowest * T
        middle = (left[rough] + right[rough]) / 2
        found.append(middle)
        left, right = np.sort(np.append(left[rough], middle)), np.sort(np.append(middle, right[rough]))
    return np.sort(np.concatenate(found))


@np.errstate(all="ignore")
def turning_time(times: Array, values: Array) -> Array:
    """Of each parabola through three points, which run along the first axis."""
    slope, middle = np.diff(values, axis=0) / np.diff(times, axis=0), (times[1:] + times[:-1]) / 2
    time: Array = middle[0] + (middle[1] - middle[0]) * slope[0] / (slope[0] - slope[1])
    return time
