"""One optimisation on one mesh, with the estimate of its error."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..numerics import Piecewise, apply, basis, radau, times_at
from ..problem import Multipliers, Values, constraint_values, relaxed, with_densities
from ..solution import Solution, Stats, solution_from
from ._estimate import Estimate, Paths, estimate, path_tolerance
from ._job import Job
from ._layout import Layout
from ._multipliers import moved_masses, price
from ._program import Iterate, Program
from ._scheme import Point, Scheme


class Stopped(Exception):
    """An optimisation ended with nothing to go on from. `attempt` is where it stood, if anywhere."""

    def __init__(self, reason: str, attempt: Attempt | None = None) -> None:
        super().__init__(reason)
        self.attempt = attempt


@dataclass(frozen=True, eq=False)
class Attempt:
    job: Job
    point: Point
    layout: Layout
    x: Piecewise
    u: Piecewise
    lam: Piecewise
    multipliers: Multipliers | None
    running: Array  # what the scheme makes of ∫ L dt on each interval, with the constraints priced in
    cost: float  # the minimised objective, sign * J
    bias: float  # by how much IPOPT's barrier may have raised it

    @property
    def knots(self) -> Array:
        return self.point.knots

    @property
    def _is_sketch(self) -> bool:
        """Controls that are constant on each interval touch a wall only now and then, so its multiplier
        is all spikes. Such a solution shows where the arcs are, and J to a few digits.
        """
        return self.layout.has_cells and bool(self.job.problem.form.equations.of_kind("path"))

    @cached_property
    def estimate(self) -> Estimate:
        """With constraints, that of the relaxed problem, whose J differs only by complementarity."""
        problem, path = self.job.problem, self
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
    def constraints(self) -> Values:
        return constraint_values(self.job.problem, self.x, self.u, self.knots)

    @cached_property
    def violation(self) -> Array:
        """How far each interval breaks a path constraint, relative to its size."""
        path = self.job.problem.form.equations.of_kind("path")
        largest: Array = self.constraints.excess[path].max(axis=(0, 1)) if path else 0 * self.running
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
        job, seconds = self.job, time.perf_counter() - self.job.began
        stats = Stats(
            job.scheme.name, job.tol, len(self.knots) - 1, job.scheme.degree, seconds=seconds, **job.work
        )
        cost = job.problem.form.equations.sign * self.cost
        return solution_from(
            job.problem,
            cost,
            self.x,
            self.u,
            self.lam,
            self.error,
            stats,
            periods=job.periods,
            multipliers=self.multipliers,
        )

    def moved_to(self, scheme: Scheme, knots: Array) -> Point:
        """At the nodes of another mesh."""
        t, u = times_at(scheme.state_nodes, knots), self.u(times_at(radau(scheme.degree).nodes, knots))
        masses = moved_masses(self.point, knots, scheme.degree)
        return Point(knots, self.x(t), u, self.lam(t), self.point.prices, masses)


@np.errstate(all="ignore")
def attempt_at(job: Job, program: Program, at: Iterate, bias: float = 0.0) -> Attempt:
    """The program's point as functions of time."""
    problem, rule, outcome = job.problem, radau(job.scheme.degree), program.unpack(at)
    point, knots, end = outcome.point, outcome.point.knots, outcome.point.x[:, -1, -1]
    u = Piecewise(knots, apply(rule.fit, point.u), (problem.form.lower, problem.form.upper))
    priced, inputs, multipliers, running, jumps = problem, point, None, outcome.integrals[0], None
    if problem.constraints:
        multipliers, running, jumps = price(problem, outcome)
        priced = relaxed(problem, multipliers.values)
        inputs = point._replace(
            u=apply(basis(rule.nodes, len(rule.nodes)), with_densities(u, multipliers).coefficients)
        )
    x, lam = job.scheme.paths(priced, inputs, priced.form.final(end)[1])
    if jumps is not None:  # Across a jump the costates go straight from one end's value to the other's.
        lam[:, 0, jumps], lam[:, 1, jumps] = lam[:, ::2, jumps].sum(axis=1), lam[:, 1::2, jumps].sum(axis=1)
        lam[:, 2:, jumps] = 0
    cost = float(outcome.integrals[0].sum() + problem.form.final(end)[0])
    paths = Piecewise(knots, x), u, Piecewise(knots, lam)
    return Attempt(job, point, outcome.layout, *paths, multipliers, running, cost, bias)
