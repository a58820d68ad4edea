"""The local optima of a problem, from several starts on coarse meshes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from ..numerics import merge_times, times_at
from ..solution import Plan, Range, control_range, first_plans, further_plans
from ._attempt import Attempt, Stopped
from ._job import Job
from ._mesh import MAX_INTERVALS, spread
from ._optimise import from_start
from ._program import Program
from ._refine import next_mesh, refine, required_times
from ._scales import scales_of
from ._scheme import Point
from ._starts import simulate_plan

CELLS = 48  # intervals on which the arcs of linear controls are first looked for
EFFORT = 100_000  # intervals times iterations that IPOPT may spend in vain before an optimum is found
ROUGH = 1e-2  # with a larger error in J, an optimum may be an artefact of its mesh


@dataclass
class Search:
    """The distinct optima found so far, and what finding them has shown about the mesh."""

    job: Job
    span: Range
    knots: Array
    found: list[Attempt] = field(default_factory=list)
    failures: list[Stopped] = field(default_factory=list)
    wasted: int = 0

    def start_from(self, plan: Plan, tries: int = 3) -> None:
        self.job.work["starts"] += 1
        try:
            attempt = self._descend(plan, tries)
        except Stopped as stop:
            self.failures.append(stop)
            return
        if not any(same_optimum(attempt, other) for other in self.found):
            self.found.append(attempt)

    def _descend(self, plan: Plan, tries: int) -> Attempt:
        """The local optimum that lies downhill from a plan, roughly."""
        job, span, knots = self.job, self.span, self.knots
        # A start that needs a far finer mesh than an optimum did is a hopeless one.
        limit = min(max(128, 8 * len(self.found[0].knots)), MAX_INTERVALS) if self.found else MAX_INTERVALS
        u = np.maximum(np.abs(span.lowest), np.abs(span.highest))
        stops = 0
        for _ in range(8):
            point, before = simulate_plan(job, plan, knots, limit), job.work["iterations"]
            if self.wasted and not self.found and self.wasted + 100 * len(point.knots) > EFFORT:
                raise Stopped("IPOPT found no optimum from any start; there may be none")
            try:
                attempt = from_start(
                    job,
                    Program(
                        job.problem,
                        job.scheme,
                        job.layout,
                        scales_of(job.problem, point, u, max(span.cost, _burden(job, point))),
                        point,
                    ),
                )
            except Stopped:
                self.wasted += len(point.knots) * (job.work["iterations"] - before)
                if (stops := stops + 1) == tries or (self.found and self.wasted > EFFORT / 10):
                    raise
                knots = spread(
                    point.knots, np.full(len(point.knots) - 1, 2.0), required_times(job, job.layout)
                )
                continue
            if any(_identical(attempt, other) for other in self.found) or attempt.error <= ROUGH * max(
                span.cost, abs(attempt.cost)
            ):
                self.knots = knots
                return attempt
            knots = next_mesh(attempt, job.layout, settled=True)
        raise Stopped("no mesh gave a meaningful optimum; the cost may be unbounded", attempt)


def _burden(job: Job, point: Point) -> float:
    """The running cost of a start's states alone, which the initial state may give no hint of."""
    problem, t = job.problem, times_at(job.scheme.state_nodes[-1:], point.knots)
    L = problem.form.system.rates(
        t.shape, [t], point.x[:, -1:], problem.form.idle, problem.form.p_between(point.knots)
    )[1]
    return float(np.nan_to_num(np.abs(L).ravel() @ np.diff(point.knots), posinf=0))


def new_search(job: Job) -> Search:
    pieces, layout = merge_times(required_times(job, job.layout), job.problem.form.pieces), job.layout
    fewest = CELLS if layout.has_cells else 8 if job.problem.form.equations.of_kind("path") else 1
    counts = np.maximum(np.diff(pieces) * fewest / job.problem.horizon, 1)
    return Search(job, control_range(job.problem), spread(pieces, counts, pieces))


def local_optima(
    job: Job, guess: Plan | None = None, rescue: Callable[[Job], list[Plan]] | None = None
) -> list[Attempt]:
    """The distinct optima that the starts lead to, roughly, best first.

    If the first start fails, `rescue` may say why by raising, or give starts that are more likely to work.
    """
    search, unique = new_search(job), job.is_unique
    plans = ([guess] if guess else []) + first_plans(job.problem, search.span, unique=unique)
    while plans:
        hasty = rescue is not None and bool(job.problem.constraints) and not search.found
        search.start_from(plan := plans.pop(0), 1 if hasty else 3)
        if unique and search.found:
            return search.found
        if rescue and hasty and not search.found:
            plans, rescue = [*rescue(job), plan, *plans], None
    if len(search.found) != 1 or search.failures:
        for plan in further_plans(job.problem, search.span):
            search.start_from(plan)
    if not search.found:
        raise search.failures[0]
    return sorted(search.found, key=lambda attempt: attempt.cost)


def _identical(a: Attempt, b: Attempt) -> bool:
    return np.array_equal(a.knots, b.knots) and abs(a.cost - b.cost) <= 1e-12 * abs(a.cost)


def same_optimum(a: Attempt, b: Attempt) -> bool:
    if _identical(a, b):
        return True
    if abs(a.cost - b.cost) > a.error + b.error:
        return False
    t: Array = (np.arange(64) + 0.5) * (a.knots[-1] / 64)
    apart = np.abs(a.u(t) - b.u(t)) / a.estimate.unit[:, 0, 0]
    return bool(apart.mean(axis=1).max() <= 0.02)


def best_of(candidates: list[Attempt]) -> Attempt:
    """Refine each rough optimum that could be the best, and return the one that is."""
    best: Attempt | None = None
    unresolved: list[Stopped] = []
    for candidate in candidates:
        if best is None or _might_beat(candidate, best):
            try:
                refined = refine(candidate)
            except Stopped as stop:
                unresolved.append(stop)
                continue
            best = refined if best is None or refined.cost < best.cost else best
    for failure in unresolved:
        if best is None or failure.attempt is None or _might_beat(failure.attempt, best):
            raise failure
    assert best is not None
    return best


def _might_beat(rough: Attempt, best: Attempt) -> bool:
    return rough.cost - 10 * rough.error < best.cost
