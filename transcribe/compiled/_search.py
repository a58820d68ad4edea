"""The global search of each row: descents from many simple plans, sorted into basins."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from .._types import TINY, Array, Indices, Mask
from ..problem import System, clock, is_always_unique, linear_controls, parabolic_controls, per_system
from ..screening import FAINT
from ._cases import Cases
from ._scan import REACH, TURNS, trials
from ._scenarios import Scenarios
from ._starts import QUICK, SIMULATION, Descents, Effort, Optima, held_at, in_windows, joined

WHOLE = (0.0, 1.0)
STARTS = (  # efforts of all the controls, each within its window
    *((effort, WHOLE) for effort in TURNS),
    (0.65, WHOLE),
    (1.0, (0.0, 0.35)),
    (1.0, (0.0, 0.7)),
    (0.8, (0.15, 0.5)),
    (0.8, (0.4, 0.75)),
    (1.0, (0.65, 1.0)),
)
BURST, BURST_WIDTHS = 0.7, (1 / 18, 1 / 9, 1 / 4)  # an effort, and shares of the horizon
GLANCE, CAUTIOUS = Effort(rest=1e-3, damping=0.1, fewest=4), Effort(damping=30)
ALONE = 3  # the most controls that are each tried alone
FAR = 10  # times the mean of a state, between a start and its optimum
SAME_COST, SAME_PATH = 1e-3, 0.1  # of J and of a signature, within one basin
SLIGHT = 0.03  # of a control's range: a smaller mean is not told apart as finely


@dataclass(frozen=True, eq=False)
class Basins:
    """The distinct rough optima of each row, by row and then best first."""

    descents: Descents
    optima: Optima
    rows: Indices
    allowance: Array  # what each may yet gain as its free numbers move

    @cached_property
    def cases(self) -> Cases:
        """One for each."""
        sizes = np.vstack(
            [np.where(self.optima.size > 0, self.optima.size, 1), self.descents.g_size[:, self.optima.rows]]
        )
        return replace(self.descents.cases.take(self.optima.rows), sizes=sizes)

    @cached_property
    def is_first(self) -> Mask:
        return np.diff(self.rows, prepend=-1) > 0


@np.errstate(all="ignore")  # A descent that blows up has a cost that is not finite.
def search(scenarios: Scenarios) -> Basins:
    rows, allowance = np.arange(len(scenarios)), np.zeros(len(scenarios))
    if scenarios.base.form.free:
        rows, allowance, numbers = trials(scenarios)
        scenarios = scenarios.select(rows).with_numbers(numbers)
    optima = _multistart(descents := Descents(Cases(scenarios)))
    if scenarios.base.form.free:
        optima = optima.take(np.lexsort((optima.cost, rows[optima.rows])))
    return Basins(descents, optima, rows[optima.rows], allowance[optima.rows])


def _multistart(descents: Descents) -> Optima:
    scenarios, way = descents.cases.scenarios, descents.way
    rows = np.argsort(descents.steps.astype(np.int16), kind="stable")  # So the results need no sorting.
    if not way.any() or (scenarios.steps is None and is_always_unique(scenarios.base)):
        return _distinct(_steady(descents, rows, 1.0, QUICK), descents)
    if not _is_plain(scenarios.system):
        return _thorough(descents, rows)
    # Without the usual causes of other optima, it is enough that no effort and the most lead to one.
    most = _steady(descents, rows, 1.0, GLANCE)
    least = _steady(descents, rows, FAINT, GLANCE, most.cost + 2 * GLANCE.rest * most.size)
    agree = (np.abs(most.cost - least.cost) <= 3 * GLANCE.rest * most.size) & ~_has_leapt(
        scenarios, most, least
    )
    agree &= apart(most.signature, least.signature, descents, rows) <= 2 * SAME_PATH
    found = (
        most if agree.all() else joined([most.take(np.flatnonzero(agree)), _thorough(descents, rows[~agree])])
    )
    return found.take(np.argsort(found.rows, kind="stable"))


def _steady(
    descents: Descents, rows: Indices, share: float, effort: Effort, goals: Array | None = None
) -> Optima:
    return descents.run(rows, held_at((descents.idle + share * descents.way)[:, rows]), effort, goals)


def _thorough(descents: Descents, rows: Indices) -> Optima:
    way = descents.way
    further = [(effort * way, window) for effort, window in STARTS]
    if (descents.ends[0] < descents.idle).any():
        further.append((descents.ends[0] - descents.idle, WHOLE))
    if len(way) > 1:  # Each of a few controls alone; or the first, and all the others.
        masks = (
            np.eye(len(way))
            if len(way) <= ALONE
            else np.array([np.arange(len(way)) == 0, np.arange(len(way)) > 0])
        )
        further += [(way * mask[:, None], WHOLE) for mask in masks]
    more = _descended(descents, rows, further), _from_best_bursts(descents, rows)
    return _distinct(joined(list(more)), descents)


def _from_best_bursts(descents: Descents, rows: Indices) -> Optima:
    """A brief effort at the right time can have a narrow basin, so many are simulated first."""
    windows, scenarios = [], descents.cases.scenarios
    levels = descents.idle + descents.way * (1 if linear_controls(scenarios.system).any() else BURST)
    for width in BURST_WIDTHS:
        starts = np.linspace(0, 1 - width, round(2 / width) - 1)
        own, firsts = np.tile(rows, len(starts)), starts.repeat(len(rows))
        plans = in_windows(descents.idle[:, own], levels[:, own], np.array([firsts, firsts + width]))
        runs, (floor, ceiling) = (
            descents.run(own, plans, SIMULATION),
            (each[:, own] for each in scenarios.limits),
        )
        miss = np.maximum(floor - runs.lowest, runs.highest - ceiling).clip(0) / descents.g_size[:, own]
        merit = np.nan_to_num(runs.cost + runs.size * np.arcsinh(miss).sum(axis=0), nan=np.inf)
        windows.append(starts[merit.reshape(len(starts), -1).argmin(axis=0)] + np.array([[0], [width]]))
    own = np.tile(rows, len(windows))
    return descents.run(own, in_windows(descents.idle[:, own], levels[:, own], np.hstack(windows)), CAUTIOUS)


def _descended(descents: Descents, rows: Indices, starts: list[tuple[Array, tuple[float, float]]]) -> Optima:
    """From each start, which is a change from idle within a window, for each of the rows."""
    own = np.tile(rows, len(starts))
    levels = np.hstack([(descents.idle + change)[:, rows] for change, _ in starts])
    windows = np.transpose([window for _, window in starts]).repeat(len(rows), axis=1)
    return descents.run(own, in_windows(descents.idle[:, own], levels, windows), Effort())


@per_system
def _is_plain(system: System) -> bool:
    is_curved = all(parabolic_controls(system)) and not linear_controls(system).any()
    return is_curved and not system.equations.constraints and clock(system).forcing is None


def _has_leapt(scenarios: Scenarios, most: Optima, least: Optima) -> Mask:
    """Whether either start has an outbreak that its optimum lacks, or the reverse."""
    nx, states = scenarios.system.nx, np.flatnonzero(_may_break_out(scenarios.system))
    before, after = (
        np.abs([most.start_means[states], least.start_means[states]]),
        np.abs(most.signature[nx + states]),
    )
    # A state that starts at zero may be the controls' own work, which a faint plan always lacks.
    has_risen = (after > FAR * before) & (scenarios.constants[0][states][:, most.rows] != 0)
    has_leapt: Mask = ((before > FAR * after) | has_risen).any(axis=(0, 1))
    return has_leapt


@per_system
def _may_break_out(system: System) -> Mask:
    """By state: whether it enters the dynamics other than linearly."""
    is_curved = ca.which_depends(system.terms.dynamics, ca.vertcat(system.x, system.u), 2, False)
    return np.array(is_curved[: system.nx], bool)


def apart(a: Array, b: Array, descents: Descents, rows: Indices) -> Array:
    """The largest relative gap between signatures of these cases, as far as both go."""
    nx, nu = descents.cases.system.nx, descents.cases.system.nu
    sizes, gaps = np.maximum(np.abs(a[: 2 * nx]), np.abs(b[: 2 * nx])), np.abs(a[: 2 * nx] - b[: 2 * nx])
    largest: Array = (np.maximum(gaps[:nx], gaps[nx:]) / (np.maximum(sizes[:nx], sizes[nx:]) + TINY)).max(
        axis=0
    )
    if _is_plain(descents.cases.system):  # Its states fix its controls.
        return largest
    sizes = np.maximum(np.abs(a[2 * nx :][:nu]), np.abs(b[2 * nx :][:nu])) + SLIGHT * descents.span[:, rows]
    for k in range(2 * nx, min(len(a), len(b)), nu):
        largest = np.maximum(largest, (np.abs(a[k : k + nu] - b[k : k + nu]) / sizes).max(axis=0))
    return largest


def _distinct(found: Optima, descents: Descents) -> Optima:
    """By row and then best first, without those that failed, repeat a better one, or are far behind."""
    order = np.lexsort((found.cost, found.rows))
    left, is_kept = order[found.cost[order] < np.inf], np.zeros(len(order), bool)
    reach = REACH
    while len(left):
        is_leader = np.diff(found.rows[left], prepend=-1) > 0
        is_kept[left[is_leader]] = True
        leader, left = left[is_leader][np.cumsum(is_leader) - 1][~is_leader], left[~is_leader]
        behind = (found.cost[left] - found.cost[leader]) / (found.size[leader] + TINY)
        gaps = apart(found.signature[:, left], found.signature[:, leader], descents, found.rows[left])
        left, reach = left[(behind <= reach) & ((behind > SAME_COST) | (gaps > SAME_PATH))], np.inf
    return found.take(order[is_kept[order]])
