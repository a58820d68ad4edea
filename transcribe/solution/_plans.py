"""Plans to start a solver from."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..numerics import Piecewise
from ..problem import Problem
from ._schedule import Schedule, controls_of
from ._solution import Solution

Plan: TypeAlias = Callable[[Array], Array]  # times -> (control, *times.shape)

FAINT = 1e-5  # no effort at all can sit on an unstable equilibrium, such as i = 0


class Range(NamedTuple):
    """The furthest that each control is worth trying, either side of idle, and the size of J."""

    lowest: Array
    highest: Array
    cost: float
    cheapest: int  # the control with the least weight in the cost

    def between(self, idle: Array, share: float) -> Array:
        return idle + share * np.where(self.highest > idle, self.highest - idle, self.lowest - idle)


@np.errstate(all="ignore")
def control_range(problem: Problem) -> Range:
    """Each control's bounds, drawn in to where it alone would cost far more than could be gained."""
    system, idle, T, x0 = problem.form.system, problem.form.idle, problem.horizon, problem.form.x0
    p, nu = problem.form.p(T / 2), system.nu
    phi, lam = problem.form.final(x0)
    room = np.array([problem.form.lower, problem.form.upper]) - idle
    steps = np.where(np.isfinite(room), room, np.sign(room) * 2.0**30)[:, :, None] * 0.5 ** np.arange(60)
    u = idle[:, None, None, None] + np.eye(nu)[:, None, :, None] * steps
    f, L = system.rates(steps.shape, [T / 2], x0, u, p)
    idle_f, idle_L = system.rates((1, 1, 1), [T / 2], x0, idle, p)
    size = float(np.nan_to_num(np.abs([phi, float(lam @ x0), T * idle_L.item()]), posinf=0).max())
    x_size = float(np.abs(x0).max()) or 1.0
    gain = max(size, float(np.nan_to_num(np.abs(lam).max(), posinf=0)) * max(x_size, 1.0)) or 1.0
    modest = (T * (L - idle_L)[0] <= 30 * max(gain, 1.0)) & (
        T * np.abs(f - idle_f).max(axis=0) <= 1e3 * x_size
    )
    chosen = np.where(modest.any(axis=2), modest.argmax(axis=2), -1)
    lowest, highest = idle + np.take_along_axis(steps, chosen[:, :, None], axis=2)[:, :, 0]
    prices = np.take_along_axis((L - idle_L)[0], chosen[:, :, None], axis=2).max(axis=0)[:, 0]
    return Range(
        lowest,
        highest,
        gain,
        int(np.argmin(np.where(highest > lowest, prices / (highest - lowest) ** 2, np.inf))),
    )


def steady(levels: Array) -> Plan:
    return lambda t: np.multiply.outer(levels, np.ones_like(t))


def first_plans(problem: Problem, span: Range) -> list[Plan]:
    """A moderate effort, almost none, and the most: they bracket the optima of most problems.

    With several controls, the moderate effort is the cheapest control alone. On the way down
    from the most, a dear control can stand in for it until both have faded.
    """
    idle = problem.form.idle
    levels = [span.between(idle, share) for share in (0.15, FAINT, 1)]
    if (span.highest > span.lowest).sum() > 1:
        levels[0] = np.where(np.arange(len(idle)) == span.cheapest, levels[2], levels[1])
    if ((span.lowest < idle) & (idle < span.highest)).any():
        levels.append(span.lowest)
    return [steady(level) for level in _distinct(levels)]


def further_plans(problem: Problem, span: Range) -> list[Plan]:
    """Each control alone, and all of them in bursts: for a problem that has shown several optima."""
    T = problem.horizon
    faint, most = span.between(problem.form.idle, FAINT), span.between(problem.form.idle, 1)
    alone = [np.where(np.arange(len(most)) == k, most, faint) for k in range(min(len(most), 4))]
    plans = [steady(level) for level in _distinct([faint, most, *alone])[2:]]

    def burst(first: float, last: float) -> Plan:
        return lambda t: np.where((t >= first * T) & (t < last * T), steady(most)(t), steady(faint)(t))

    return plans + [burst(k / 4, (k + 1) / 4) for k in range(4)]


def _distinct(levels: list[Array]) -> list[Array]:
    return list({tuple(level): level for level in levels}.values())


def plan_of(problem: Problem, guess: Solution | Schedule | None) -> Piecewise | None:
    """The user's guess, within the bounds. A solution is stretched to this horizon."""
    if not isinstance(guess, Solution):
        return None if guess is None else controls_of(problem, guess, clip=True)
    if (guess.problem.states, guess.problem.controls) != (problem.states, problem.controls):
        raise ProblemError(f"The guess solves {guess.problem.name}, which has other states or controls.")
    u, (lower, upper) = guess.trajectory.u, (problem.form.lower, problem.form.upper)
    knots = np.append(u.knots[:-1] * (problem.horizon / guess.problem.horizon), problem.horizon)
    own_lower, own_upper = u.box or (lower, upper)
    return Piecewise(knots, u.coefficients, (own_lower.clip(lower, upper), own_upper.clip(lower, upper)))
