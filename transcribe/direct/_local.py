"""A local solve on one mesh: IPOPT finds the optimum, and Newton's method finishes it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..accuracy import ErrorReport
from ..numerics import TIME_RAN_OUT, OutOfTime, merge_times, nearest, spread, time_left
from ..problem import freedom_of, parabolic_controls
from ._context import Status
from ._job import Job
from ._options import Mechanism
from .estimate._attempt import Attempt, Stopped
from .estimate._reading import attempt_at
from .mesh._next_mesh import required_times
from .mesh._summits import summits_of
from .nlp._descent import can_descend, descend, first_prices, settle
from .nlp._ipopt import BRIEF_SEARCH, CAUTIOUS_SEARCH, NEARBY, SEARCH, Result, Run, finishing, run_ipopt
from .nlp._newton import CONVERGED, is_faded, run_newton
from .transcription._layout import Layout
from .transcription._program import Iterate, Program
from .transcription._scales import Scales, optimum_scales, start_scales
from .transcription._scheme import Point, Scheme

T = TypeVar("T")
FAR = 1e-4  # of J: after a mesh with a larger error, the next is hardly the last
FAR_IF_PLAIN = 1e-6  # a plain mesh gains less on the one before
LOW_BARRIER = 1e-8
NOTHING = 1e-20  # scaled: a plan that is smaller throughout is rounding, around a state of rest
BESIDE = 0.1  # of each state and costate, in the mean
SMALL = 10_000  # nonzeros, up to which a Newton step that fails costs next to nothing
WALKS = 60  # meshes on which free numbers may go from one trust region to the next
STRIDE = 4  # the factor by which each further step in one direction is longer
SLIVER = 1e-7  # of the horizon: knots that a closing gap has pressed so near together become one
BUILDING = 10  # factorisations: the work of building an NLP that serves one mesh
UNKNOWN = ErrorReport(*[math.nan] * len(ErrorReport._fields))
HUGE = 100_000  # nonzeros, beyond which pivoting around path constraints makes LU far slower than IPOPT


def first_program(job: Job, scheme: Scheme, layout: Layout, start: Point, *, in_logs: bool) -> Program:
    return _program(job, scheme, layout, start_scales(job.screening, start, in_logs=in_logs), start)


def from_afar(job: Job, program: Program, known: list[Attempt], *, is_damped: bool) -> Attempt:
    """The optimum that lies downhill from a simulated plan. It may be one that is `known` already."""

    def optimise() -> Attempt:
        descends = can_descend(program)
        at = first_prices(program, program.pack()) if descends else program.pack()
        settled = _counted(job, program, settle(program, at))
        may_stray = descends and is_damped and not job.is_unique
        if settled and may_stray and job.options.uses(Mechanism.DAMPED_DESCENT):
            settled = _counted(job, program, descend(program, settled))
            if known and (reached := _reached(program.unpack(settled).point, known)):
                return reached
        return _by_ipopt(job, program, settled or at, finish=False)

    return _climbed(_walked(_traced(job, program, optimise)))


def beside(near: Attempt, start: Point) -> Attempt:
    """The optimum right beside a plan that is like the attempt's. A full barrier would forget the plan."""
    job, start = near.job, start._replace(prices=near.point.prices)
    program = first_program(job, near.scheme, near.layout, start, in_logs=job.screening.spans_decades)

    def optimise() -> Attempt:
        at = settle(program, program.pack())[0] or program.pack()
        # Under a concave cost even a slight barrier is dear, since it lifts each level off its bound.
        if (found := _by_newton(job, program, at)) and found.cost < near.cost:
            return found
        return _finished(job, program, _run(job, program, NEARBY, at))

    return _traced(job, program, optimise)


def _traced(job: Job, program: Program, optimise: Callable[[], Attempt]) -> Attempt:
    """Each local solve is a row of the trace, however it ends."""
    record = partial(job.context.record, job.label, len(program.start.knots) - 1)
    try:
        found = optimise()
    except Stopped as stop:
        record(stop.status, math.nan, UNKNOWN, str(stop))
        raise
    except OutOfTime:
        record(Status.OUT_OF_WORK, math.nan, UNKNOWN, TIME_RAN_OUT)
        raise
    note = ", ".join(f"{name} = {value:.6g}" for name, value in found.job.problem.form.free.items())
    record(found.status, job.sign * found.cost, found.errors, note)
    return found


def _reached(point: Point, known: list[Attempt]) -> Attempt | None:
    """The optimum beside which a descent has come to rest. Where H is a parabola in the controls, the states
    and costates fix them.
    """
    for attempt in known:
        other, is_fixed = attempt.point, all(parabolic_controls(attempt.job.problem.form.system))
        if is_fixed and np.array_equal(other.knots, point.knots):
            ours, theirs = np.vstack([point.x, point.lam]), np.vstack([other.x, other.lam])
            if (np.abs(ours - theirs).sum(axis=(1, 2)) <= BESIDE * np.abs(theirs).sum(axis=(1, 2))).all():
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
    found = _walked(_on_mesh(attempt, knots, layout, job or attempt.job, scheme or attempt.scheme, margins))
    return _climbed(found) if margins is None else found


def _climbed(best: Attempt) -> Attempt:
    """On to higher peaks of H, for as long as J gains. IPOPT keeps a control on the peak where it starts."""
    job = best.job
    if best.layout.is_read or best.layout.has_cells or all(parabolic_controls(job.problem.form.system)):
        return best
    for _ in range(job.options.needle_rounds):
        if not job.context.has_work or not (
            job.periods or best.estimate.far > max(best.aim, best.error / 10)
        ):
            break
        for u in best.needle_variations():
            with contextlib.suppress(Stopped):
                job.context.note("H has a higher peak")
                found = _on_mesh(best, best.knots, best.layout, best.job, best.scheme, None, u)
                if found.cost < best.cost - best.aim / 100 and job.options.uses(Mechanism.NEEDLES):
                    break
        else:
            break
        best = found
    return best


def _carried(near: Attempt, job: Job) -> tuple[Array, Layout]:
    """The attempt's knots and layout, for a job with other numbers."""
    stretch, layout, breaks = job.problem.horizon / near.knots[-1], near.layout, job.problem.form.breaks
    edges = stretch * layout.edges
    is_pinned = np.isin(layout.edges, near.job.problem.form.breaks)
    edges[is_pinned] = breaks[np.abs(breaks[:, None] - edges[is_pinned]).argmin(axis=0)]
    if not job.periods and not (np.diff(edges) > 0).all():
        raise Stopped("the arcs do not fit between the breaks")
    layout = job.layout if job.periods else replace(layout, edges=edges, travel=stretch * layout.travel)
    required, kept = required_times(job, layout), stretch * near.knots
    # The echoes of a delay take the places of the knots that stood for them.
    repeated = np.setdiff1d(required, merge_times(layout.edges, breaks))
    knots = merge_times(required, np.delete(kept, nearest(kept, repeated)), SLIVER)
    # Few sizes of mesh are ever built. Under delays each mesh is built afresh, whatever its size.
    if len(knots) != len(near.knots) and not len(repeated):
        knots = spread(knots, np.full(len(knots) - 1, 0.9), required_times(job, layout))
    return knots, layout


def _walked(best: Attempt) -> Attempt:
    """On from one trust region of the free numbers to the next, for as long as one holds the optimum back."""
    stride = 1.0
    moves: list[tuple[Array, Array]] = []
    with contextlib.suppress(Stopped, ProblemError):
        for _ in range(WALKS):
            if (pull := best.pull) is None or not best.job.context.has_work:
                break
            names, values = zip(*best.job.problem.form.free.items(), strict=True)
            moves = [*moves[-len(names) :], (np.array(values), pull.slid)] if pull.slid is not None else []
            job = best.job.at(
                dict(zip(names, values + stride * pull.step + _onward_from(moves), strict=True))
            )
            is_on_a_limit = pull.step.any() and job is best.job
            found = best if is_on_a_limit else _on_mesh(best, *_carried(best, job), job, best.scheme, None)
            turns_back = found.pull is not None and (found.pull.step * pull.step < 0).any()
            # J may step up where a jump of the states passes another.
            may_step = bool(pull.step.any() and job.problem.form.written.jumps)
            is_worse = (
                may_step and found.cost - found.error > best.cost + best.mesh_error - pull.gain + best.aim
            )
            if not (is_on_a_limit or turns_back or is_worse) or found.cost < best.cost - best.aim / 100:
                best, stride = found, 1.0 if turns_back or not pull.step.any() else STRIDE * stride
            elif stride > 1:
                stride = 1.0
            else:  # J has a kink here, as where the horizon meets a jump.
                best = replace(best, bias=max(best.bias - pull.gain, 0) + pull.left, pull=None)
    return best


def _onward_from(moves: list[tuple[Array, Array]]) -> Array | float:
    """Under delays each solve takes the free numbers only part of the way, so Anderson's method goes on.

    Each move holds where the numbers ended, and by how much they had slid.
    """
    if len(moves) < 2:
        return 0.0
    ends, slides = (np.array(part).T for part in zip(*moves, strict=True))
    step: Array = -np.diff(ends) @ np.linalg.lstsq(np.diff(slides), slides[:, -1], rcond=1e-3)[0]
    if (step + (last := slides[:, -1])) @ last <= 0:  # It would undo the whole of a move that went downhill.
        return 0.0
    return step / max(1.0, np.abs(step).max() / (STRIDE * np.abs(last).max()))


def _on_mesh(
    attempt: Attempt,
    knots: Array,
    layout: Layout,
    job: Job,
    scheme: Scheme,
    margins: Array | None,
    u: Array | None = None,
) -> Attempt:
    point = attempt.moved_to(scheme, knots * (attempt.knots[-1] / knots[-1]))._replace(knots=knots)
    point = point if u is None else point._replace(u=u)
    g_size = attempt.constraints.size if job.problem.constraints else np.empty(0)
    scales = optimum_scales(job.screening, point, attempt.cost, attempt.estimate.unit, g_size)
    program = replace(_program(job, scheme, layout, scales, point), margins=margins)
    return _traced(job, program, partial(_from_nearby, job, program, attempt))


def _from_nearby(job: Job, program: Program, attempt: Attempt) -> Attempt:
    """By the cheapest method that succeeds: Newton's, IPOPT with a low barrier, or IPOPT with a high one."""
    at = program.pack()
    # On a new mesh a path constraint acts at other nodes, which Newton's method rarely finds by itself.
    is_hopeless = program.start.mu.any() and program.nlp.nonzeros > SMALL
    if not is_hopeless and (found := _by_newton(job, program, at)):
        return found
    if can_descend(program):
        return _by_ipopt(job, program, at, finish=True)
    run = _onward(job, program, attempt.estimate.error / program.scales.cost)
    result = _run(job, program, run, at)
    # If arcs were misread, another run will not mend that.
    if result.status.has_optimum or program.layout.is_read or not job.options.uses(Mechanism.HIGHER_BARRIER):
        return _resumed(job, program, run, result)
    return _by_ipopt(job, program, at, finish=False)


def _resumed(job: Job, program: Program, run: Run, result: Result) -> Attempt:
    """A run that used up its iterations goes on once, if what it left undone is most of the error."""
    found = _finished(job, program, result)
    if result.iterations < run.iterations or found.bias <= max(found.estimate.error, found.aim):
        return found
    with contextlib.suppress(Stopped):
        again = _finished(job, program, _run(job, program, run, result.at))
        return min(found, again, key=lambda each: each.cost + each.error)
    return found


def _onward(job: Job, program: Program, error: float) -> Run:
    """The run that follows a mesh with this error, as a share of J."""
    if not (program.layout.is_plain or program.layout.has_cells):
        return NEARBY if error > FAR else finishing(job.options.tol)
    run = NEARBY if error > FAR_IF_PLAIN else finishing(job.options.tol)
    # On a fine mesh the usual barrier adds up to far more than the error, and the start is forgotten.
    is_fine = error < LOW_BARRIER * 30 * program.box.shape[1]
    return run._replace(barrier=LOW_BARRIER) if is_fine and job.options.uses(Mechanism.LOW_BARRIER) else run


def _program(job: Job, scheme: Scheme, layout: Layout, scales: Scales, start: Point) -> Program:
    time_left()
    job.context.counts["meshes"] += 1
    g_size = job.screening.g_size
    freedom = freedom_of(job.problem, job.options.steps, start.knots, g_size, summits_of(job.problem, g_size))
    program = Program(job.problem, scheme, layout, scales, start, job.screening.inert, freedom=freedom)
    if program.delayed:
        job.context.spend("", BUILDING, program.nlp.nonzeros)
    return program


def _by_ipopt(job: Job, program: Program, at: Iterate, *, finish: bool) -> Attempt:
    search = BRIEF_SEARCH if job.is_unique and not job.options.ipopt else SEARCH
    rough = _run(job, program, search if can_descend(program) else CAUTIOUS_SEARCH, at)
    if not rough.status.has_optimum:
        raise _failure(rough, attempt_at(job, program, rough.at, math.inf, rough.status))
    if attempt := _by_newton(job, program, rough.at) or _past_the_barrier(job, program, rough.at):
        return attempt
    # Newton's method fails on a degenerate optimum, and IPOPT has to go all the way.
    if finish and (fine := _run(job, program, finishing(job.options.tol), rough.at)).status.has_optimum:
        return _finished(job, program, fine)
    return _unfinished(job, program, rough)


def _by_newton(job: Job, program: Program, at: Iterate) -> Attempt | None:
    if program.start.mu.size and program.nlp.nonzeros > HUGE:
        return None
    # A step that only confirms the last one is too dear on a huge NLP. The error estimate sees what is left.
    tol = max(CONVERGED, math.sqrt(job.options.tol) * (program.nlp.nonzeros > HUGE))
    found = _counted(job, program, run_newton(program, at, program.box, tol=tol))
    return _attempt(job, program, found, 0.0, Status.CONVERGED) if found else None


def _past_the_barrier(job: Job, program: Program, at: Iterate) -> Attempt | None:
    """Late in a discounted horizon, IPOPT's barrier outweighs J and sets the controls. A descent is blind to
    the discount, and brings them near enough for Newton's method.
    """
    if not can_descend(program):
        return None
    settled = _counted(job, program, settle(program, at))
    if not settled or not is_faded(program.nlp, settled.y) or not job.options.uses(Mechanism.DISCOUNT):
        return None
    return _by_newton(job, program, _counted(job, program, descend(program, settled)))


def _counted(job: Job, program: Program, outcome: tuple[T, int]) -> T:
    job.context.spend("newton_steps", outcome[1], program.nlp.nonzeros)
    return outcome[0]


def _run(job: Job, program: Program, run: Run, at: Iterate) -> Result:
    # A constraint may keep the states where the equations have a value.
    if run.slack and job.screening.leaves_room:
        run = run._replace(slack=0.0)
    result = run_ipopt(program, run, at, job.options)
    job.context.spend("iterations", result.iterations, program.nlp.nonzeros)
    job.context.stalls += result.iterations >= run.iterations or not result.status.has_optimum
    return result


def _failure(result: Result, attempt: Attempt | None = None) -> Stopped:
    return Stopped(f"IPOPT stopped with the status {result.word}", attempt, result.status)


def _finished(job: Job, program: Program, result: Result) -> Attempt:
    if not result.status.has_optimum:
        raise _failure(result)
    return _by_newton(job, program, result.at) or _unfinished(job, program, result)


def _unfinished(job: Job, program: Program, result: Result) -> Attempt:
    """IPOPT's own point, charged for the barrier's bias."""
    return _attempt(job, program, result.at, result.gap * program.scales.cost, result.status)


def _attempt(job: Job, program: Program, at: Iterate, bias: float, status: Status) -> Attempt:
    if np.abs(at.w).max() < NOTHING:
        at = Iterate(0 * at.w, at.y)
    return attempt_at(job, program, at, bias, status)
