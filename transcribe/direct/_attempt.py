"""One optimisation on one mesh, with the estimate of its error."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._piecewise import Piecewise
from .._polynomials import apply, radau, times_at
from .._problem import Problem
from .._solution import Solution, Stats, solution_from
from .._types import Array
from ._estimate import Estimate, Paths, estimate, path_tolerance
from ._ipopt import FINISH, SEARCH, Options, run_ipopt
from ._newton import run_newton
from ._nlp import Scales, nlp_of
from ._scheme import Point, Scheme, Trajectory


@dataclass(frozen=True)
class Job:
    """What is being solved, how, and the tally of the work so far."""

    problem: Problem
    scheme: Scheme
    tol: float
    ipopt: Options = ()
    work: Counter[str] = field(default_factory=Counter)
    began: float = field(default_factory=time.perf_counter)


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

    @property
    def cost(self) -> float:
        return self.trajectory.cost

    @property
    def knots(self) -> Array:
        return self.trajectory.knots

    @cached_property
    def estimate(self) -> Estimate:
        problem, path = self.job.problem, self.trajectory
        parts = [path.knots, problem._p_between(path.knots), problem._lower, problem._upper]
        parts += [path.x.coefficients, path.u.coefficients, path.lam.coefficients, path.running]
        return estimate(
            problem._system, Paths(*(np.asarray(part)[..., None] for part in [*parts, path.cost]))
        )

    @cached_property
    def error(self) -> float:
        return float(np.nan_to_num(self.estimate.error[0], nan=np.inf, posinf=np.inf))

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
        cost = job.problem._equations.sign * path.cost
        return solution_from(job.problem, cost, path.x, path.u, path.lam, self.error, stats)


def transfer(path: Trajectory, scheme: Scheme, knots: Array) -> Point:
    """The trajectory at the nodes of another mesh."""
    t = times_at(scheme.state_nodes, knots)
    return Point(knots, path.x(t), path.u(times_at(radau(scheme.degree).nodes, knots)), path.lam(t))


def scales_of(problem: Problem, point: Point, u: Array, cost: float) -> Scales:
    """Sizes from the point itself, with `u` as the size of the controls."""
    x = np.maximum(np.abs(point.x).max(axis=(1, 2)), np.abs(problem._x0))
    # A state that is still tiny, like an epidemic before it ignites, may grow to the size of the others.
    x = np.maximum(x, 0.1 * min(1.0, x.max()) if x.any() else 1.0)
    return Scales(x, np.where(u > 0, u, 1.0), cost)


def optimise(job: Job, point: Point, scales: Scales, *, cold: bool) -> Attempt:
    """The optimum on the point's mesh. A cold point is a simulation; a warm one, a nearby optimum."""
    problem = job.problem
    nlp = nlp_of(problem._system, job.scheme, len(point.knots) - 1)
    p, box = nlp.parameters(problem, point.knots, scales), nlp.bounds(problem, scales)
    w, y = nlp.pack(problem, point, scales)
    job.work["meshes"] += 1
    if cold:
        # With the controls held, Newton's method gives the states and costates of the start itself.
        held = (np.where(nlp.is_control, np.clip(w, *box), side) for side in box)
        consistent = run_newton(nlp, w, y, p, (next(held), next(held)), tol=1e-2)
        job.work["newton_steps"] += consistent.iterations
        if consistent.converged:
            w, y = consistent.w, consistent.y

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


@np.errstate(all="ignore")
def _attempt(job: Job, knots: Array, w: Array, y: Array, p: Array, scales: Scales) -> Attempt:
    problem, scheme = job.problem, job.scheme
    nlp = nlp_of(problem._system, scheme, len(knots) - 1)
    point, running = nlp.unpack(knots, w, y, scales), nlp.running(w, p)[0] * scales.cost
    phi, final_costate = problem._final(point.x[:, -1, -1])
    x, lam = scheme.paths(problem, point, final_costate)
    u = Piecewise(knots, apply(radau(scheme.degree).fit, point.u), (problem._lower, problem._upper))
    return Attempt(
        job,
        point,
        Trajectory(Piecewise(knots, x), u, Piecewise(knots, lam), running, float(running.sum() + phi)),
    )
