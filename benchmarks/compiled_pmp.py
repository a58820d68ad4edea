"""The compiled rival: what a skilled Numba user writes by hand for SIR alone.

It shoots on the initial costates, for a block of rows at a time so that the compiler can use vector
instructions. Newton's method runs on a coarse Runge-Kutta grid, and its last Jacobian serves a fine grid
whose steps end on the junctions. It makes one start and has no error control: STEPS is tuned to 1e-8 on the
benchmark's tables.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numba import njit

NAMES = ("beta", "gamma", "T", "b", "c", "u1_max", "u2_max", "i0")
BLOCK = 64
STEPS = (1.5, 16.0)  # coarse and fine, for each unit of (β + u2_max + γ) T
MISSES = (1e-3, 3e-5)  # of the final costates, that end each stage
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "arcp", "nsz"}, "error_model": "numpy"}


@njit(inline="always", **OPTIONS)
def rates(s, r, p_s, p_r, numbers):
    beta, gamma, b, c, cap1, cap2 = numbers
    i = 1 - s - r
    u1, u2 = min(max(-p_s * s / (2 * b), 0.0), cap1), min(max(-p_s * s * i / (2 * c), 0.0), cap2)
    spread = beta + u2
    adjoint = p_s * (spread * (i - s) + u1) + gamma * p_r, gamma * p_r - p_s * spread * s
    return -s * (spread * i + u1), gamma * i, adjoint[0], adjoint[1], b * u1**2 + c * u2**2


@njit(inline="always", **OPTIONS)
def until(h, gap, slope):
    """The step, cut short at the junction that a straight line foresees."""
    time = gap / slope
    return time if 1e-3 * h < time < h else h


@njit(**OPTIONS)
def shoot(numbers, p_s0, p_r0, fineness, lands):
    """The two misses of transversality, and J."""
    beta, gamma, T, b, c, cap1, cap2, i0 = [numbers[k].copy() for k in range(8)]
    s, r, p_s, p_r, spend, left = 1 - i0, 0 * i0, p_s0.copy(), p_r0.copy(), 0 * i0, T.copy()
    full = T / np.ceil(np.maximum(fineness * (beta + cap2 + gamma) * T, 2 * fineness))
    while left.max() > 0:
        for j in range(len(s)):
            own = beta[j], gamma[j], b[j], c[j], cap1[j], cap2[j]
            y0, y1, y2, y3 = s[j], r[j], p_s[j], p_r[j]
            k1, h = rates(y0, y1, y2, y3, own), min(full[j], left[j])
            worth, gain, i = -y2 * y0, -k1[2] * y0 - y2 * k1[0], 1 - y0 - y1
            short = until(h, 2 * own[2] * own[4] - worth, gain)
            short = until(short, 2 * own[3] * own[5] - worth * i, gain * i - worth * (k1[0] + k1[1]))
            h = short if lands else h
            k2 = rates(y0 + h / 2 * k1[0], y1 + h / 2 * k1[1], y2 + h / 2 * k1[2], y3 + h / 2 * k1[3], own)
            k3 = rates(y0 + h / 2 * k2[0], y1 + h / 2 * k2[1], y2 + h / 2 * k2[2], y3 + h / 2 * k2[3], own)
            k4 = rates(y0 + h * k3[0], y1 + h * k3[1], y2 + h * k3[2], y3 + h * k3[3], own)
            s[j] = y0 + h / 6 * (k1[0] + 2 * (k2[0] + k3[0]) + k4[0])
            r[j] = y1 + h / 6 * (k1[1] + 2 * (k2[1] + k3[1]) + k4[1])
            p_s[j] = y2 + h / 6 * (k1[2] + 2 * (k2[2] + k3[2]) + k4[2])
            p_r[j] = y3 + h / 6 * (k1[3] + 2 * (k2[3] + k3[3]) + k4[3])
            spend[j] += h / 6 * (k1[4] + 2 * (k2[4] + k3[4]) + k4[4])
            left[j] -= h
    return p_s + 1, p_r, spend + s - 1


@njit(**OPTIONS)
def solve_block(numbers):
    count = numbers.shape[1]
    p_s, p_r, step_s, step_r = np.full(count, -1e-6), np.zeros(count), np.zeros(count), np.zeros(count)
    inverse, least = np.zeros((4, count)), np.full(count, np.inf)
    for _ in range(60):
        a, b, _ = shoot(numbers, p_s, p_r, STEPS[0], False)
        a_s, b_s, _ = shoot(numbers, p_s + 1e-7, p_r, STEPS[0], False)
        a_r, b_r, _ = shoot(numbers, p_s, p_r + 1e-7, STEPS[0], False)
        for j in range(count):
            if not abs(a[j]) + abs(b[j]) < least[j] + MISSES[0]:  # worse, so half of the step is taken back
                step_s[j], step_r[j] = step_s[j] / 2, step_r[j] / 2
                p_s[j], p_r[j], least[j] = p_s[j] - step_s[j], p_r[j] - step_r[j], 1.2 * least[j]
                continue
            A, B, C, D = a_s[j] - a[j], a_r[j] - a[j], b_s[j] - b[j], b_r[j] - b[j]
            factor, least[j] = 1e-7 / (A * D - B * C), abs(a[j]) + abs(b[j])
            inverse[0, j], inverse[1, j], inverse[2, j], inverse[3, j] = (
                D * factor,
                -B * factor,
                -C * factor,
                A * factor,
            )
            step_s[j], step_r[j] = factor * (B * b[j] - D * a[j]), factor * (C * a[j] - A * b[j])
            p_s[j], p_r[j] = p_s[j] + step_s[j], p_r[j] + step_r[j]
        if least.max() < MISSES[0]:
            break
    for _ in range(30):
        a, b, cost = shoot(numbers, p_s, p_r, STEPS[1], True)
        miss = np.abs(a) + np.abs(b)
        if not (miss > MISSES[1]).any():  # J is stationary in the costates, so it feels their square.
            break
        p_s, p_r = p_s - inverse[0] * a - inverse[1] * b, p_r - inverse[2] * a - inverse[3] * b
    return np.where(miss <= MISSES[1], cost, np.nan)


def solve_rows(table: pd.DataFrame) -> Any:
    """J for each row, or NaN where shooting fails. Rows of like length share a block."""
    numbers = table[list(NAMES)].to_numpy(float).T
    order, cost = np.argsort((numbers[0] + numbers[1] + numbers[6]) * numbers[2]), np.empty(len(table))
    for first in range(0, len(order), BLOCK):
        cost[order[first : first + BLOCK]] = solve_block(
            np.ascontiguousarray(numbers[:, order[first : first + BLOCK]])
        )
    return cost
