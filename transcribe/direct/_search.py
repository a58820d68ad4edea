"""The local optima of a problem, from several starts on coarse meshes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..numerics import gauss, merge_times, times_at
from ..problem import relaxed, with_densities
from ..solution import Plan
from ._attempt import Attempt, Stopped, with_cells_where_convex
from ._diagnose import refuse_jumps_along
from ._job import Job
from ._layout import Layout, is_smooth, without_arcs
from ._mesh import MAX_INTERVALS, halved, spread
from ._next_mesh import next_mesh, required_times
from ._nlp import LARGE, kkt_size
from ._optimise import from_plan
from ._scheme import Scheme
from ._scouted import scouted_optimum
from ._starts import simulate_plan
from ._survey import rank

FEWEST_STARTS = 3
FREE_STARTS = 5  # with free numbers
MOST_STARTS = 8  # once the first have failed or disagreed
DEAR = 0.15  # of the work: once it is spent, one start fewer must agree
SEARCH_SHARE = 0.35  # of the work, after which a search that has found something tries no further start
CELLS = 48  # intervals on which the arcs of linear controls are first looked for
ALONG_A_PATH = 12  # intervals of the first mesh under a path constraint
TRIES = 3  # runs of IPOPT that may fail from one start
STALLS = 2  # such runs, after which corners are blamed
MESHES = 8  # for one start
TRUSTED = 1e-2  # with a larger error in J, an optimum may be an artefact of its mesh
CELL_ERROR = 1e-3  # of J: about what is lost by holding a control constant on cells
STRAINED = 100  # times J: what the whole of a constraint may be worth at its price
SAME_DECISION = 0.05  # of a free number's scale
LOW_DEGREE = 3
MODEST = 8000  # nonzeros, from which on cells are searched at that degree


class Stalled(Exception):
    """IPOPT could not settle near this attempt, and corners in the equations may be the cause."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt = attempt


class Start(NamedTuple):
    job: Job  # with the values of the free numbers
    plan: Plan


@dataclass
class Search:
    """The distinct optima found so far, and what finding them has shown about the mesh and the controls."""

    job: Job
    scheme: Scheme
    layout: Layout
    knots: Array
    in_logs: bool  # whether the positive states are optimised in their logarithms
    may_stall: bool = False  # whether to raise Stalled, since the caller has another way
    found: list[Attempt] = field(default_factory=list)
    failures: list[Stopped] = field(default_factory=list)

    def turn_to(self, job: Job) -> None:
        if job is not self.job:
            fresh = new_search(job)
            self.job, self.layout, self.knots, self.in_logs = job, fresh.layout, fresh.knots, fresh.in_logs

    def start_from(self, start: Start, tries: int = TRIES, *, may_slide: bool = True) -> None:
        self.turn_to(start.job)
        self.job.tally.counts["starts"] += 1
        try:
            attempt = self._descend(start.plan, tries, may_slide)
        except Stopped as stop:
            self.failures.append(stop)
            return
        same = [other for other in self.found if same_optimum(attempt, other)]
        kept = min([*same, attempt], key=lambda each: each.cost + each.mesh_error)
        self.found = sorted(
            [*(other for other in self.found if other not in same), kept], key=lambda each: each.cost
        )

    @property
    def is_exhausted(self) -> bool:
        return self.job.spent > (SEARCH_SHARE if self.found else 1)

    def _check_stall(self, attempt: Attempt) -> None:
        if self.may_stall and self.job.tally.stalls >= STALLS and attempt.bias and not self.found:
            raise Stalled(attempt)

    def _descend(self, plan: Plan, tries: int, may_slide: bool) -> Attempt:
        """The local optimum that lies downhill from a plan, roughly."""
        job, knots, in_logs = self.job, self.knots, self.in_logs
        # A start that needs a far finer mesh than an optimum did is a hopeless one.
        limit = min(max(128, 8 * len(self.found[0].knots)), MAX_INTERVALS) if self.found else MAX_INTERVALS
        for _ in range(MESHES):
            start = simulate_plan(job, self.scheme, plan, knots, limit)
            try:
                attempt = from_plan(
                    job, self.scheme, self.layout, start, self.found, in_logs=in_logs, may_slide=may_slide
                )
            except Stopped as stop:
                if stop.attempt and not (self.found and self.found[0].cost < stop.attempt.cost):
                    refuse_jumps_along(job.problem, stop.attempt.x, stop.attempt.u)
                    self._check_stall(stop.attempt)
                if not (tries := tries - 1) or self.is_exhausted:
                    raise
                # IPOPT's last controls may be good, even where its states are not.
                if stop.attempt and _improves(stop.attempt, job, plan, start.knots):
                    plan, start = stop.attempt.u, stop.attempt.point
                    if stop.attempt.job is not job:
                        self.turn_to(job := stop.attempt.job)
                        knots = self.knots
                # The second try takes the states the other way, and the third a finer mesh.
                if (in_logs := not in_logs) == self.in_logs:
                    knots = halved(start.knots, required_times(job, self.layout))
                continue
            self._check_stall(attempt)
            if any(_identical(attempt, other) for other in self.found):
                return attempt
            if (layout := with_cells_where_convex(attempt)).bases != self.layout.bases:
                self.layout = without_arcs(job.problem, layout.bases)
                self.knots = knots = _first_mesh(job, layout, CELLS)
            elif attempt.mesh_error <= TRUSTED * max(job.survey.cost_size, abs(attempt.cost)):
                self.knots, self.in_logs = knots, in_logs
                return attempt
            else:
                if is_real := _improves(attempt, job, plan, start.knots):
                    plan = attempt.u
                if self.is_exhausted or (self.found and job.spent > DEAR / 2 and not is_real):
                    break
                knots = next_mesh(attempt, attempt.layout, settled=True)
                if attempt.job is not job and is_real:
                    self.job, self.layout, self.knots = (job := attempt.job), attempt.layout, knots
                elif attempt.job is not job:
                    knots = merge_times(
                        required_times(job, self.layout), knots * (job.problem.horizon / knots[-1])
                    )
        raise Stopped("no mesh gave a meaningful optimum; the cost may be unbounded", attempt)


def _improves(attempt: Attempt, job: Job, plan: Plan, knots: Array) -> bool:
    """Whether the attempt's controls, simulated, do better than the plan that it started from."""
    return rank(attempt.job.survey, attempt.u, attempt.knots) < rank(job.survey, plan, knots)


def new_search(job: Job) -> Search:
    knots, system = _first_mesh(job, job.layout, CELLS), job.problem.form.system
    scheme, size = job.scheme, kkt_size(system, job.scheme, len(knots) - 1)
    if (job.periods or not is_smooth(job.problem)) and size > (MODEST if job.layout.has_cells else LARGE):
        scheme = scheme.of_degree(min(LOW_DEGREE, scheme.degree))
        knots = knots if size < LARGE else _first_mesh(job, job.layout, CELLS // 2)
    return Search(job, scheme, job.layout, knots, job.survey.spans_decades)


def _first_mesh(job: Job, layout: Layout, cells: int) -> Array:
    form = job.problem.form
    pieces = merge_times(required_times(job, layout), form.pieces)
    fewest = cells if layout.has_cells else ALONG_A_PATH if form.equations.of_kind("path") else 1
    return spread(pieces, np.maximum(np.diff(pieces) * fewest / form.horizon, 1), pieces)


def local_optima(
    job: Job,
    guess: Plan | None = None,
    toward_limits: Callable[[Job], list[Start]] | None = None,
    *,
    may_stall: bool = False,
) -> Search:
    """Descend from the guess, and from the best simple plans that differ.

    If no simple plan keeps the constraints and the first start fails, `toward_limits` may say why by
    raising, or give starts that are more likely to work.
    """
    search = new_search(job)
    if job.may_scout and not guess and (attempt := scouted_optimum(job)):
        search.found, search.knots = [attempt], attempt.knots
        return search
    search.may_stall = may_stall
    starts, own = _simple_starts(job), [Start(job, guess)] if guess else []
    if toward_limits and job.problem.constraints and job.trials[0].survey.best_feasible is None:
        simple = list(starts)
        search.start_from([*own, *simple][0], tries=1)
        is_met = search.found and not _is_strained(search.found[0])
        starts = iter(simple[not guess :] if is_met else [*toward_limits(job), *own, *simple])
    elif own:
        search.start_from(own[0], tries=1)
    fewest = FREE_STARTS if job.problem.form.free else FEWEST_STARTS
    for count in itertools.count():
        needed = fewest - 1 if job.spent > DEAR else MOST_STARTS if search.failures else fewest
        agreed = len(search.found) == 1 and count - len(search.failures) >= needed
        if agreed or (job.is_unique and search.found) or (count and search.is_exhausted):
            break
        if (start := next(starts, None)) is None:
            break
        search.start_from(start, 1 if search.found else TRIES)
    search.may_stall = False
    return search


def _simple_starts(job: Job) -> Iterator[Start]:
    """Each trial's best plan comes before the next best of a better trial."""
    given = 0
    if job.is_unique and not job.problem.constraints:  # One most likely serves, so the rest can wait.
        given = 1
        yield Start(job, job.survey.plan(0))
    ranked = [
        (2 * j + k, j, Start(trial, trial.survey.plan(plan)))
        for k, trial in enumerate(job.trials)
        for j, plan in enumerate(trial.survey.starts()[:MOST_STARTS])
    ]
    yield from (start for *_, start in sorted(ranked, key=lambda each: each[:2])[given:MOST_STARTS])


def _is_strained(attempt: Attempt) -> bool:
    """A constraint that is just out of reach can be met by the mesh's own error, at an enormous price."""
    worth = np.abs(attempt.point.prices) * attempt.job.survey.g_size
    return bool(worth.max() > STRAINED * max(attempt.job.survey.cost_size, abs(attempt.cost)))


def _identical(a: Attempt, b: Attempt) -> bool:
    return np.array_equal(a.knots, b.knots) and abs(a.cost - b.cost) <= 1e-12 * abs(a.cost)


def same_optimum(a: Attempt, b: Attempt) -> bool:
    """Whether their J agree, and each one's H is as high under the other's controls, within their errors."""
    if _identical(a, b):
        return True
    within = (
        a.mesh_error + b.mesh_error + CELL_ERROR * abs(a.cost) * (a.layout.has_cells or b.layout.has_cells)
    )
    if free := a.job.problem.form.free:
        gaps = (
            abs(each - b.job.problem.form.free[name]) / (each.scale or 1.0) for name, each in free.items()
        )
        return abs(a.cost - b.cost) <= max(within, a.aim) and max(gaps) <= SAME_DECISION
    return abs(a.cost - b.cost) <= within and max(_loss(a, b), _loss(b, a)) <= max(within, a.aim)


def _loss(own: Attempt, other: Attempt) -> float:
    """|∫ H(own controls) - H(the other's) dt|, along its own path."""
    problem, rule, knots = own.job.problem, gauss(4), merge_times(own.knots, other.knots)
    form, t = (
        (problem if own.multipliers is None else relaxed(problem, own.multipliers.values)).form,
        times_at(rule.nodes, knots),
    )
    u = np.stack([with_densities(each.u, own.multipliers)(t) for each in (own, other)], axis=1)
    H = form.system.hamiltonian(u.shape[1:], [t], own.x(t), u, form.p_between(knots), own.lam(t))[0][0]
    return abs(float(rule.weights @ (H[0] - H[1]) @ np.diff(knots)))
