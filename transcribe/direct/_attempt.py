"""One optimisation on one mesh, with the estimate of its error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import ProblemError, finite_number
from .._types import Array, Mask
from ..numerics import SAFETY, Piecewise, Rule, apply, basis, merge_times, path_tolerance, radau, times_at
from ..problem import (
    RULE,
    Multipliers,
    Values,
    constraint_values,
    natural_rates,
    parabolic_controls,
    relaxed,
    with_densities,
)
from ..solution import Solution, solution_from
from ._estimate import Estimate, Paths, estimate, infinite_if_unknown
from ._freedom import Pull
from ._gain import Samples, level_gains
from ._job import Job
from ._layout import Basis, Layout, without_arcs
from ._leaks import Leaks
from ._multipliers import (
    costate_jumps,
    moved_masses,
    price,
    with_atoms,
    with_shut_multipliers,
    with_smooth_multipliers,
)
from ._program import Iterate, Outcome, Program
from ._scheme import Point, Scheme

BETWEEN_NODES = 50  # times the tolerance, by which a path constraint may be broken between the nodes
FINEST = 1e-10  # the tolerance below which that limit falls no further
FEASIBLE = 1e-4  # a plan that breaks a path constraint by a larger share is no answer at any accuracy
LOST = 1e-2  # a path with a larger relative error may be far from the true one
OUTGROWN = 6.0  # e-foldings in one interval, beyond which a scheme may turn growth into decay
SNAP = 1e-9  # of the horizon: a knot that has followed a break this closely is on it


class Stopped(Exception):
    """Work ended with nothing to go on from. `attempt` is where it stood, and `best` a plan to show."""

    def __init__(self, reason: str, attempt: Attempt | None = None, best: Solution | None = None) -> None:
        super().__init__(reason)
        self.attempt, self.best = attempt, best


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
    atoms: Array  # of the path constraints, at the end of each interval
    running: Array  # what the scheme makes of ∫ L dt on each interval, with the constraints priced in
    slackness: Array  # multiplier times slack of the path constraints, on each interval
    cost: float  # the minimised objective, sign * J
    bias: float  # by how much IPOPT's barrier may have raised it
    pull: Pull | None = None  # if it is held back from the optimum; the bias includes that gain

    @property
    def knots(self) -> Array:
        return self.point.knots

    @cached_property
    def estimate(self) -> Estimate:
        """With constraints, that of the relaxed problem, whose J differs only by complementarity."""
        job, controls = self.job, len(self.job.problem.controls)
        form = (
            job.problem if self.multipliers is None else relaxed(job.problem, self.multipliers.values)
        ).form
        u = with_densities(self.u, self.multipliers)
        x, lam = self.x.coefficients, self.lam.coefficients
        paths = Paths(self.knots, x, u.coefficients, lam, self.running, self.cost)
        limits = job.problem.form.path_limits
        found = estimate(form, paths, 0 if job.periods else controls, job.cost_floor, limits=limits)
        own = slice(controls)
        found = found._replace(wanted=found.wanted[own], unit=found.unit[own], flat=found.flat[own])
        if job.periods and not all(parabolic_controls(form.system)):
            t, box = times_at(RULE.nodes, self.knots), np.array([form.lower, form.upper])
            at = Samples(t, self.x(t), u(t), form.p_between(self.knots), self.lam(t))
            weights, period = np.outer(RULE.weights, np.diff(self.knots)), self.layout.phase_of(self.knots)
            found = found._replace(
                cost=found.cost + SAFETY * level_gains(form.system, at, box, weights, period)
            )
        if self.point.prices.any() or self.is_capped:
            found = found._replace(cost=found.cost + self._misspent())
        if limits is not None:
            path = self.violation * path_tolerance(job.tol) / (BETWEEN_NODES / 5 * job.tol)
            cost = self.slackness + self.leaks.gained
            found = found._replace(cost=found.cost + cost, path=np.maximum(found.path, path))
        unseen = self._unseen(found.path)
        return found._replace(cost=found.cost + unseen, mesh=found.mesh + unseen, unseen=float(unseen.sum()))

    def _unseen(self, path: Array) -> Array:
        """The size of J, for each interval on which the scheme may have damped growth away. A limit or a cost
        that the true states reach then looks idle, so the costates are zero, and no residual has any weight.
        """
        if (is_lost := path > LOST).any():
            t, x, u = times_at(radau(3).nodes, self.knots), self.x.at_radau_nodes(3), self.u.at_radau_nodes(3)
            rates = natural_rates(self.job.problem, self.knots, t, x, u).real.max(axis=(1, 2))
            is_lost &= rates * np.diff(self.knots) > OUTGROWN
        return np.where(is_lost, max(self.job.survey.cost_size, abs(self.cost)), 0.0)

    @property
    def is_misread(self) -> bool:
        """Whether its arcs err by more than all of J. What a coarse mesh may hide says nothing of them."""
        return self.layout.is_read and self.estimate.error - self.estimate.unseen > self.job.survey.cost_size

    @property
    def is_convex(self) -> Mask:
        """By control: whether it has two bounds, and H is convex or linear in it for most of the time."""
        form = self.job.problem.form
        is_convex: Mask = np.isfinite(form.upper - form.lower) & (self.estimate.flat.mean(axis=(1, 2)) > 0.5)
        return is_convex

    @property
    def is_capped(self) -> bool:
        return bool(self.point.masses[self.job.problem.form.equations.paths_on_states].any())

    def _misspent(self) -> Array:
        """Where a control is clipped between the nodes, J and a priced constraint change by amounts that
        cancel in the Lagrangian. The plan's own J still differs by either.
        """
        form, prices = self.job.problem.form, self.point.prices
        integral, p = form.equations.of_kind("integral"), form.p_between(self.knots)
        prices_states = prices[form.equations.of_kind("terminal")].any() or self.is_capped

        def integrals(rule: Rule) -> Array:
            t = times_at(rule.nodes, self.knots)
            at = t.shape, [t], self.x(t), self.u(t), p
            spent = np.tensordot(prices[integral], form.system.constraints(*at)[0][integral], 1)
            values = [spent, form.system.rates(*at)[1][0]] if prices_states else [spent]
            return np.diff(self.knots) * (rule.weights @ np.array(values))

        gap: Array = np.abs(integrals(RULE) - integrals(radau(self.scheme.degree))).max(axis=0)
        return SAFETY * gap

    @cached_property
    def constraints(self) -> Values:
        return constraint_values(self.job.problem, self.x, self.u, self.knots)

    @cached_property
    def leaks(self) -> Leaks:
        return Leaks(self.job.problem, self.constraints, self.point.masses, self.atoms)

    @cached_property
    def violation(self) -> Array:
        """How far each interval breaks a path constraint, relative to its size."""
        path = self.job.problem.form.equations.of_kind("path")
        largest: Array = self.constraints.excess[path].max(axis=(0, 1)) if path else 0 * self.running
        return largest

    @property
    def is_feasible(self) -> bool:
        return bool(
            np.isfinite(self.cost) and self.violation.max() <= max(FEASIBLE, BETWEEN_NODES * self.job.tol)
        )

    @property
    def is_accurate(self) -> bool:
        """Whether it keeps the promise: J within the tolerance, and the constraints between the nodes."""
        return self.error <= self.allowed and self.violation.max() <= BETWEEN_NODES * max(
            self.job.tol, FINEST
        )

    @cached_property
    def error(self) -> float:
        """A constraint that is broken between the nodes, by more than the tolerance allows, counts too."""
        error = self.estimate.error + self.bias
        if (breach := float(self.violation.max())) > BETWEEN_NODES * max(self.job.tol, FINEST):
            worth = float(self.worth_of_breach.sum())
            error = max(error + worth, breach / BETWEEN_NODES * max(1.0, abs(self.cost)))
        return error

    @property
    def worth_of_breach(self) -> Array:
        return self.leaks.worth if self.job.problem.form.equations.of_kind("path") else 0 * self.running

    @cached_property
    def mesh_error(self) -> float:
        """The part of the error that comes from following the equations, and not from the controls' form."""
        if not self.layout.has_cells:
            return self.estimate.error + self.bias
        return infinite_if_unknown(self.estimate.mesh.sum())

    @cached_property
    def path_error(self) -> float:
        return infinite_if_unknown(self.estimate.path.max())

    @property
    def allowed(self) -> float:
        return self.job.tol * max(1.0, abs(self.cost))

    @property
    def aim(self) -> float:
        """The error that refinement aims at. Unlike `allowed`, it follows the units of a tiny J."""
        return self.job.tol * max(self.job.cost_floor, abs(self.cost))

    @property
    def excess(self) -> float:
        """At most 1 once both J and the paths are accurate enough."""
        return max(self.error / self.aim, self.path_error / path_tolerance(self.job.tol))

    def solution(self) -> Solution:
        job, stats = self.job, self.job.stats(self.scheme, len(self.knots) - 1)
        cost = job.problem.form.equations.sign * self.cost
        multipliers, (x, u, lam) = with_atoms(self.multipliers, self.atoms), (self.x, self.u, self.lam)
        if self.atoms.any() and multipliers and multipliers.densities:
            x, u, lam = (path.on(multipliers.densities.knots) for path in (x, u, lam))
        return solution_from(
            job.problem, cost, x, u, lam, self.error, stats, periods=job.periods, multipliers=multipliers
        )

    def moved_to(self, scheme: Scheme, knots: Array) -> Point:
        """At the nodes of another mesh."""
        t, u = times_at(scheme.state_nodes, knots), self.u(times_at(radau(scheme.degree).nodes, knots))
        both = Piecewise(self.knots, np.concatenate([self.x.coefficients, self.lam.coefficients]))(t)
        masses, nx = moved_masses(self.point, knots, scheme.degree), len(both) // 2
        return Point(knots, both[:nx], u, both[nx:], self.point.prices, masses)


@np.errstate(all="ignore")
def attempt_at(job: Job, program: Program, at: Iterate, bias: float = 0.0) -> Attempt:
    """The program's point as functions of time."""
    at = with_shut_multipliers(program, with_smooth_multipliers(program, at)) if bias < math.inf else at
    rule, outcome, pull = radau(program.scheme.degree), program.unpack(at), None
    if program.freedom:
        job, outcome, pull = _at_decisions(job, program, outcome)
        bias += pull.gain if pull else 0
    problem = job.problem
    point, knots, end = outcome.point, outcome.point.knots, outcome.point.x[:, -1, -1]
    u = Piecewise(knots, apply(rule.fit, point.u), (problem.form.lower, problem.form.upper))
    priced, inputs, multipliers, running, jumps = problem, point, None, outcome.integrals[0], None
    slackness, atoms = 0 * running, np.empty((0, len(running)))
    if problem.constraints:
        multipliers, running, slackness, jumps, atoms = price(problem, outcome)
        priced = relaxed(problem, multipliers.values)
        inputs = point._replace(
            u=apply(basis(rule.nodes, len(rule.nodes)), with_densities(u, multipliers).coefficients)
        )
    x, lam = program.scheme.paths(
        priced, inputs, priced.form.final(end)[1], costate_jumps(problem, point, atoms)
    )
    if jumps is not None:  # Across a jump the costates go straight from one end's value to the other's.
        lam[:, 0, jumps], lam[:, 1, jumps] = lam[:, ::2, jumps].sum(axis=1), lam[:, 1::2, jumps].sum(axis=1)
        lam[:, 2:, jumps] = 0
    cost = float(outcome.integrals[0].sum() + problem.form.final(end)[0])
    paths = Piecewise(knots, x), u, Piecewise(knots, lam)
    return Attempt(
        job,
        program.scheme,
        point,
        outcome.layout,
        *paths,
        multipliers,
        atoms,
        running,
        slackness,
        cost,
        bias,
        pull,
    )


def _at_decisions(job: Job, program: Program, outcome: Outcome) -> tuple[Job, Outcome, Pull | None]:
    """The job with the numbers that were chosen, and the outcome with its knots on that job's times."""
    assert program.freedom is not None
    try:
        job = job.at(
            {
                name: finite_number(name, v)
                for name, v in zip(job.problem.form.free, outcome.decisions, strict=True)
            }
        )
        required = merge_times(job.periods or job.problem.form.breaks, job.problem.form.breaks)
    except ProblemError as error:
        raise Stopped(
            f"the free numbers went where the problem has no meaning. {error}".rstrip(".")
        ) from None
    knots, layout = outcome.point.knots.copy(), outcome.layout
    edges, nearest = (np.searchsorted((knots[:-1] + knots[1:]) / 2, t) for t in (layout.edges, required))
    gaps = np.abs(knots[nearest] - required) / required[-1]
    knots[nearest[gaps < SNAP]], knots[-1] = required[gaps < SNAP], required[-1]
    if not (np.diff(knots) > 0).all():
        raise Stopped("the mesh could not follow the free numbers")
    pull = program.freedom.pull(outcome.decisions, outcome.slopes, job.tol * job.cost_floor / 100)
    if pull is None and gaps.max() >= SNAP:  # A break has moved along a curve, or come in past the horizon.
        pull = Pull(0 * outcome.decisions, gaps.max() * program.scales.cost)
    return (
        job,
        outcome._replace(
            point=outcome.point._replace(knots=knots), layout=replace(layout, edges=knots[edges])
        ),
        pull,
    )


def with_cells_where_convex(attempt: Attempt) -> Layout:
    """A control in which H is convex, as under a concave cost, jumps between its bounds like a linear one."""
    layout = attempt.layout
    jumps = layout.has(Basis.NODAL) & attempt.is_convex
    if not jumps.any() or attempt.is_accurate:
        return layout
    return without_arcs(attempt.job.problem, np.where(jumps, Basis.CONSTANT, layout.bases))
