"""Plans to start a solver from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..numerics import CLOSE, Piecewise
from ..problem import Form, Problem
from ..solution import Schedule, Solution, controls_of

Plan: TypeAlias = Callable[[Array], Array]  # times -> (control, *times.shape)

FAINT = 1e-5  # no effort at all can sit on an unstable equilibrium, such as i = 0
AT_ONCE = 20_000  # levels
HALVES = 0.5 ** np.arange(60)[:, None]


class Range(NamedTuple):
    """The furthest that each control is worth trying, either side of idle, and the size of J."""

    lowest: Array
    highest: Array
    cost: float
    cheapest: int  # the control with the least weight in the cost

    def between(self, idle: Array, share: float) -> Array:
        return idle + share * np.where(self.highest > idle, self.highest - idle, self.lowest - idle)


def control_range(problem: Problem) -> Range:
    form, T = problem.form, problem.horizon
    columns = np.array([T]), form.x0[:, None], np.array([form.lower, form.upper])[..., None]
    (lowest, highest), gain, weights = (each[..., 0] for each in drawn_in(form, {}, *columns))
    return Range(lowest, highest, float(gain), int(np.argmin(weights)))


@np.errstate(all="ignore")
def drawn_in(
    form: Form,
    numbers: Mapping[str, Array],
    T: Array,
    x0: Array,
    bounds: Array,
    known_gain: Array | float = 0.0,
    rungs: int = len(HALVES),
) -> tuple[Array, Array, Array]:
    """Each control's bounds, drawn in to where it alone would cost far more than could be gained; that gain;
    and each control's weight in the cost. The last axis runs over scenarios, which have these `numbers`.

    A bound is halved up to `rungs` times.
    """
    system, idle, p = form.system, np.clip(0, *bounds), form.p(T / 2, numbers)
    (phi,), lam = system.terminal(T.shape, [T], x0, form.p(T * (1 - CLOSE / 100), numbers))
    idle_f, (idle_L,) = system.rates((1, 1, 1, *T.shape), [T / 2], x0, idle, p)
    x_size = np.abs(x0).max(axis=0)
    x_size[x_size == 0] = 1
    sizes = phi, (lam * x0).sum(axis=0), T * idle_L[0, 0, 0], np.abs(lam).max(axis=0) * np.maximum(x_size, 1)
    gain = np.nan_to_num(np.abs(sizes), posinf=0).max(axis=0)
    gain = np.maximum(np.where(gain == 0, 1, gain), known_gain)
    ends, prices = np.empty(bounds.shape), np.empty(idle.shape)
    room = (bounds - idle)[:, :, None]
    ladders = idle[:, None] + np.where(np.isfinite(room), room, np.sign(room) * 2.0**30) * HALVES[:rungs]
    # A large model's tape is dear to run, so a few problems try many controls in one pass.
    for own in np.array_split(np.arange(system.nu), min(system.nu, 1 + ladders.size // AT_ONCE)):
        levels, u = ladders[:, own], list(idle)
        for k in own:
            u[k] = np.where((own == k)[:, None, None], levels, idle[k])
        f, (L,) = system.rates(levels.shape, [T / 2], x0, u, p)
        is_modest = T * (L - idle_L) <= 30 * np.maximum(gain, 1)
        is_modest &= T * np.abs(f - idle_f).max(axis=0) <= 1e3 * x_size
        chosen = np.where(is_modest.any(axis=2), is_modest.argmax(axis=2), -1)[:, :, None]
        level = np.take_along_axis(levels, chosen, axis=2)[:, :, 0]
        ends[:, own] = np.where(chosen[:, :, 0] < 0, (level + idle[own]) / 2, level)
        prices[own] = np.take_along_axis(L - idle_L, chosen, axis=2).max(axis=0)[:, 0]
    return ends, gain, np.where(ends[1] > ends[0], prices / (ends[1] - ends[0]) ** 2, np.inf)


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
