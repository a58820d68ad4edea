"""The way in: which problems the compiled solver takes, and what it makes of a table's rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sized
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..numerics import Piecewise, apply, interpolate, times_at
from ..problem import Problem, Steps, bound_rows, may_jump, peaks_of
from ..solution import Solution
from ..transforms import reformulate, squared_roots, with_still_bounds
from ._arcs import slopes_at_nodes
from ._block import Block, Part
from ._cases import Cases
from ._ddp import STRIDE
from ._lane import RULE, held_controls
from ._polish import MARGIN, polish
from ._rough import pace
from ._scenarios import Scenarios
from ._search import search

LARGEST = 40  # states and levels, beyond which IPOPT's sparse band is the faster in any case
WORK = 4e6  # of one task, in steps times the square of the states and controls: about two seconds' worth
FEWEST, MOST = 128, 20_000  # rows in one task
DEARER = 10  # times the work, with path constraints, switches or free numbers
CELLS = 96  # the most in a plan for IPOPT to start from
CONTENDERS = 3  # the most basins of one row that are handed to IPOPT


class RoughPlan(NamedTuple):
    decisions: dict[str, float]
    u: Piecewise
    hope: float  # the least cost that its basin may hold


def reformulated(problem: Problem, steps: Steps) -> tuple[Problem, Callable[[Solution], Solution]]:
    """The problem as the compiled solver takes it, and the way back for its plans."""
    inner, _, restore = reformulate(problem, None, steps=steps, for_any_numbers=True)
    return inner, restore


def _inner(scenarios: Scenarios) -> Scenarios:
    return replace(scenarios, base=reformulated(scenarios.base, scenarios.steps)[0])


def break_even(scenarios: Scenarios) -> float:
    """How many solves by IPOPT take as long as compiling. It is infinite for what cannot be compiled."""
    if scenarios.base.form.written.interventions:
        return math.inf
    inner = _inner(scenarios)
    form, system, is_stepwise = inner.base.form, inner.system, inner.steps is not None
    size = system.nx + system.nu * is_stepwise
    obstacles = (
        size > LARGEST,
        may_jump(inner.base),  # Slopes say nothing of a jump at a level of a state.
        form.moving.any(),
        peaks_of(inner.base),
        np.isinf(form.upper - form.lower)[held_controls(system, is_stepwise)].any(),
        form.free and inner.times_move and not inner.has_straight_switches,
        form.written.horizon in form.free and isinstance(inner.steps, Sized),
    )
    return math.inf if any(obstacles) else 12 + size**3 / 40


def rows_in_a_task(scenarios: Scenarios) -> int:
    """From the table alone, so that the digits do not depend on the machine."""
    inner = _inner(scenarios)
    system, T, (x0, *box) = inner.system, inner.horizons, inner.constants
    rates = pace(system)(T.shape, [T / 2], x0, np.clip(0, *box), inner.p(T / 2))[0][0]
    steps = 5 + np.median(np.nan_to_num(T * rates)) / STRIDE + len(inner.base.form.pieces)
    return int(
        np.clip(WORK / (steps * (system.nx + system.nu) ** 2 * DEARER ** Cases(inner).is_dear), FEWEST, MOST)
    )


def solve_rows(scenarios: Scenarios, places: Array, tol: float) -> Part:
    """The best optimum of each row that the compiled solver can settle."""
    found = polish(search(inner := _inner(scenarios)), places, tol)
    if scenarios.base.form.moving.any():
        count = len(inner.system.equations.outputs) + len(inner.base.constraints)
        for k, (summary, block) in enumerate(zip(found.summaries, found.blocks, strict=True)):
            free = dict(zip(inner.base.form.free, summary.outputs[count:], strict=True))
            prices = _prices_of_bounds(scenarios.select(block.rows).with_numbers(free), block)
            outputs = np.vstack([summary.outputs[:count], prices, summary.outputs[count:]])
            found.summaries[k] = summary._replace(outputs=outputs)
    return found


def _prices_of_bounds(scenarios: Scenarios, block: Block) -> Array:
    """Of those that vary. The block has each control's share of the way between its bounds."""
    form, t = scenarios.base.form, times_at(RULE.nodes, block.knots)
    bounds, (lower, upper) = bound_rows(form.equations), form.bounds_at(t, scenarios.numbers)
    shares = squared_roots(with_still_bounds(scenarios.base), block.u)
    u = np.where(np.reshape(form.moving.any(axis=0), (-1, 1, 1, 1)), lower + shares * (upper - lower), shares)
    mu, prices = (np.concatenate([each, np.zeros((len(bounds), *each.shape[1:]))]) for each in block[-2:])
    H_u = slopes_at_nodes(
        Cases(scenarios), Block(np.arange(len(block.rows)), block.knots, block.z, u, mu, prices)
    )
    H_u = np.nan_to_num(H_u, posinf=0, neginf=0)  # A root has no slope at rest.
    forces = np.array([H_u[k] * (block.u[k] == side) * ((H_u[k] > 0) == side) for _, side, k in bounds])
    totals: Array = (apply(RULE.weights[None], forces)[:, 0] * np.diff(block.knots, axis=0)).sum(axis=1)
    return -form.equations.sign * totals


def rough_plans(scenarios: Scenarios) -> list[list[RoughPlan]]:
    """For each row, plans in the basins that could be its best.

    They are plans of the `reformulated` problem, best first.
    """
    basins, plans = search(_inner(scenarios)), list[list[RoughPlan]]()
    rough, numbers = basins.optima, basins.cases.scenarios.numbers
    _, lower, upper = basins.cases.scenarios.constants
    hope = rough.cost - basins.allowance - MARGIN / 2 * rough.size
    for row in range(len(scenarios)):
        own = np.flatnonzero(basins.rows == row)
        plans.append([])
        for k in own[hope[own] <= rough.cost[own].min(initial=np.inf)][:CONTENDERS].tolist():
            ((_, (knots, *_, u)),) = basins.descents.paths(rough.take(np.array([k])))
            plan = Piecewise(knots[:, 0], u[:, None, :, 0])
            if len(knots) > CELLS + 1:
                plan = interpolate(plan, np.linspace(0, knots[-1, 0], CELLS + 1), 1)
            box = lower[:, k], upper[:, k]
            decisions = {name: float(numbers[name][k]) for name in scenarios.base.form.free}
            plans[-1].append(RoughPlan(decisions, replace(plan, box=box), float(hope[k])))
    return plans
