"""Whether a plan keeps its constraints, and whether its multipliers fit them."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..numerics import Piecewise
from ..problem import RULE, Multipliers, Problem, Values, along, binding_bounds, relaxed
from ..simulation import integrate_costate
from ._maximum import pointwise
from ._report import Check
from ._run import RULE as RUN_RULE
from ._run import Run

NOISE = 1e-8  # in H T / J, under a price that makes a constraint worth J


def feasibility_checks(problem: Problem, values: Values, limit: float) -> list[Check]:
    """Path constraints are sampled densely, between the solver's nodes too."""
    return [
        pointwise(f"constraint {constraint.name}", values.t, excess, limit)
        if constraint.kind == "path"
        else Check(f"constraint {constraint.name}", float(excess.max()), limit, problem.horizon)
        for constraint, excess in zip(problem.form.equations.constraints, values.excess, strict=True)
    ]


def fitted_multipliers(
    problem: Problem, x: Piecewise, u: Piecewise, values: Values, periods: tuple[float, ...], cost: float
) -> Multipliers | None:
    """For a schedule, which has none: those that best make ∂H/∂u vanish off the controls' bounds, and keep
    H level across each switch between them. `cost` is the size of J.

    H is affine in them, so that is linear least squares. None where they are not determined in this way.
    """
    if problem.form.equations.of_kind("path"):
        return None
    gaps = np.abs(values.g[:, -1, -1] - np.array(problem.form.limits)).min(axis=0)
    active, count = np.flatnonzero(gaps < 1e-3 * values.size), len(problem.constraints)
    found, units = np.zeros(count), cost / values.size
    if not len(active):
        return Multipliers(found)
    if not problem.controls:
        return None

    def misses(prices: Array) -> Array:
        priced = relaxed(problem, prices)
        lam = integrate_costate(priced, x, u)
        run = Run(along(priced, x, u, lam), u, x, lam, 0.0, periods=periods, mesh=x.knots)
        return _stationarity(run) * problem.horizon / cost

    base = misses(found)
    columns = np.array([misses(np.eye(count)[k] * units[k]) - base for k in active]).T
    prices, _, rank, strengths = np.linalg.lstsq(columns, -base, rcond=1e-9)
    found[active] = prices * units[active]
    # A multiplier that no row depends on would be fitted to the integration's noise.
    return Multipliers(found) if rank == len(active) and strengths.min() > NOISE else None


def _stationarity(run: Run) -> Array:
    """What vanishes along an extremal, in units of H: its slopes off the bounds, and its jumps."""
    form, u, T = run.problem.form, run.samples[1], run.problem.horizon
    size = np.abs(u).max(axis=(1, 2), keepdims=True)
    size = np.where(size > 0, size, 1.0)
    low, high = u <= form.lower[:, None, None] + 1e-6 * size, u >= form.upper[:, None, None] - 1e-6 * size
    weights = size * np.sqrt(np.outer(RUN_RULE.weights, np.diff(run.knots)) / T)
    slopes = np.extract(~low & ~high, np.array([run.averaged(each) for each in run.H.H_u]) * weights)
    if run.periods:  # The periods fix the times of its switches.
        return slopes
    # So does a jump of the equations.
    is_chosen = np.abs(run.knots[1:-1, None] - form.breaks).min(axis=1) > 1e-9 * T
    side = high * 1 - low
    switches = (side[:, -1, :-1] * side[:, 0, 1:] < 0).any(axis=0) & is_chosen
    return np.append(slopes, (run.H.value[0, 1:] - run.H.value[-1, :-1])[switches])


def complementarity(
    problem: Problem, values: Values, multipliers: Multipliers, limit: float
) -> tuple[Check, float]:
    """Multiplier times slack, in units of J, and its signed sum: what the Lagrangian adds to the cost.

    A multiplier that presses on an absent bound counts with the whole size of its constraint.
    """
    t, (floor, ceiling) = values.t, problem.form.limits
    weights = np.outer(RULE.weights, np.diff(np.append(t[0], problem.horizon)))
    masses = np.zeros_like(values.g)
    if (densities := multipliers.densities) is not None:
        masses[problem.form.equations.of_kind("path")] = densities(t) * weights
    # Between its nodes a density may swing through zero, so its sign is that of its whole interval.
    own = (
        np.zeros(len(t[0]), np.intp)
        if densities is None
        else np.searchsorted(densities.knots, t.mean(axis=0)) - 1
    )
    masses[:, -1, -1] += multipliers.values
    totals = np.array([np.bincount(own, mass.sum(axis=0)) for mass in masses], float).T
    slack = values.g - binding_bounds(problem, totals).T[:, None, own]
    products = np.array([np.bincount(own, part.sum(axis=0)) for part in masses * slack]).T
    wrong = np.abs(totals) * values.size * np.where(totals > 0, np.isinf(ceiling), np.isinf(floor))
    residuals = (np.abs(products) + wrong).sum(axis=1)
    time = problem.horizon if densities is None else float(densities.knots[np.argmax(residuals) + 1])
    return Check("complementarity", float(residuals.sum()), limit, time), float(products.sum())
