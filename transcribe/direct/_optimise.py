"""One optimisation on one mesh: IPOPT finds the optimum, and Newton's method finishes it."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..numerics import Piecewise, apply, merge_times, radau, time_left
from ..problem import parabolic_controls
from ._attempt import Attempt, Stopped, attempt_at
from ._freedom import freedom_of
from ._ipopt import BRIEF_SEARCH, CAUTIOUS_SEARCH, FINISH, NEARBY, PATIENT, SEARCH, Result, Stage, run_ipopt
from ._job import Job
from ._layout import Layout
from ._mesh import spread
from ._multipliers import with_least_multipliers
from ._newton import is_faded, run_newton
from ._next_mesh import required_times
from ._program import Iterate, Program
from ._progress import show_progress
from ._scales import Scales, optimum_scales, start_scales
from ._scheme import Point, Scheme
from ._slide import can_slide, first_prices, settle, slide
from ._starts import simulate_plan

FAR = 1e-4  # of J: after a mesh with a larger error, the next is hardly the last
FAR_IF_PLAIN = 1e-6  # a plain mesh gains less on the one before
LOW_BARRIER = 1e-8
DRIFT = 1e-4  # of J: more than a finer mesh usually loses
NOTHING = 1e-20  # scaled: a plan that is smaller throughout is rounding, around a state of rest
BESIDE = 0.1  # of each state and costate, in the mean
SMALL = 10_000  # nonzeros, up to which a Newton step that fails costs next to nothing
WALKS = 60  # meshes on which free numbers may go from one trust region to the next
STRIDE = 4  # the factor by which each further step in one direction is longer
HUGE = 100_000  # nonzeros, beyond which pivoting around path constraints makes LU far slower than IPOPT


def from_plan(
    job: Job,
    scheme: Scheme,
    layout: Layout,
    start: Point,
    known: list[Attempt],
    *,
    in_logs: bool,
    may_slide: bool,
) -> Attempt:
    """The optimum that lies downhill from a simulated plan. It may be one that is `known` already."""
    program = _program(job, scheme, layout, start_scales(job.survey, start, in_logs=in_logs), start)
    slides = can_slide(program)
    at = first_prices(program, program.pack()) if slides else program.pack()
    settled, steps = settle(program, at)
    job.count(program, "newton_steps", steps)
    if settled and slides and may_slide and not job.is_unique:
        settled, steps = slide(program, settled)
        job.count(program, "newton_steps", steps)
        if known and (reached := _reached(program.unpack(settled).point, known)):
            return reached
    return _walked(_by_ipopt(job, program, settled or at, finish=False))


def from_optimum(job: Job, point: Point) -> Attempt:
    """IPOPT's own, from one that the compiled solver has found."""
    program = _program(job, job.scheme, job.layout, start_scales(job.survey, point, in_logs=False), point)
    return _by_ipopt(job, program, program.pack(), finish=False)


def beside_plan(near: Attempt, plan: Piecewise) -> Attempt:
    """The optimum right beside a plan that is like the attempt's. A full barrier would forget the plan."""
    job, scheme = near.job, near.scheme
    start = simulate_plan(job, scheme, plan, near.knots)._replace(prices=near.point.prices)
    scales = start_scales(job.survey, start, in_logs=job.survey.spans_decades)
    program = _program(job, scheme, near.layout, scales, start)
    at = settle(program, program.pack())[0] or program.pack()
    # Under a concave cost even a slight barrier is dear, since it lifts each level off its bound.
    if (found := _by_newton(job, program, at)) and found.cost < near.cost:
        return found
    result = _run(job, program, NEARBY, at)
    if not result.converged:
        raise Stopped(f"IPOPT stopped with the status {result.status}")
    return _finished(job, program, result)


def _reached(point: Point, known: list[Attempt]) -> Attempt | None:
    """The optimum beside which a slide has come to rest. Where H is a parabola in the controls, the states
    and costates fix them.
    """
    for attempt in known:
        other, is_fixed = attempt.point, all(parabolic_controls(attempt.job.problem.form.system))
        if (
            is_fixed
            and np.array_equal(other.knots, point.knots)
            and all(
                (np.abs(a - b).sum(axis=(1, 2)) <= BESIDE * np.abs(b).sum(axis=(1, 2))).all()
                for a, b in ((point.x, other.x), (point.lam, other.lam))
            )
        ):
            return attempt
    return None


def on_mesh(
    attempt: Attempt,
    knots: Array,
    layout: Layout,
    job: Job | None = None,
    scheme: Scheme | None = None,
    margins: Array | None = None,
) -> Attempt:
    """The optimum near the attempt's, on other knots. By default the job and the scheme are its own.

    If the job has another horizon, the attempt is stretched to it.
    """
    return _walked(_on_mesh(attempt, knots, layout, job or attempt.job, scheme or attempt.scheme, margins))


def carried(near: Attempt, job: Job) -> tuple[Array, Layout]:
    """The attempt's knots and layout, for a job with other numbers."""
    stretch, layout, breaks = job.problem.horizon / near.knots[-1], near.layout, job.problem.form.breaks
    edges = stretch * layout.edges
    is_pinned = np.isin(layout.edges, near.job.problem.form.breaks)
    edges[is_pinned] = breaks[np.abs(breaks[:, None] - edges[is_pinned]).argmin(axis=0)]
    if not job.periods and not (np.diff(edges) > 0).all():
        raise Stopped("the arcs do not fit between the breaks")
    layout = job.layout if job.periods else replace(layout, edges=edges, travel=stretch * layout.travel)
    knots = merge_times(required_times(job, layout), stretch * near.knots)
    if len(knots) > len(near.knots):  # Few sizes of mesh are ever built.
        knots = spread(knots, np.full(len(knots) - 1, 0.9), required_times(job, layout))
    return knots, layout


def _walked(best: Attempt) -> Attempt:
    """On from one trust region of the free numbers to the next, for as long as one holds the optimum back."""
    stride = 1.0
    with contextlib.suppress(Stopped, ProblemError):
        for _ in range(WALKS):
            if (pull := best.pull) is None or best.job.spent > 2:
                break
            free = best.job.problem.form.free
            job = best.job.at(
                {k: v + stride * step for (k, v), step in zip(free.items(), pull.step, strict=True)}
            )
            found = _on_mesh(best, *carried(best, job), job, best.scheme, None)
            turns_back = found.pull is not None and (found.pull.step * pull.step < 0).any()
            if not turns_back or found.cost < best.cost - best.aim / 100:
                best, stride = found, 1.0 if turns_back else STRIDE * stride
            elif stride > 1:
                stride = 1.0
            else:  # J has a corner here, as where the horizon meets a jump.
                best.job.tally.attempts.append(
                    best := replace(best, bias=max(best.bias - pull.gain, 0), pull=None)
                )
    return best


def _on_mesh(
    attempt: Attempt, knots: Array, layout: Layout, job: Job, scheme: Scheme, margins: Array | None
) -> Attempt:
    point = attempt.moved_to(scheme, knots * (attempt.knots[-1] / knots[-1]))._replace(knots=knots)
    g_size = attempt.constraints.size if job.problem.constraints else np.empty(0)
    scales = optimum_scales(job.survey, point, attempt.cost, attempt.estimate.unit, g_size)
    program = replace(_program(job, scheme, layout, scales, point), margins=margins)
    at = program.pack()
    if _newton_may_start(program) and (found := _by_newton(job, program, at)):
        return found
    if can_slide(program):
        return _by_ipopt(job, program, at, finish=True)
    if (result := _run(job, program, _onward(program, attempt.estimate.error / scales.cost), at)).converged:
        return _finished(job, program, result)
    if layout.is_read:  # They were misread, and a longer run will not mend that.
        raise Stopped(f"IPOPT stopped with the status {result.status}")
    # An epidemic that is held far down can slip below zero, where its growth pays. In logarithms it cannot.
    if job.survey.spans_decades and (program.unpack(result.at).point.x[job.survey.positive] < 0).any():
        with contextlib.suppress(Stopped):
            return _in_logs(job, program)
    try:
        found = _by_ipopt(job, program, at, finish=False)
    except Stopped:
        if job.spent < 1 and (result := _run(job, program, PATIENT, result.at)).converged:
            return _finished(job, program, result)
        raise
    # The higher barrier may have led into a worse basin, and then the lower one gets more time.
    has_drifted = found.cost > attempt.cost + attempt.mesh_error + DRIFT * abs(attempt.cost)
    if has_drifted and job is attempt.job and (result := _run(job, program, PATIENT, result.at)).converged:
        return min(found, _finished(job, program, result), key=lambda each: each.cost)
    return found


def _in_logs(job: Job, program: Program) -> Attempt:
    """From the start's controls, since its states are known only to their old scale."""
    knots, scheme = program.start.knots, program.scheme
    plan = Piecewise(knots, apply(radau(scheme.degree).fit, program.start.u))
    start = simulate_plan(job, scheme, plan, knots)
    scales = start_scales(job.survey, start, in_logs=True)
    logs = replace(_program(job, scheme, program.layout, scales, start), margins=program.margins)
    return _by_ipopt(job, logs, logs.pack(), finish=False)


def _onward(program: Program, error: float) -> Stage:
    """The run that follows a mesh with this error, as a share of J."""
    if not (program.layout.is_plain or program.layout.has_cells):
        return NEARBY if error > FAR else FINISH
    stage = NEARBY if error > FAR_IF_PLAIN else FINISH
    # On a fine mesh the usual barrier adds up to far more than the error, and the start is forgotten.
    return stage._replace(barrier=LOW_BARRIER) if error < LOW_BARRIER * 30 * program.box.shape[1] else stage


def _newton_may_start(program: Program) -> bool:
    """On a new mesh a path constraint acts at other nodes, which Newton's method rarely finds by itself."""
    return not (program.start.masses.any() and program.nlp.nonzeros > SMALL)


def _program(job: Job, scheme: Scheme, layout: Layout, scales: Scales, start: Point) -> Program:
    time_left()
    job.tally.counts["meshes"] += 1
    freedom = freedom_of(job.problem, job.steps, start.knots, job.survey.g_size)
    return Program(job.problem, scheme, layout, scales, start, job.survey.inert, freedom=freedom)


def _by_ipopt(job: Job, program: Program, at: Iterate, *, finish: bool) -> Attempt:
    search = BRIEF_SEARCH if job.is_unique and not job.ipopt else SEARCH
    rough = _run(job, program, search if can_slide(program) else CAUTIOUS_SEARCH, at)
    if not rough.converged:
        raise Stopped(
            f"IPOPT stopped with the status {rough.status}", attempt_at(job, program, rough.at, math.inf)
        )
    if attempt := _by_newton(job, program, rough.at) or _past_the_barrier(job, program, rough.at):
        return attempt
    if not finish:
        return _unfinished(job, program, rough)
    # Newton's method fails on a degenerate optimum, and IPOPT has to go all the way.
    fine = _run(job, program, FINISH, rough.at)
    if fine.converged:
        return _finished(job, program, fine)
    return _unfinished(job, program, rough)


def _by_newton(job: Job, program: Program, at: Iterate) -> Attempt | None:
    if program.start.masses.size and program.nlp.nonzeros > HUGE:
        return None
    found, steps = run_newton(program, with_least_multipliers(program, at), program.box)
    job.count(program, "newton_steps", steps)
    return _kept(job, program, found, 0.0) if found else None


def _past_the_barrier(job: Job, program: Program, at: Iterate) -> Attempt | None:
    """Late in a discounted horizon, IPOPT's barrier outweighs J and sets the controls. A slide is blind to
    the discount, and brings them near enough for Newton's method.
    """
    if not can_slide(program):
        return None
    settled, steps = settle(program, at)
    job.count(program, "newton_steps", steps)
    if not settled or not is_faded(program.nlp, settled.y):
        return None
    settled, steps = slide(program, settled)
    job.count(program, "newton_steps", steps)
    return _by_newton(job, program, settled)


def _run(job: Job, program: Program, stage: Stage, at: Iterate) -> Result:
    # A constraint may keep the states where the equations have a value.
    if stage.slack and job.survey.leaves_room:
        stage = stage._replace(slack=0.0)
    result = run_ipopt(program, stage, at, job.ipopt)
    job.count(program, "iterations", result.iterations)
    job.tally.stalls += result.iterations >= stage.iterations or not result.converged
    return result


def _finished(job: Job, program: Program, result: Result) -> Attempt:
    return _by_newton(job, program, result.at) or _unfinished(job, program, result)


def _unfinished(job: Job, program: Program, result: Result) -> Attempt:
    """IPOPT's own point, charged for the barrier's bias."""
    return _kept(job, program, result.at, result.gap * program.scales.cost)


def _kept(job: Job, program: Program, at: Iterate, bias: float) -> Attempt:
    if np.abs(at.w).max() < NOTHING:
        at = Iterate(0 * at.w, at.y)
    attempt = attempt_at(job, program, at, bias)
    job.tally.attempts.append(attempt)
    show_progress(
        job.spent, lambda: f"J = {job.problem.form.equations.sign * attempt.cost:.8g} ± {attempt.error:.0e}"
    )
    return attempt
