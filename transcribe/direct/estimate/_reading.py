"""From the point at which a program stopped to an attempt, under the numbers that it chose."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._errors import ProblemError, finite_number
from ...numerics import merge_times, nearest
from ...problem import Pull, jumps_along
from .._context import Status
from .._job import Job
from ..transcription._program import Iterate, Outcome, Program
from ._attempt import Attempt, Stopped
from ._functions import functions_of
from ._multipliers import price, with_shut_multipliers, with_smooth_multipliers

LINKED = 0.02  # times √tol: the share of the horizon that a delayed plan's knots may slide
STRETCHED = 1e-2  # the slide that it counts for, if one interval changes by its own width
SNAP = 1e-9  # of the horizon: a knot that has followed a break this closely is on it


@np.errstate(all="ignore")
def attempt_at(job: Job, program: Program, at: Iterate, bias: float, status: Status) -> Attempt:
    """The program's point as functions of time."""
    at = with_shut_multipliers(program, with_smooth_multipliers(program, at)) if bias < math.inf else at
    outcome, pull = program.unpack(at), None
    if program.freedom:
        job, outcome, pull = _at_decisions(job, program, outcome)
        bias += pull.gain if pull else 0
    problem, point, running = job.problem, outcome.point, outcome.integrals[0]
    # Spreading a spike shifts it a little, which a level would feel and need not risk.
    functions, measures = functions_of(problem, program.scheme, point, spreads=not outcome.layout.stepwise)
    cost = float(running.sum() + problem.form.final(point.x[:, -1, -1])[0])
    if problem.form.written.jumps:
        cost += float(jumps_along(problem, functions.x).forward()[1].sum())
    running, slackness = price(problem, outcome, measures) if measures else (running, 0 * running)
    parts = *functions, running, slackness
    return Attempt(
        job, program.scheme, point, outcome.layout, *parts, cost, bias, pull, status, job.context.start
    )


def _at_decisions(job: Job, program: Program, outcome: Outcome) -> tuple[Job, Outcome, Pull | None]:
    """The job with the numbers that were chosen, and the outcome with its knots on that job's times."""
    assert program.freedom is not None
    try:
        chosen = zip(job.problem.form.free, outcome.decisions, strict=True)
        job = job.at({name: finite_number(name, value) for name, value in chosen})
        required = merge_times(job.periods or job.problem.form.breaks, job.problem.form.breaks)
    except ProblemError as error:
        raise Stopped(
            f"the free numbers went where the problem has no meaning. {error}".rstrip(".")
        ) from None
    knots, layout = outcome.point.knots.copy(), outcome.layout
    edges, places = nearest(knots, layout.edges), nearest(knots, required)
    gaps = np.abs(knots[places] - required) / required[-1]
    knots[places[gaps < SNAP]], knots[-1] = required[gaps < SNAP], required[-1]
    if not (np.diff(knots) > 0).all():
        raise Stopped("the mesh could not follow the free numbers")
    least = job.options.tol * job.cost_floor / 100
    pull = program.freedom.pull(outcome.decisions, outcome.slopes, outcome.pressures, least)
    if pull is None and gaps.max() >= SNAP:  # A break has moved along a curve, or come in past the horizon.
        pull = Pull(0 * outcome.decisions, gaps.max() * program.scales.cost)
    change = outcome.decisions - program.freedom.values
    moved = program.freedom.motions @ change
    slid = max(
        np.abs(moved).max() / knots[-1],
        STRETCHED * np.abs(np.diff(moved) / np.diff(program.start.knots)).max(),
    )
    if pull is None and program.delayed and slid > LINKED * math.sqrt(job.options.tol):
        # The links follow the knots only to second order.
        pull = Pull(
            0 * change,
            min(slid / STRETCHED, 1) ** 2 * program.scales.cost,
            slid=change * program.freedom.motions.any(axis=0),
        )
    point, layout = outcome.point._replace(knots=knots), replace(layout, edges=knots[edges])
    return job, outcome._replace(point=point, layout=layout), pull
