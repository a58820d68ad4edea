"""`verify`: hold a plan against Pontryagin's conditions."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._errors import SolveError, seconds, tolerance
from .._types import Array
from ..numerics import OutOfTime, Piecewise, deadline, merge_times, native_calls, times_at
from ..problem import (
    Problem,
    Steps,
    along,
    check_steerable,
    constraint_values,
    natural_rates,
    periods_of,
    relaxed,
    with_densities,
)
from ..simulation import integrate_costate, integrate_state
from ..solution import ROUGH, Solution, check_solution, solution_from, with_multipliers
from ..transforms import WIDTHS, has_kinks, with_smooth_kinks
from ._calendar import SWITCHING, levels_check, neighbours_check, on_its_calendar, switching_check
from ._certificates import proof_of
from ._constrained import complementarity, feasibility_checks, fitted_multipliers
from ._decisions import are_held, decision_checks
from ._drift import drift_check
from ._maximum import maximum_checks, pointwise
from ._report import OUT_OF_TIME, Check, Report, has_smooth_controls, unchecked
from ._run import RULE, Run
from ._second_order import second_order_check

TIGHTEST = 1e-10  # what the check's own integration can resolve
STIFF = 3e7  # time scales in the horizon
BESIDE = 1e-10  # of the horizon: past any impulse of a multiplier at the same time
AT_ZERO = 0.03  # of its terms
NAMES = (
    "bounds",
    "state",
    "cost",
    "adjoint",
    "transversality",
    "maximum off bounds",
    "maximum on bounds",
    "drift of H",
    "second order",
)
ON_A_KINK = {"adjoint", "transversality", "maximum off bounds"}
OF_CONTROLS = ("bounds", "maximum off bounds", "maximum on bounds", "drift of H")


@dataclass
class _Findings:
    """Filled in check by check, so that what is finished outlasts the time limit."""

    checks: list[Check] = field(default_factory=list)
    integrated: Solution | None = None  # the plan, with the states and costates that its controls give


@native_calls()
def verify(
    solution: Solution, *, tol: float | None = None, steps: Steps = None, time_limit: float | None = None
) -> Report:
    """Integrate the state forward and the adjoint backward under the plan's controls, and judge the plan.

    Errors in J may reach `tol`, relative once |J| exceeds 1, and relative errors in the paths its square
    root. By default it is the tolerance that the plan was solved to, or 1e-8 for any other schedule.
    A rough plan is judged at its own stated error.
    With `steps`, a schedule is judged among the stepwise plans with those periods.
    After `time_limit` seconds, what is not finished is unchecked, and the plan does not pass.
    """
    check_solution(solution)
    check_steerable(problem := solution.problem)
    if steps is not None:
        solution = replace(solution, periods=periods_of(problem, steps))
    stated = solution.error / max(1, abs(solution.cost)) if solution.label == ROUGH else 0
    tol = max(max(solution.stats.tol, stated) if tol is None else tolerance(tol), TIGHTEST)
    findings, skipped = _Findings(), "the equations cannot be integrated under these controls"
    if problem.constraints and solution.trajectory.multipliers is None:
        skipped = "the constraints' multipliers cannot be read from this schedule"
    try:
        with contextlib.nullcontext() if time_limit is None else deadline(seconds(time_limit)):
            (_check_calendar if problem.form.written.levels else _check_beside_kinks)(solution, tol, findings)
    except OutOfTime:
        if time_limit is None:  # The limit is the caller's.
            raise
        skipped = OUT_OF_TIME
    found, integrated = {check.name: check for check in findings.checks}, findings.integrated
    names = [name for name in NAMES if has_smooth_controls(problem) or name not in OF_CONTROLS]
    names += [name for name in found if name not in NAMES]
    due = [f"free {name}" for name in problem.form.free]
    if problem.form.written.levels:
        due = ["levels", *[SWITCHING] * (not solution.periods), "other calendars", *due]
    if skipped == OUT_OF_TIME and problem.constraints:
        due = [*(f"constraint {name}" for name in problem.constraints), "complementarity", *due]
    checks = tuple(found.get(name) or unchecked(name, skipped) for name in dict.fromkeys(names + due))
    if solution.stats.method == "simulation":
        # Its paths came from this same integrator, so their agreement is no evidence.
        circular = "a schedule has only its controls to check"
        checks = tuple(
            unchecked(c.name, circular) if c.name in (*NAMES[1:5], "costate jumps") and c.passed else c
            for c in checks
        )
    is_extremal = all(check.status != "failed" for check in checks) and solution.label != ROUGH
    proof = partial(proof_of, solution, integrated if is_extremal else None, tol * max(1, abs(solution.cost)))
    remarks = _overdrawn(solution, math.sqrt(tol))
    return Report(solution, checks, proof, partial(_unclaimed, solution), remarks, time_limit is not None)


def _overdrawn(solution: Solution, accuracy: float) -> tuple[str, ...]:
    """A remark on each compartment that falls below zero by more than the paths' own error."""
    problem, x = solution.problem, solution.trajectory.x
    if not (compartments := set(problem.form.written.compartments)):
        return ()
    t = times_at(RULE.nodes, x.knots).T.ravel()
    states, remarks = x(t), []
    floor = 1e-6 * np.abs(states).max()
    for name, start, path in zip(problem.states, problem.form.x0, states, strict=True):
        if name in compartments and start >= 0 and path.min() < -accuracy * max(path.max(), floor):
            remarks.append(
                f"Note: {name} falls below zero, to {path.min():.3g} at t = {t[path.argmin()]:.4g}. "
                f"A flow out of {name} should vanish when {name} does."
            )
    return tuple(remarks)


def _check_calendar(solution: Solution, tol: float, findings: _Findings) -> None:
    size = max(1.0, abs(solution.cost))
    findings.checks.append(levels_check(solution))
    _check_beside_kinks(timed := on_its_calendar(solution), tol, findings)
    # Its second order would be that of the other controls alone.
    findings.checks = [check for check in findings.checks if check.name != "second order"]
    findings.checks.append(unchecked("second order", "the test of curvature does not cover levels"))
    path = (plan := findings.integrated or timed).trajectory
    if not solution.periods and path.lam and (path.multipliers or not plan.problem.constraints):
        findings.checks.append(switching_check(solution, plan.sensitivities(), math.sqrt(tol) * size))
    findings.checks.append(neighbours_check(solution, tol * size))
    findings.integrated = None


def _check_beside_kinks(solution: Solution, tol: float, findings: _Findings) -> None:
    """On a kink of the equations, the adjoint may take any slope between those of its two sides.

    Smoothing the kink picks one. That is fair if it changes J by less than the limit, which is checked.
    """
    path = solution.trajectory
    try:
        _check(solution, tol, findings)
    finally:
        made = findings.checks
        failed = {check.name for check in made if check.status == "failed"}
        if has_sides := bool(failed & ON_A_KINK and has_kinks(solution.problem)):
            # If time runs out before the other slopes are tried, these failures are not known to be any.
            findings.checks = [check for check in made if check.status != "failed"]
    for width in WIDTHS[:0:-1] if has_sides else ():
        smooth = replace(solution, problem=with_smooth_kinks(solution.problem, path.x, path.u, width))
        _check(smooth, tol, beside := _Findings([check for check in made if check.name == "levels"]))
        if all(check.status != "failed" for check in beside.checks):
            made, findings.integrated = beside.checks, None
            break
    findings.checks = made


def _check(solution: Solution, tol: float, findings: _Findings) -> None:
    problem, u = solution.problem, _controls(solution)
    multipliers, size = solution.trajectory.multipliers, max(1.0, abs(solution.cost))
    cost_limit, path_limit = tol * size, math.sqrt(tol)
    checks = findings.checks
    checks += _control_checks(solution, u) if problem.controls else []
    try:
        x, cost = integrate_state(problem, u)
    except SolveError:
        checks.append(Check("state", math.inf, path_limit, math.nan))
        return
    t = times_at(RULE.nodes, x.knots)
    states = x(t)
    # A state that is zero but for rounding has no relative error.
    floor = 1e-6 * (np.abs(states).max() or 1.0)
    checks.append(
        pointwise("state", t, _relative(solution.trajectory.x(t) - states, states, floor), path_limit)
    )
    added = 0.0
    if problem.constraints:
        values = constraint_values(problem, x, u, x.knots)
        checks += feasibility_checks(problem, values, 100 * tol)
        if multipliers is None:
            with contextlib.suppress(SolveError):
                multipliers = fitted_multipliers(problem, x, u, values, solution.periods, size)
        if multipliers is None:
            return
        # The integration's small slack in a constraint is worth its multiplier in J.
        slackness, added = complementarity(problem, values, multipliers, 100 * cost_limit)
        checks.append(slackness)
        if solution.trajectory.multipliers is None:  # Its J is its own, and not a Lagrangian's.
            solution, added = with_multipliers(replace(solution, costates={}), multipliers), 0.0
    lagrangian = cost + problem.form.equations.sign * added
    gap = min(
        abs(solution.cost - lagrangian), abs(solution.cost - cost)
    )  # A plan of pulses states its own J.
    checks.append(Check("cost", gap, cost_limit, problem.horizon))
    priced = problem if multipliers is None else relaxed(problem, multipliers.values)
    inputs = with_densities(u, multipliers)
    try:
        lam = integrate_costate(priced, x, inputs)
    except SolveError:
        return
    run = Run(along(priced, x, inputs, lam), inputs, x, lam, cost, len(problem.controls), solution.periods)
    checks += _costate_checks(solution, run, floor, path_limit)
    stats, paths = replace(solution.stats, method="integration"), (x, u.on(x.knots), run.lam)
    findings.integrated = integrated = solution_from(
        problem, cost, *paths, 0.0, stats, periods=solution.periods, multipliers=multipliers
    )
    if problem.controls:
        checks += _hamiltonian_checks(run, problem, cost_limit, path_limit)
    slopes = integrated.sensitivities() if problem.form.free else {}
    checks += decision_checks(run, problem, slopes, path_limit * size, cost_limit)
    if solution.label == ROUGH:
        checks.append(unchecked("second order", "the plan is rough"))
    elif feature := problem.form.written.interventions:
        checks.append(unchecked("second order", f"the test of curvature does not cover {feature}"))
    elif not are_held(problem, slopes, path_limit * size):
        reason = "the test of curvature does not cover a free number that is off its limits"
        checks.append(unchecked("second order", reason))
    else:
        checks.append(second_order_check(run, problem, multipliers, cost_limit))


def _hamiltonian_checks(run: Run, problem: Problem, cost_limit: float, path_limit: float) -> Iterator[Check]:
    limits = problem.form.path_limits
    yield from (maxima := maximum_checks(run, cost_limit, path_limit / 10, limits))

    def shortfall() -> float:
        # Where a path constraint binds, the maxima let slopes pass that no simulation has cleared.
        strict = maximum_checks(run, cost_limit, 0.0, limits) if run.samples[1][run.nu :].any() else maxima
        return max(check.residual for check in strict)

    yield drift_check(run, 10 * path_limit, cost_limit, shortfall)


def _controls(solution: Solution) -> Piecewise:
    """The plan's controls, on a mesh that the integration can follow."""
    u, count = solution.trajectory.u, len(solution.problem.controls)
    u = replace(u, box=u.box or (np.full(count, -np.inf), np.full(count, np.inf)))
    if solution.periods:  # Each interval must lie within one period.
        u = u.on(merge_times(u.knots, np.array(solution.periods)))
    if (multipliers := solution.trajectory.multipliers) and multipliers.densities:
        u = u.on(np.union1d(u.knots, multipliers.densities.knots))  # The adjoint must not step over a spike.
    return u


def _control_checks(solution: Solution, u: Piecewise) -> list[Check]:
    form, t = solution.problem.form, times_at(RULE.nodes, u.knots)
    excess = np.maximum(form.lower - u(t).T, u(t).T - form.upper).T.clip(min=0)
    checks = [pointwise("bounds", t, _relative(excess, u(t), 1e-300), 1e-9)]
    if solution.periods:
        middles = (np.array(solution.periods[:-1]) + solution.periods[1:]) / 2
        levels = u(middles[np.searchsorted(solution.periods, t.mean(axis=0)) - 1])[:, None]
        checks.append(pointwise("steps", t, _relative(u(t) - levels, u(t), 1e-300), 1e-9))
    return checks


def _costate_checks(solution: Solution, run: Run, least_state: float, limit: float) -> list[Check]:
    """The plan's costates against the integrated ones."""
    if (own := solution.trajectory.lam) is None:
        return [unchecked(name, "the plan has no costates") for name in ("adjoint", "transversality")]
    problem, size, (states, _, costates) = solution.problem, max(1.0, abs(solution.cost)), run.samples
    floor = 1e-3 * size / np.maximum(np.abs(states).max(axis=(1, 2), keepdims=True), least_state)
    unit = np.maximum(np.clip(_cancelled(run), floor, 1e3 * floor), _while_scarce(states, size))
    gaps = _relative(own(run.t) - costates, costates, unit)
    adjoint = pointwise("adjoint", run.t, gaps, limit)
    if problem.form.equations.of_kind("path"):  # The costates may jump, and a jump's exact time is no matter.
        adjoint = replace(adjoint, residual=run.integral(gaps) / problem.horizon)
    end = run.t[-1:, -1:]
    miss = _relative(
        own(end) - run.lam(end), run.lam(end), np.clip(np.abs(costates).max(), 1e-15 * floor, 1e3 * floor)
    )
    checks = [adjoint, Check("transversality", float(miss.max()), limit, problem.horizon)]
    if len(times := np.unique(problem.form.jump_knots[problem.form.jump_knots > 0])):
        t = (times + np.array([[-BESIDE], [BESIDE]]) * problem.horizon).clip(0, problem.horizon)
        steps = np.diff(own(t) - run.lam(t), axis=1)
        unit = np.maximum(np.abs(costates), unit).max(axis=(1, 2), keepdims=True)
        gaps = (np.abs(steps) / unit).max(axis=(0, 1))
        checks.append(Check("costate jumps", float(gaps.max()), limit, float(times[gaps.argmax()])))
    return checks


def _cancelled(run: Run) -> Array:
    """A costate held at zero, as along a singular arc, has the size of the terms that cancel in it."""
    terms = np.array([run.integral(each) for each in run.H.H_x_size])[:, None, None]
    return np.where(np.abs(run.samples[2]).max(axis=(1, 2), keepdims=True) < AT_ZERO * terms, terms, 0)


def _while_scarce(states: Array, cost: float) -> Array:
    """A costate is its state's price. While a positive state is decades down, that price is worth nothing."""
    is_positive = (states[:, 1:] > 0).all(axis=(1, 2), keepdims=True) & (states > 0)
    return np.where(is_positive, 1e-3 * cost / states.clip(1e-200), 0)


def _relative(error: Array, values: Array, floor: Array | float) -> Array:
    """The largest error at each time, each element's relative to its own largest value."""
    size = np.maximum(np.abs(values).max(axis=(1, 2), keepdims=True), np.maximum(floor, 1e-300))
    largest: Array = (np.abs(error) / size).max(axis=0)
    return largest


def _unclaimed(solution: Solution) -> float:
    from ._extremals import shortfall

    return shortfall(solution)


def is_too_stiff(solution: Solution) -> bool:
    """Whether integrating it, as `verify` and `simulate` do, can take minutes."""
    path, knots = solution.trajectory, solution.trajectory.x.knots
    t = times_at(np.array([0.5]), knots)
    rates = natural_rates(solution.problem, knots, t, path.x(t), path.u(t))
    return bool(np.abs(rates).max(axis=(1, 2)) @ np.diff(knots) > STIFF)
