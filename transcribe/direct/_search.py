"""The local optima of a problem, from several starts on coarse meshes."""

from __future__ import annotations

import numpy as np

from .._proof import is_proved_unique
from .._types import Array
from ._attempt import Attempt, Job, Stopped, optimise, scales_of
from ._mesh import MAX_INTERVALS, spread
from ._refine import next_mesh, refine
from ._starts import Plan, Range, control_range, first_plans, further_plans, simulate_plan

ROUGH = 1e-2  # with a larger error in J, an optimum may be an artefact of its mesh


def descend(job: Job, plan: Plan, span: Range, limit: int) -> Attempt:
    """The local optimum that lies downhill from a plan, roughly."""
    problem, knots = job.problem, job.problem._pieces
    job.work["starts"] += 1
    u = np.maximum(np.abs(span.lowest), np.abs(span.highest))
    failures = 0
    for _ in range(8):
        point = simulate_plan(job, plan, knots, limit)
        try:
            attempt = optimise(job, point, scales_of(problem, point, u, span.cost), cold=True)
        except Stopped:
            if (failures := failures + 1) == 3:
                raise
            knots = spread(point.knots, np.full(len(point.knots) - 1, 2.0), problem._breaks)
            continue
        if attempt.error <= ROUGH * max(span.cost, abs(attempt.cost)):
            return attempt
        knots = next_mesh(attempt, settled=True)
    raise Stopped("no mesh gave a meaningful optimum; the cost may be unbounded", attempt)


def local_optima(job: Job, guess: Plan | None = None) -> list[Attempt]:
    """The distinct optima that the starts lead to, roughly, best first."""
    problem = job.problem
    span, unique = control_range(problem), is_proved_unique(problem)
    found: list[Attempt] = []
    failures: list[Stopped] = []

    def try_each(plans: list[Plan]) -> None:
        for plan in plans:
            if unique and found:
                return
            # A start that needs a far finer mesh than an optimum did sits on an unstable equilibrium.
            limit = min(max(64, 16 * len(found[0].knots)), MAX_INTERVALS) if found else MAX_INTERVALS
            try:
                attempt = descend(job, plan, span, limit)
            except Stopped as stop:
                failures.append(stop)
                continue
            if not any(same_optimum(attempt, other) for other in found):
                found.append(attempt)

    try_each(([guess] if guess else []) + first_plans(problem, span))
    if len(found) != 1 or failures:
        try_each(further_plans(problem, span))
    if not found:
        raise failures[0]
    return sorted(found, key=lambda attempt: attempt.cost)


def same_optimum(a: Attempt, b: Attempt) -> bool:
    if np.array_equal(a.knots, b.knots) and abs(a.cost - b.cost) <= 1e-12 * max(1, abs(a.cost)):
        return True
    if abs(a.cost - b.cost) > a.error + b.error:
        return False
    t: Array = (np.arange(64) + 0.5) * (a.knots[-1] / 64)
    apart = np.abs(a.trajectory.u(t) - b.trajectory.u(t)) / a.estimate.unit[:, 0, 0]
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
