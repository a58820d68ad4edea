"""One optimisation on one mesh, with the estimate of its error."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import SolveError
from ..._types import Array, Mask
from ...accuracy import (
    ErrorReport,
    Estimate,
    Paths,
    Samples,
    clipping_error,
    estimate,
    infinite_if_unknown,
    level_gains,
    needle_variations,
    summit_error,
)
from ...numerics import SAFETY, Piecewise, Rule, path_tolerance, radau, times_at
from ...problem import (
    RULE,
    Multipliers,
    Problem,
    Pull,
    Values,
    along,
    constraint_values,
    instant_error,
    linear_controls,
    natural_rates,
    order_error,
    parabolic_controls,
    relaxed,
    with_densities,
)
from ...simulation import integrate_state
from ...solution import Solution
from ...transforms import can_pulse, has_kinks
from .._context import Status
from .._job import Job
from .._options import Mechanism, Options
from ..transcription._layout import Basis, Layout, without_arcs
from ..transcription._scheme import Point, Scheme
from ._functions import Functions
from ._multipliers import moved_mu
from ._violations import Violations

LOST = 1e-2  # a path with a larger relative error may be far from the true one
OUTGROWN = 6.0  # e-foldings in one interval, beyond which a scheme may turn growth into decay
MISLED = 100  # times the square of the paths' relative error: the share of J that a free number may then lose


class Stopped(Exception):
    """Work ended with nothing to go on from. `attempt` is where it stood."""

    def __init__(self, reason: str, attempt: Attempt | None = None, status: Status = Status.DIVERGED) -> None:
        super().__init__(reason)
        self.attempt, self.status = attempt, status


@dataclass(frozen=True, eq=False)
class Attempt:
    job: Job
    scheme: Scheme
    point: Point
    layout: Layout
    x: Piecewise
    u: Piecewise
    lam: Piecewise
    multipliers: Multipliers | None
    mu_jumps: Array  # of the path constraints, at the end of each interval
    running: Array  # what the scheme makes of ∫ L dt on each interval, with the constraints priced in
    slackness: Array  # multiplier times slack of the path constraints, on each interval
    cost: float  # the minimised objective, sign * J
    bias: float  # by how much IPOPT's barrier may have raised it
    pull: Pull | None = None  # if it is held back from the optimum; the bias includes that gain
    status: Status = Status.CONVERGED
    origin: int = 0  # the number of the start that it came from

    @property
    def knots(self) -> Array:
        return self.point.knots

    @cached_property
    def priced(self) -> Problem:
        """Its Lagrangian, whose J differs only by complementarity."""
        problem = self.job.problem
        priced = problem if self.multipliers is None else relaxed(problem, self.multipliers.values)
        return along(priced, self.x, with_densities(self.u, self.multipliers), self.lam)

    @cached_property
    def estimate(self) -> Estimate:
        job, form, controls = self.job, self.priced.form, len(self.job.problem.controls)
        u = with_densities(self.u, self.multipliers)
        x, lam = self.x.coefficients, self.lam.coefficients
        paths = Paths(self.knots, x, u.coefficients, lam, self.running, self.cost)
        limits = job.problem.form.path_limits
        chosen = 0 if job.periods else controls
        found = estimate(form, paths, chosen, job.cost_floor, limits=limits, sizes=job.screening.u_size)
        own = ("wanted", "unit", "flat", "is_convex", "sags")  # The other controls are multipliers.
        found = found._replace(**{name: getattr(found, name)[:controls] for name in own})
        if job.periods and not all(parabolic_controls(form.system)):
            t, box = times_at(RULE.nodes, self.knots), np.array([form.lower, form.upper])
            at = Samples(t, self.x(t), u(t), form.p_between(self.knots), self.lam(t))
            weights, period = np.outer(RULE.weights, np.diff(self.knots)), self.layout.phase_of(self.knots)
            gains = level_gains(form.system, at, box, weights, period)
            found = found._replace(gain=found.gain + SAFETY * gains)
        if self.point.prices.any() or self.is_capped:
            found = found._replace(slack=self._clipping())
        if limits is not None:
            tol, slack = job.options.tol, found.slack + self.slackness + self.violations.gained
            slack = np.maximum(slack, summit_error(job.problem, self.constraints, self.point.mu, found.path))
            path = self.violation * path_tolerance(tol) / (job.options.between_nodes / 5 * tol)
            found = found._replace(slack=slack, path=np.maximum(found.path, path))
        unseen = self._unseen(found.path)
        return found._replace(mesh=found.mesh + unseen, unseen=float(unseen.sum()))

    def _unseen(self, path: Array) -> Array:
        """The size of J, for each interval on which the scheme may have damped growth away. A limit or a cost
        that the true states reach then looks idle, so the costates are zero, and no residual has any weight.
        """
        if (is_lost := path > LOST).any():
            t, x, u = times_at(radau(3).nodes, self.knots), self.x.at_radau_nodes(3), self.u.at_radau_nodes(3)
            rates = natural_rates(self.job.problem, self.knots, t, x, u).real.max(axis=(1, 2))
            is_lost &= rates * np.diff(self.knots) > OUTGROWN
        return np.where(is_lost, max(self.job.screening.cost_size, abs(self.cost)), 0.0)

    @property
    def is_capped(self) -> bool:
        return bool(self.point.mu[self.job.problem.form.equations.paths_on_states].any())

    def _clipping(self) -> Array:
        form, prices = along(self.job.problem, self.x, self.u).form, self.point.prices
        integral, p = form.equations.of_kind("integral"), form.p_between(self.knots)
        prices_states = prices[form.equations.of_kind("terminal")].any() or self.is_capped

        def integrals(rule: Rule) -> Array:
            t = times_at(rule.nodes, self.knots)
            at = t.shape, [t], self.x(t), self.u(t), p
            spent = np.tensordot(prices[integral], form.system.constraints(*at)[0][integral], 1)
            return np.diff(self.knots) * (rule.weights @ np.array([spent, form.system.rates(*at)[1][0]]))

        spent, running = integrals(RULE) - integrals(radau(self.scheme.degree))
        error: Array = clipping_error(np, spent, running if prices_states else 0.0)
        return error

    @cached_property
    def constraints(self) -> Values:
        return constraint_values(self.job.problem, self.x, self.u, self.knots)

    @cached_property
    def violations(self) -> Violations:
        return Violations(self.job.problem, self.constraints, self.point.mu, self.mu_jumps)

    @cached_property
    def violation(self) -> Array:
        """How far each interval breaks a path constraint, relative to its size."""
        path = self.job.problem.form.equations.of_kind("path")
        largest: Array = self.constraints.excess[path].max(axis=(0, 1)) if path else 0 * self.running
        return largest

    @cached_property
    def true_violation(self) -> Array:
        """The same by constraint, along a simulation too. A rough plan's own states may hide some of it."""
        problem, equations = self.job.problem, self.job.problem.form.equations
        excess = self.constraints.excess
        if equations.paths_on_states.any():
            with contextlib.suppress(SolveError):
                x = integrate_state(problem, self.u)[0]
                excess = np.fmax(excess, constraint_values(problem, x, self.u, self.knots).excess)
        largest: Array = excess[equations.of_kind("path")].max(axis=1)
        return largest

    @property
    def is_feasible(self) -> bool:
        return math.isfinite(self.cost) and self.job.options.is_feasible(float(self.violation.max()))

    @property
    def is_accurate(self) -> bool:
        return self.error <= self.job.options.allowed_error(self.cost)

    @cached_property
    def errors(self) -> ErrorReport:
        found, violation = self.estimate, float(self.violation.max())
        moved = instant_error(self.job.problem, self.cost) + order_error(self.job.problem, self.point.prices)
        parts = found.mesh.sum() + found.rounding + moved, found.gain.sum() + self.bias, np.sum(found.slack)
        error = ErrorReport(*map(infinite_if_unknown, parts))
        if has_kinks(problem := self.job.problem) and not all(
            each.is_peak for each in problem.form.free.values()
        ):
            # Across a kink the costates are off, and so is J's slope in a free number, unseen.
            error += ErrorReport(optimality=min(MISLED * float(found.path.max()) ** 2, 1) * abs(self.cost))
        if violation > self.job.options.accurate_violation:
            error += ErrorReport(feasibility=float(self.worth_of_violation.sum()))
        return with_violation(self.job.options, error, violation, self.cost)

    @property
    def error(self) -> float:
        return self.errors.total

    @property
    def worth_of_violation(self) -> Array:
        return self.violations.worth if self.job.problem.form.equations.of_kind("path") else 0 * self.running

    @cached_property
    def mesh_error(self) -> float:
        """The part of the error that comes from following the equations, and not from the controls' form."""
        if not self.layout.has_cells:
            return self.estimate.error - self.estimate.far + self.bias
        return infinite_if_unknown(self.estimate.mesh.sum())

    @property
    def aim(self) -> float:
        return self.job.aim(self.cost)

    @cached_property
    def excess(self) -> float:
        """At most 1 once both J and the paths are accurate enough."""
        paths = infinite_if_unknown(self.estimate.path.max())
        return max(self.error / self.aim, paths / path_tolerance(self.job.options.tol))

    def is_identical_to(self, other: Attempt) -> bool:
        return np.array_equal(self.knots, other.knots) and abs(self.cost - other.cost) <= 1e-12 * abs(
            self.cost
        )

    def solution(self) -> Solution:
        job, stats = self.job, self.job.stats(self.scheme, len(self.knots) - 1)
        functions = Functions(self.x, self.u, self.lam, self.multipliers, self.mu_jumps)
        return functions.solution(job.problem, job.sign * self.cost, self.error, stats, job.periods)

    def needle_variations(self) -> Iterator[Array]:
        """Other controls at the nodes, under which H is higher."""
        form, rule, knots = self.priced.form, radau(self.scheme.degree), self.knots
        t, weights = times_at(rule.nodes, knots), np.outer(rule.weights, np.diff(knots))
        u, box = with_densities(self.u, self.multipliers)(t), np.array([form.lower, form.upper])
        at = Samples(t, self.x(t), u, form.p_between(knots), self.lam(t))
        period = self.layout.phase_of(knots) if self.layout.stepwise else None
        sizes, limits = self.job.screening.u_size, self.job.problem.form.path_limits
        return needle_variations(form.system, at, box, sizes, limits, weights, period)

    def moved_to(self, scheme: Scheme, knots: Array) -> Point:
        """At the nodes of another mesh."""
        t, u = times_at(scheme.state_nodes, knots), self.u(times_at(radau(scheme.degree).nodes, knots))
        both = Piecewise(self.knots, np.concatenate([self.x.coefficients, self.lam.coefficients]))(t)
        mu, nx = moved_mu(self.point, knots, scheme.degree), len(both) // 2
        return Point(knots, both[:nx], u, both[nx:], self.point.prices, mu)


def with_violation(options: Options, error: ErrorReport, violation: float, cost: float) -> ErrorReport:
    """A plan that violates a constraint by more than the tolerance allows is rough, whatever J gains."""
    if violation <= options.accurate_violation:
        return error
    least = violation / options.between_nodes * max(1.0, abs(cost))
    return error + ErrorReport(feasibility=max(least - error.total, 0))


def with_cells_where_convex(attempt: Attempt) -> Layout:
    """A control in which H is convex, as under a concave cost, jumps between its bounds like a linear one."""
    layout = attempt.layout
    jumps = layout.has(Basis.NODAL) & attempt.estimate.is_convex
    if not jumps.any() or attempt.is_accurate:
        return layout
    return without_arcs(attempt.job.problem, np.where(jumps, Basis.CONSTANT, layout.bases))


def convex_controls(attempt: Attempt) -> Mask | None:
    """Those that the search has put on cells although they are not linear, if pulses can serve them."""
    job = attempt.job
    is_bent = ~linear_controls(job.problem.form.system) | attempt.estimate.sags
    convex: Mask = attempt.layout.has(Basis.CONSTANT) & is_bent
    if (
        attempt.layout.has_cells
        and can_pulse(job.problem, convex)
        and job.options.uses(Mechanism.CONVEXIFICATION)
    ):
        return convex
    return None
