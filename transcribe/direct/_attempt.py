"""One optimisation on one mesh, with the estimate of its error."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..numerics import Piecewise, apply, basis, radau, times_at
from ..problem import Multipliers, Problem, constraint_values, is_proved_unique, relaxed, with_densities
from ..solution import Solution, Stats, solution_from
from ._estimate import Estimate, Paths, estimate, path_tolerance
from ._ipopt import FINISH, PHASED_FINISH, PHASED_SEARCH, SEARCH, Options, Result, run_ipopt
from ._layout import Layout, Mode, first_layout
from ._newton import run_newton, settle_start
from ._nlp import Scales, nlp_of
from ._phased import Phased
from ._scheme import Point, Scheme, Trajectory


@dataclass(frozen=True)
class Job:
    """What is being solved, how, and the tally of the work so far."""

    problem: Problem
    scheme: Scheme
    tol: float
    ipopt: Options = ()
    periods: tuple[float, ...] = ()
    work: Counter[str] = field(default_factory=Counter)
    began: float = field(default_factory=time.perf_counter)

    @cached_property
    def layout(self) -> Layout | None:
        return first_layout(self.problem, self.periods)

    @cached_property
    def is_unique(self) -> bool:
        """A model's theorem is about plans that may change at any time."""
        return not self.periods and is_proved_unique(self.problem)


class Stopped(Exception):
    """An optimisation ended with nothing to go on from. `attempt` is where it stood, if anywhere."""

    def __init__(self, reason: str, attempt: Attempt | None = None) -> None:
        super().__init__(reason)
        self.attempt = attempt


@dataclass(frozen=True, eq=False)
class Attempt:
    job: Job
    point: Point
    trajectory: Trajectory
    layout: Layout | None = None
    multipliers: Multipliers | None = None
    bias: float = 0.0

    @property
    def cost(self) -> float:
        return self.trajectory.cost

    @property
    def knots(self) -> Array:
        return self.trajectory.knots

    @property
    def _is_sketch(self) -> bool:
        """Controls that are constant on each interval touch a wall only now and then, so its multiplier
        is all spikes. Such a solution shows where the arcs are, and J to a few digits.
        """
        cells = self.layout is not None and bool((self.layout.modes == Mode.CELLS).any())
        return cells and bool(self.job.problem.form.equations.of_kind("path"))

    @cached_property
    def estimate(self) -> Estimate:
        """With constraints, that of the relaxed problem, whose J differs only by complementarity."""
        problem, path = self.job.problem, self.trajectory
        chosen = 0 if self.job.periods or self._is_sketch else len(problem.controls)
        if self.multipliers is not None:
            problem = relaxed(problem, self.multipliers.values)
        u = with_densities(path.u, self.multipliers)
        parts = [path.knots, problem.form.p_between(path.knots), problem.form.lower, problem.form.upper]
        parts += [path.x.coefficients, u.coefficients, path.lam.coefficients, path.running]
        paths = Paths(*(np.asarray(part)[..., None] for part in [*parts, path.cost]))
        found = estimate(problem.form.system, paths, chosen)
        own = slice(len(self.job.problem.controls))
        found = found._replace(wanted=found.wanted[own], unit=found.unit[own])
        if self.multipliers is not None and self.multipliers.densities is not None:
            # The costates may jump, so only J and the constraint between the nodes are held to account.
            found = found._replace(
                path=self.violation[:, None] * path_tolerance(self.job.tol) / (10 * self.job.tol)
            )
        return found

    @cached_property
    def violation(self) -> Array:
        """How far each interval breaks a constraint, relative to its size."""
        path, problem = self.trajectory, self.job.problem
        excess = constraint_values(problem, path.x, path.u, path.knots).excess
        largest: Array = excess[problem.form.equations.of_kind("path")].max(axis=(0, 1), initial=0)
        return largest

    @property
    def is_accurate(self) -> bool:
        """Whether it keeps the promise: J within the tolerance, and the constraints between the nodes."""
        feasible = not self.job.problem.constraints or self.violation.max() <= 50 * max(self.job.tol, 1e-10)
        return self.error <= self.allowed and bool(feasible)

    @cached_property
    def error(self) -> float:
        bias = self.bias + 3e-3 * abs(self.cost) * self._is_sketch
        return float(np.nan_to_num(self.estimate.error[0], nan=np.inf, posinf=np.inf)) + bias

    @cached_property
    def path_error(self) -> float:
        return float(np.nan_to_num(self.estimate.path.max(), nan=np.inf, posinf=np.inf))

    @property
    def allowed(self) -> float:
        return self.job.tol * max(1.0, abs(self.cost))

    @property
    def excess(self) -> float:
        """At most 1 once both J and the paths are accurate enough."""
        return max(self.error / self.allowed, self.path_error / path_tolerance(self.job.tol))

    def solution(self) -> Solution:
        job, path = self.job, self.trajectory
        seconds = time.perf_counter() - job.began
        stats = Stats(
            job.scheme.name, job.tol, len(path.knots) - 1, job.scheme.degree, seconds=seconds, **job.work
        )
        cost = job.problem.form.equations.sign * path.cost
        solution = solution_from(job.problem, cost, path.x, path.u, path.lam, self.error, stats)
        return replace(solution, periods=job.periods, _multipliers=self.multipliers)


def transfer(path: Trajectory, scheme: Scheme, knots: Array) -> Point:
    """The trajectory at the nodes of another mesh."""
    t = times_at(scheme.state_nodes, knots)
    return Point(knots, path.x(t), path.u(times_at(radau(scheme.degree).nodes, knots)), path.lam(t))


def scales_of(problem: Problem, point: Point, u: Array, cost: float) -> Scales:
    """Sizes from the point itself, with `u` as the size of the controls."""
    x = np.maximum(np.abs(point.x).max(axis=(1, 2)), np.abs(problem.form.x0))
    # A state that is still tiny, like an epidemic before it ignites, may grow to the size of the others.
    x = np.maximum(x, 0.1 * min(1.0, x.max()) if x.any() else 1.0)
    return Scales(x, np.where(u > 0, u, 1.0), cost)


def optimise(job: Job, point: Point, scales: Scales, layout: Layout | None, *, cold: bool) -> Attempt:
    """The optimum on the point's mesh. A cold point is a simulation; a warm one, a nearby optimum."""
    problem = job.problem
    job.work["meshes"] += 1
    if layout is not None:
        return _optimise_phased(job, Phased(problem, job.scheme, point, layout, scales), cold=cold)
    nlp = nlp_of(problem.form.system, job.scheme, len(point.knots) - 1)
    p, box = nlp.parameters(problem, point.knots, scales), nlp.bounds(problem, scales)
    w, y = nlp.pack(problem, point, scales)
    if cold:
        w, y, steps, _ = settle_start(nlp, w, y, p, box, slide=not job.is_unique)
        job.work["newton_steps"] += steps

    def polished(w: Array, y: Array) -> Attempt | None:
        result = run_newton(nlp, w, y, p, box)
        job.work["newton_steps"] += result.iterations
        return _attempt(job, point.knots, result.w, result.y, p, scales) if result.converged else None

    if not cold and (attempt := polished(w, y)):
        return attempt
    ends = []
    for options in (SEARCH, FINISH):
        w, y, iterations, status = result = run_ipopt(nlp, options + job.ipopt, w, y, p, box)
        job.work["iterations"] += iterations
        if result.converged and (attempt := polished(w, y)):
            return attempt
        ends.append(_attempt(job, point.knots, w, y, p, scales))
        if options is SEARCH and not result.converged:
            raise Stopped(f"IPOPT stopped with the status {status}", ends[0])
    # Newton's method fails on a degenerate optimum. The estimate counts what the barrier leaves.
    return min(ends, key=lambda end: end.error)


def _optimise_phased(job: Job, nlp: Phased, *, cold: bool) -> Attempt:
    """By IPOPT alone: these problems are too often degenerate for Newton's method."""

    def run(options: Options, w: Array, y: Array) -> tuple[Result, Attempt]:
        result = nlp.run(options + job.ipopt, w, y)
        job.work["iterations"] += result.iterations
        point, layout, multipliers, running, cost, jumps = nlp.outcome(result.w, result.y)
        constrained = multipliers if job.problem.constraints else None
        attempt = _assemble(job, point, running, cost, constrained)
        # Across a jump the costates go straight from one end's value to the other's.
        lam = attempt.trajectory.lam.coefficients
        lam[:, 0, jumps], lam[:, 1, jumps] = lam[:, ::2, jumps].sum(axis=1), lam[:, 1::2, jumps].sum(axis=1)
        lam[:, 2:, jumps] = 0
        return result, replace(attempt, layout=layout)

    if not cold and (direct := run(PHASED_FINISH, nlp.w, nlp.y))[0].converged:
        return direct[1]
    result, rough = run(PHASED_SEARCH, nlp.w, nlp.y)
    if not result.converged:
        raise Stopped(
            f"IPOPT stopped with the status {result.status}", None if job.problem.constraints else rough
        )
    result, fine = run(PHASED_FINISH, result.w, result.y)
    if result.status == "Infeasible_Problem_Detected" and rough.error > 1e-2 * nlp.scales.cost:
        raise Stopped(f"IPOPT stopped with the status {result.status}")
    # The estimate does not see the barrier's bias here, so an unfinished run is charged for it.
    return fine if result.converged else replace(rough, bias=1e-8 * len(nlp.w) * nlp.scales.cost)


def _attempt(job: Job, knots: Array, w: Array, y: Array, p: Array, scales: Scales) -> Attempt:
    nlp = nlp_of(job.problem.form.system, job.scheme, len(knots) - 1)
    running = nlp.running(w, p)[0] * scales.cost
    with np.errstate(all="ignore"):
        return _assemble(job, nlp.unpack(knots, w, y, scales), running, running.sum(), None)


@np.errstate(all="ignore")
def _assemble(
    job: Job, point: Point, running: Array, total: float, multipliers: Multipliers | None
) -> Attempt:
    problem, scheme, knots, end = job.problem, job.scheme, point.knots, point.x[:, -1, -1]
    u = Piecewise(knots, apply(radau(scheme.degree).fit, point.u), (problem.form.lower, problem.form.upper))
    priced, inputs = problem, point
    if multipliers is not None:
        priced = relaxed(problem, multipliers.values)
        inputs = point._replace(
            u=apply(
                basis(radau(scheme.degree).nodes, scheme.degree), with_densities(u, multipliers).coefficients
            )
        )
    x, lam = scheme.paths(priced, inputs, priced.form.final(end)[1])
    cost = float(total + problem.form.final(end)[0])
    return Attempt(
        job,
        point,
        Trajectory(Piecewise(knots, x), u, Piecewise(knots, lam), running, cost),
        None,
        multipliers,
    )
