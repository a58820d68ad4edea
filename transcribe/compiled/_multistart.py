"""Multistart: rows solved by the compiled solver from several simple plans, with no neighbour's help."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._types import Array, Indices, Mask
from ..problem import System, per_system
from ..screening import FAINT, drawn_in
from ._block import Part, join
from ._certify import SIZES, from_plans
from ._scenarios import Scenarios

STEADY = (0.3, 1.0)  # efforts of all the controls, besides a faint one
PRICED_FAINT = 0.05  # A fainter effort says nothing of what a constraint's price may be.
WINDOWS = ((0.0, 0.35), (0.6, 1.0))  # shares of the horizon, with full effort
ALONE = 4  # the most controls that are each tried alone
FAR = 10  # times the mean of a state, between a start and its optimum


def multistart(
    scenarios: Scenarios, rows: Indices, tol: float, sizes: Indices = SIZES, *, is_wary: bool
) -> tuple[Part, int]:
    """Every optimum that was reached, and the number of starts for each row. A row is settled if all of them
    reached the same one, and if it `is_wary`, none from afar. The meshes have these `sizes`.
    """
    levels, windows = _simple_plans(scenarios)
    count, starts = len(rows), windows.shape[1]
    own = np.repeat(np.arange(count), starts)
    plans = levels.reshape(len(levels), -1), np.tile(windows, count)
    found, means = from_plans(scenarios, own, *plans, tol, sizes)
    distinct = found.distinct()
    reached, optima = (np.bincount(part.rows, minlength=count) for part in (found, distinct))
    agree = (reached == starts) & (optima == 1)
    distinct.settled = rows[agree & ~_has_leapt(scenarios, means, distinct) if is_wary else agree]
    return distinct.renumbered(rows), starts


def _has_leapt(scenarios: Scenarios, means: Array, found: Part) -> Mask:
    """The rows in which a start has an outbreak that an optimum lacks, or the reverse.

    Newton's method does not keep J falling, so on such a long way it can pass over a better basin.
    """
    has_leapt, nx = np.zeros(len(scenarios), bool), scenarios.system.nx
    if found.summaries:
        optima = join(found.summaries)
        before = np.abs(means).reshape(nx, len(scenarios), -1)[:, optima.rows]
        after = np.abs(optima.signature[nx : 2 * nx, :, None])
        # A state that starts at zero may be the controls' own work, which a faint plan always lacks.
        has_risen = (after > FAR * before) & (scenarios.constants[0][:, optima.rows, None] != 0)
        is_far = ((before > FAR * after) | has_risen)[_may_break_out(scenarios.system)]
        has_leapt[optima.rows[is_far.any(axis=(0, 2))]] = True
    return has_leapt


@per_system
def _may_break_out(system: System) -> Mask:
    """By state: whether it enters the dynamics other than linearly."""
    is_curved = ca.which_depends(system.terms.dynamics, ca.vertcat(system.x, system.u), 2, False)
    return np.array(is_curved[: system.nx], bool)


def _simple_plans(scenarios: Scenarios) -> tuple[Array, Array]:
    """The levels as (control, row, start), and the windows as (end, start)."""
    form, numbers, (x0, lower, upper) = scenarios.base.form, scenarios.numbers, scenarios.constants
    lowest, highest = drawn_in(form, numbers, scenarios.horizons, x0, np.array([lower, upper]))[0]
    idle = np.clip(0, lower, upper)
    way = np.where(highest > idle, highest, lowest) - idle
    steady = [effort * way for effort in (PRICED_FAINT if scenarios.base.constraints else FAINT, *STEADY)]
    steady += [lowest - idle] if ((lowest < idle) & (idle < highest)).any() else []
    steady += [way * one[:, None] for one in np.eye(len(way))] if 1 < len(way) <= ALONE else []
    levels = idle[..., None] + np.stack([*steady, *(way for _ in WINDOWS)], axis=-1)
    return levels, np.transpose([(0.0, 1.0)] * len(steady) + list(WINDOWS))
