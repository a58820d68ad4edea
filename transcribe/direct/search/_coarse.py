"""From a start to the local optimum downhill from it, on a mesh that is just fine enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...numerics import MAX_INTERVALS, halved, merge_times, spread
from ...problem import refuse_jumps_along
from ...screening import Plan, rank
from .._context import Budget
from .._job import Job
from .._local import beside, first_program, from_afar
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import Attempt, Stopped, with_cells_where_convex
from ..mesh._first_point import simulate_plan
from ..mesh._next_mesh import next_mesh, required_times
from ..transcription._layout import Layout, is_smooth, without_arcs
from ..transcription._nlp import LARGE, kkt_size
from ..transcription._scheme import Scheme
from ._starts import Start

CELLS = 48  # intervals on which the arcs of linear controls are first looked for
ALONG_A_PATH = 12  # intervals of the first mesh under a path constraint
LOW_DEGREE = 3
MODEST = 8000  # nonzeros, from which on cells are searched at that degree


@dataclass
class CoarseMesh:
    """The starts of one problem share it, so each gains from what the earlier ones have shown."""

    job: Job
    scheme: Scheme
    layout: Layout
    knots: Array
    in_logs: bool  # whether the positive states are optimised in their logarithms

    @classmethod
    def of(cls, job: Job) -> CoarseMesh:
        knots, scheme = _first_knots(job, job.layout, CELLS), job.options.scheme
        size = kkt_size(job.problem.form.system, scheme, len(knots) - 1)
        if (job.periods or not is_smooth(job.problem)) and size > (MODEST if job.layout.has_cells else LARGE):
            scheme = scheme.of_degree(min(LOW_DEGREE, scheme.degree))
            knots = knots if size < LARGE else _first_knots(job, job.layout, CELLS // 2)
        in_logs = job.screening.spans_decades and job.options.uses(Mechanism.LOGARITHMS)
        return cls(job, scheme, job.layout, knots, in_logs)

    def descend(self, start: Start, pool: Pool, stage: str) -> Attempt | Stopped:
        context = self.job.context
        context.counts["starts"] += 1
        context.stage, context.start = stage, context.counts["starts"]
        self._turn_to(start.job)
        if start.is_finer:
            self.knots = halved(self.knots, required_times(start.job, self.layout))
        try:
            if near := start.beside:
                return beside(near, simulate_plan(near.job, near.scheme, start.plan, near.knots))
            return self._from_afar(start, pool)
        except Stopped as stop:
            context.note(str(stop))
            return stop

    def _turn_to(self, job: Job) -> None:
        """To other values of the free numbers."""
        if job is not self.job:
            fresh = CoarseMesh.of(job)
            self.job, self.layout, self.knots, self.in_logs = job, fresh.layout, fresh.knots, fresh.in_logs

    def _from_afar(self, start: Start, pool: Pool) -> Attempt:
        """On finer meshes in turn, until the optimum can be trusted."""
        options, plan, knots = self.job.options, start.plan, self.knots
        budget = self.job.context.budget(options.dear_share if pool.optima else options.first_start_share)
        for _ in range(options.coarse_meshes):
            attempt, plan, knots = self._with_retries(start._replace(plan=plan), knots, pool, budget)
            job = self.job
            if _has_stalled(pool, attempt) or any(map(attempt.is_identical_to, pool.optima)):
                return attempt
            if (layout := with_cells_where_convex(attempt)).bases != self.layout.bases:
                job.context.note("H is convex in a control, so that is held constant on cells")
                self.layout = without_arcs(job.problem, layout.bases)
                self.knots = knots = _first_knots(job, layout, CELLS)
                continue
            if attempt.mesh_error <= options.trusted_error * max(job.screening.cost_size, abs(attempt.cost)):
                self.knots = knots
                return attempt
            job.context.note("the mesh is too coarse to trust")
            is_real = _improves(attempt, job, plan, attempt.knots if attempt.job is job else knots)
            if budget.used > (2 if is_real and pool.optima else 1) or (
                attempt.pull and not job.context.has_work
            ):
                break
            plan, knots = attempt.u if is_real else plan, self._finer(attempt, is_real=is_real)
        raise Stopped("no mesh gave a meaningful optimum; the cost may be unbounded", attempt)

    def _finer(self, attempt: Attempt, *, is_real: bool) -> Array:
        """If the free numbers have moved to J's real gain, the mesh goes with them."""
        knots, job = next_mesh(attempt, attempt.layout, settled=True), self.job
        if attempt.job is job:
            return knots
        if is_real:
            self.job, self.layout, self.knots = attempt.job, attempt.layout, knots
            return knots
        return merge_times(required_times(job, self.layout), knots * (job.problem.horizon / knots[-1]))

    def _with_retries(
        self, start: Start, knots: Array, pool: Pool, budget: Budget
    ) -> tuple[Attempt, Plan, Array]:
        """An optimum, with the plan and the knots that led to it. The second try takes the states the other
        way, and the third a finer mesh.
        """
        plan, in_logs, tries = start.plan, self.in_logs, start.tries
        # A start that needs a far finer mesh than an optimum did is a hopeless one.
        limit = min(max(128, 8 * len(pool.optima[0].knots)), MAX_INTERVALS) if pool.optima else MAX_INTERVALS
        while True:
            point = simulate_plan(job := self.job, self.scheme, plan, knots, limit)
            program = first_program(job, self.scheme, self.layout, point, in_logs=in_logs)
            try:
                attempt = from_afar(job, program, pool.optima, is_damped=start.is_far)
            except Stopped as stop:
                last, tries = stop.attempt, tries - 1
                if last and not (pool.optima and pool.optima[0].cost < last.cost):
                    refuse_jumps_along(job.problem, last.x, last.u)
                    _has_stalled(pool, last)
                if pool.stalled or not tries or budget.used > 1 or not job.options.uses(Mechanism.RETRIES):
                    raise
            else:
                self.in_logs = in_logs
                return attempt, plan, knots
            # IPOPT's last controls may be good, even where its states are not.
            if last and _improves(last, job, plan, point.knots):
                plan, point = last.u, last.point
                self._turn_to(last.job)
                knots = knots if last.job is job else self.knots
            if (in_logs := not in_logs) == self.in_logs:
                knots = halved(point.knots, required_times(self.job, self.layout))


def _has_stalled(pool: Pool, attempt: Attempt) -> bool:
    """Whether kinks keep IPOPT from settling at all. The pool is then left to a smoothed problem."""
    job = pool.job
    if pool.can_smooth and not pool.optima and attempt.bias and job.context.stalls >= job.options.stalls:
        job.context.note("IPOPT cannot settle, and kinks in the equations may be the cause")
        pool.stalled = attempt
    return pool.stalled is not None


def _improves(attempt: Attempt, job: Job, plan: Plan, knots: Array) -> bool:
    """Whether the attempt's controls, simulated, do better than the plan that it started from."""
    return rank(attempt.job.screening, attempt.u, attempt.knots) < rank(job.screening, plan, knots)


def _first_knots(job: Job, layout: Layout, cells: int) -> Array:
    form, fewest = job.problem.form, 1
    if layout.has_cells:
        fewest = cells
    elif form.equations.of_kind("path"):
        fewest = ALONG_A_PATH
    pieces = merge_times(required_times(job, layout), form.pieces)
    return spread(pieces, np.maximum(np.diff(pieces) * fewest / form.horizon, 1), pieces)
