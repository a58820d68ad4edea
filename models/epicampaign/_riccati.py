"""The two differential inequalities of the SIR certificate, in the notation of docs/uniqueness.md."""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ._enclosure import FLOOR, LEEWAY, Array, everywhere, polygon, step_of

OUTWARD = np.array([-1.0, 1.0, -1.0, 1.0, -1.0])  # for the least and most y, the same for r, and the least i
UNBOUNDED = 1e9  # a ratio of gamma to beta that bounds nothing
SLACK = 1e-9  # for the error of the plan's own integrated path


@cache
def _tube() -> tuple[Any, Any]:
    z, c = ca.SX.sym("z", 5), ca.SX.sym("c", 7)
    y_low, y_high, r_low, r_high, i_low = ca.vertsplit(z)
    beta, gamma, ratio, u1_max, u2_max, y0, r0 = ca.vertsplit(c)
    r_most = ca.if_else(ratio < UNBOUNDED, ca.fmin(r_high, r0 + ratio * ca.fmax(y_low - y0, 0)), r_high)
    rates = ca.vertcat(
        beta * ca.fmax(-ca.expm1(-y_low) - r_most, i_low),
        (beta + u2_max) * ca.fmax(-ca.expm1(-y_high) - r_low, 0) + u1_max,
        gamma * ca.fmax(-ca.expm1(-y_low) - r_low, i_low),
        gamma * (-ca.expm1(-y_high) - r_high),
        (beta * ca.exp(-y_high) - gamma) * i_low,
    )
    # Where a rate passes an extremum it hardly changes, and needs this further margin.
    wider = ca.Function("wider", [z, c], [rates + OUTWARD * 10 * FLOOR * (beta + gamma) * ca.fabs(z)])

    def slope(first: Any, middle: Any, last: Any) -> Any:
        change = 2 * ca.fmax(ca.fabs(last - middle), ca.fabs(middle - first))
        return middle + OUTWARD * (LEEWAY * change + FLOOR * ca.fabs(middle))

    return ca.Function("tube", [z, c], [rates]), step_of(wider, slope)


def reachable_tube(
    h: Array, beta: Array, gamma: Array, caps: list[float], y0: float, r0: float, i0: float
) -> Array | None:
    """The least and most y, and the least and most i, that any plan has at each sample."""
    # Between the samples beta may dip lower, by less than it varies across the cell.
    least = (beta.min(axis=0) - np.ptp(beta, axis=0)).clip(0)
    ratio = np.where(gamma.any(axis=0), gamma.max(axis=0) / least, 0)
    ratio = np.maximum.accumulate((1 + 100 * FLOOR) * ratio).clip(0, UNBOUNDED)
    coefficients = np.array(np.broadcast_arrays(beta, gamma, ratio, *caps, y0, r0))
    rate, step = _tube()
    z, slopes = polygon(step, np.array([y0, y0, r0, r0, i0]), coefficients, h)
    rounding = 4e-16 * (np.abs(z) / h + (beta + gamma) * np.abs(z[1]))
    outruns = OUTWARD[:, None, None] * (slopes[:, None] - everywhere(rate, z, coefficients)) >= -rounding
    if not (outruns.all() and z[4].min() >= 0):
        return None
    i_low, i_high = np.maximum(-np.expm1(-z[0]) - z[3], z[4]), -np.expm1(-z[1]) - z[2]
    return np.array([z[0] - SLACK, z[1] + SLACK, i_low - SLACK, i_high + SLACK])


def secants(eta: Array) -> tuple[Array, Array]:
    """σ = (1 - e^-η) / η and κ = (e^-η - 1 + η) / η²."""
    is_small = np.abs(eta) < 1e-3
    safe = np.where(is_small, 1.0, eta)
    kappa = np.where(
        is_small, 1 / 2 - eta / 6 + eta**2 / 24 - eta**3 / 120, (np.expm1(-safe) + safe) / safe**2
    )
    return 1 - eta * kappa, kappa


def _below_both(X: Any, Y: Any) -> Any:
    """(X + Y - |X - Y|) / 2, for symmetric matrices given by their entries 11, 12 and 22."""
    a, b, d = ca.vertsplit(X - Y)
    determinant = ca.fabs(a * d - b**2)
    square = ca.vertcat(a**2 + b**2 + determinant, b * (a + d), b**2 + d**2 + determinant)
    return (X + Y - square / ca.sqrt(square[0] + square[2] + 1e-300)) / 2


@cache
def _riccati() -> tuple[Any, Any]:
    """The rate gives F at the four corners, as columns. Time runs backwards."""
    P, c = ca.SX.sym("P", 3), ca.SX.sym("c", 11)
    lam_y, a, gamma, B, C, i_low, i_high, *ends = ca.vertsplit(c)
    first, g = P[:2], ca.vertcat(P[0] * a + P[1] * gamma, P[1] * a + P[2] * gamma)

    def product(v: Any, w: Any) -> Any:
        return ca.vertcat(v[0] * w[0], (v[0] * w[1] + v[1] * w[0]) / 2, v[1] * w[1])

    corners = []
    for s_sigma, psi_s_kappa in zip(ends[:2], ends[2:], strict=True):
        d = ca.vertcat(s_sigma, -1)
        for k in (i * first - lam_y * d / 2 for i in (i_low, i_high)):
            own = 2 * product(g, d) - product(first, first) / B - product(k, k) / C
            corners.append(own + ca.vertcat(psi_s_kappa, 0, 0))
    rate = ca.Function("corners", [P, c], [ca.horzcat(*corners)])

    def slope(first: Any, middle: Any, last: Any) -> Any:
        change = 2 * ca.fmax(ca.fabs(last - middle), ca.fabs(middle - first))
        margin = LEEWAY * change + FLOOR * ca.fabs(middle)
        safe = ca.horzsplit(
            middle - ca.vertcat(margin[0, :] + margin[1, :], ca.SX(1, 4), margin[2, :] + margin[1, :])
        )
        return _below_both(_below_both(*safe[:2]), _below_both(*safe[2:]))

    return rate, step_of(rate, slope)


def has_riccati_solution(h: Array, along: Array, tube: Array, reward: float) -> bool:
    """Whether a P is found with P' + F >= 0 at every corner, at each sample back to t = 0.

    `along` holds s, λ_y, λ_r, a, γ, B and C on the plan.
    """
    s, lam_y, lam_r, a, gamma, B, C = along
    sigma, kappa = secants(np.array([np.minimum(tube[0] + np.log(s), 0), np.maximum(tube[1] + np.log(s), 0)]))
    psi = a * lam_y + gamma * lam_r
    curved = psi * s * np.where(psi >= 0, kappa, kappa[0])
    coefficients = np.array([lam_y, a, gamma, B, C, *tube[2:], *(s * sigma), *curved])[:, ::-1, ::-1]
    end = (1 - FLOOR) * reward * s[-1, -1] * kappa[1, -1, -1]
    rate, step = _riccati()
    P, slopes = polygon(step, np.array([end, 0, 0]), coefficients, h[::-1])
    if not np.isfinite(P).all():
        return False
    F = everywhere(rate, P, coefficients).reshape(4, 3, *s.shape)
    rounding = 4e-16 * np.abs(P).sum(axis=0) / h[::-1]
    first, cross, last = (F - slopes[:, None]).transpose(1, 0, 2, 3)
    lowest = (first + last) / 2 - np.hypot((first - last) / 2, cross)
    return bool((lowest >= -rounding).all())
