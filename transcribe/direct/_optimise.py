"""One optimisation on one mesh: IPOPT finds the optimum, and Newton's method finishes it."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ._attempt import Attempt, Stopped, attempt_at
from ._ipopt import CAUTIOUS_SEARCH, FINISH, SEARCH, Result, Stage, run_ipopt
from ._job import Job
from ._layout import Layout
from ._newton import run_newton
from ._program import Iterate, Program
from ._scales import scales_of
from ._slide import can_slide, first_prices, settle, slide


def from_start(job: Job, program: Program) -> Attempt:
    """The optimum that lies downhill from a simulated plan."""
    job.work["meshes"] += 1
    slides = can_slide(program)
    at = first_prices(program, program.pack()) if slides else program.pack()
    settled, steps = settle(program, at)
    job.work["newton_steps"] += steps
    if settled and slides and not job.is_unique:
        settled, steps = slide(program, settled)
        job.work["newton_steps"] += steps
    return _by_ipopt(job, program, settled or at)


def from_optimum(job: Job, program: Program) -> Attempt:
    """The optimum near one of another mesh or layout."""
    job.work["meshes"] += 1
    at = program.pack()
    if attempt := _by_newton(job, program, at):
        return attempt
    if not can_slide(program) and (result := _run(job, program, FINISH, at)).converged:
        return _by_newton(job, program, result.at) or _unfinished(job, program, result)
    return _by_ipopt(job, program, at)


def on_mesh(attempt: Attempt, knots: Array, job: Job, layout: Layout) -> Attempt:
    """The job's optimum on `knots`, starting from the attempt."""
    form, point = job.problem.form, attempt.moved_to(job.scheme, knots)
    u = np.maximum(
        np.abs(point.u).max(axis=(1, 2)), np.minimum(attempt.estimate.unit.ravel(), form.upper - form.lower)
    )
    size = max(abs(attempt.cost), float(np.abs(point.lam * point.x).max())) or 1.0
    return from_optimum(
        job, Program(job.problem, job.scheme, layout, scales_of(job.problem, point, u, size), point)
    )


def _by_ipopt(job: Job, program: Program, at: Iterate) -> Attempt:
    rough = _run(job, program, SEARCH if can_slide(program) else CAUTIOUS_SEARCH, at)
    if not rough.converged:
        last = None if job.problem.constraints else _unfinished(job, program, rough)
        raise Stopped(f"IPOPT stopped with the status {rough.status}", last)
    if attempt := _by_newton(job, program, rough.at):
        return attempt
    # Newton's method fails on a degenerate optimum, and IPOPT has to go all the way.
    fine = _run(job, program, FINISH, rough.at)
    if fine.converged:
        return _by_newton(job, program, fine.at) or _unfinished(job, program, fine)
    attempt = _unfinished(job, program, rough)
    if fine.status == "Infeasible_Problem_Detected" and attempt.error > 1e-2 * program.scales.cost:
        raise Stopped(f"IPOPT stopped with the status {fine.status}")
    return attempt


def _by_newton(job: Job, program: Program, at: Iterate) -> Attempt | None:
    found, steps = run_newton(program, at, program.box)
    job.work["newton_steps"] += steps
    return attempt_at(job, program, found) if found else None


def _run(job: Job, program: Program, stage: Stage, at: Iterate) -> Result:
    result = run_ipopt(program, stage, at, job.ipopt)
    job.work["iterations"] += result.iterations
    return result


def _unfinished(job: Job, program: Program, result: Result) -> Attempt:
    """IPOPT's own point, charged for the barrier's bias."""
    return attempt_at(job, program, result.at, result.gap * program.scales.cost)
