"""From the optima of a search to the one plan that is returned, with its honest error.

It is the best of the refined optima, the simple plans and the user's guess. Whatever promised a better J
and could not be confirmed widens its error.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import SolveError
from .._types import Mask
from ..numerics import TIME_RAN_OUT, OutOfTime, Piecewise, deadline, merge_times
from ..problem import WIDTHS, constraint_values, has_corners, may_jump, with_chords, without_decisions
from ..solution import Solution
from ._attempt import BETWEEN_NODES, Attempt, Stopped
from ._diagnose import refuse_jumps, refuse_jumps_along
from ._exchanges import after_exchanges, with_near_ties
from ._feasibility import plans_toward_limits
from ._hops import hop, is_rugged
from ._incumbent import better_plan, with_error
from ._job import Job
from ._mesh import halved
from ._next_mesh import required_times
from ._optimise import beside_plan
from ._pulses import convex_controls, in_pulses, plainly_convex_controls
from ._refine import (
    ADEQUATE,
    MAX_MESHES,
    Refined,
    best_attempt,
    merit,
    refine,
    refine_with_new_allowance,
    unrefined,
)
from ._rounding import rounded_job, tightened
from ._search import Stalled, Start, local_optima, same_optimum

DOUBT = 10  # times its error: a coarse optimum that comes this near the best is refined too
RUN_OFF = 2.0  # allowances of work, after which not even a close rival of the best is refined
REACHES = (0.1, 0.02, 0.003)  # widths of rounding: a jump is felt from about that far away
EXCHANGES = 5  # searches among neighbouring stepwise plans, each followed by the optimiser
OVERTIME = 5.0  # seconds past a time limit, after which even the simulation of a simple plan is given up
CREDIBLE = 1e-2  # an optimum that breaks its constraints by less than this share promises its J


class Answer(NamedTuple):
    solution: Solution
    shortfall: str  # why it does not keep the promise, or nothing if it does
    optimum: Attempt | None  # unless the plan is only a simulated one
    others: list[Attempt]  # the coarse optima of the search


class Chords(NamedTuple):
    smooth: Solution | None  # of the problem with chords
    pulsed: Answer | None  # the plan that realises it


def best_answer(job: Job, guess: Piecewise | None, *, must_search: bool = False) -> Answer:
    """Raises Stopped if there is no feasible plan to give.

    Unless it `must_search`, a plan in pulses may be given without an optimum of the problem's own NLP.
    """
    others, chords = list[Attempt](), Chords(None, None)
    is_fixed = not job.problem.form.free  # The stand-ins and the exchanges choose no free numbers.
    plans, may_round = [] if guess is None else [guess], is_fixed and has_corners(job.problem)
    toward_limits = partial(plans_toward_limits, guess=guess)
    try:
        if may_jump(job.problem):
            refuse_jumps(job.problem, *job.survey.path(0))
        if is_fixed and not must_search:
            chords = _on_chords(job, plainly_convex_controls(job), guess, plans)
        if chords.pulsed and _is_adequate(job, chords.pulsed, plans):
            return chords.pulsed
        try:
            search = local_optima(job, guess, toward_limits, may_stall=may_round)
        except Stalled as stall:
            if cornered := _cornered(job, stall.attempt, guess):
                return cornered
            search, may_round = local_optima(job, guess, toward_limits), False
        # Where pulses may be wanted, the hops are made on the problem with chords.
        if is_fixed and is_rugged(search) and convex_controls(job.problem, search.layout) is None:
            hop(search)
        refined = _with_promising(others := search.found, [])
        refined = _with_exchanges(refined, plans) if job.periods and refined and is_fixed else refined
        plans += [stop.attempt.u for stop in search.failures if stop.attempt and is_fixed]
        simulated = better_plan(job, plans, _bar(refined))
        if not is_fixed:
            simulated = better_plan(job.trials[0], [], min(_bar(refined), _cost(simulated))) or simulated
        if simulated and refined and job.spent < 1:
            # A start slid or leapt out of this plan's basin, so it gets a finer mesh and no slide.
            search.turn_to(there := job.at(simulated.decisions))
            search.knots = halved(search.knots, required_times(there, search.layout))
            search.start_from(Start(there, simulated.trajectory.u), may_slide=False)
            refined = _with_promising([each for each in search.found if each not in others], refined)
        if refined and may_jump(job.problem):
            _look_past_jumps(refined[0].best)
        is_unsure = is_fixed and refined and (refined[0].shortfall or len(others) > 1 or search.failures)
        if is_unsure and not chords.smooth:
            chords = _on_chords(job, convex_controls(job.problem, search.layout), refined[0].best.u, plans)
        pulsed = _against_chords(job, chords, refined[0].best) if refined else chords.pulsed
        if pulsed and _cost(pulsed.solution) <= _cost(simulated):
            return pulsed._replace(others=others)
        if refined and refined[0].shortfall and may_round:
            cornered = _cornered(job, refined[0].best, refined[0].best.u)
            if cornered and _beats(job, cornered.solution, refined[0].best):
                return cornered
        reason = "no optimum was found that beats this simple plan" if refined else str(search.failures[0])
        if job.ipopt and not refined:  # The user's own options may be the cause, so this must not pass.
            raise Stopped(reason, best=simulated and with_error(job, simulated))
    except OutOfTime:
        reason, latest = TIME_RAN_OUT, job.tally.attempts[-MAX_MESHES:]
        refined = [Refined(best_attempt(latest), reason)] if latest else []
        if chords.pulsed and _cost(chords.pulsed.solution) < _bar(refined):
            return chords.pulsed._replace(shortfall=reason)
        simulated = None
        with deadline(OVERTIME), contextlib.suppress(OutOfTime):
            simulated = better_plan(job, plans, _bar(refined))
    if simulated and _cost(simulated) < _bar(refined):
        answer = Answer(_judged(job, simulated, refined if is_fixed else []), reason, None, others)
    elif refined and refined[0].best.is_feasible:
        answer = Answer(refined[0].best.solution(), refined[0].shortfall, refined[0].best, others)
    elif refined:
        raise Stopped(f"no plan kept the constraints; {refined[0].shortfall}", refined[0].best)
    else:
        raise Stopped(reason)
    return _doubted(job, answer, refined)


def _judged(job: Job, simulated: Solution, refined: list[Refined]) -> Solution:
    """A plan that beats an optimum by less than its error shares that optimum's prices and lower bound."""
    plan = with_error(job, simulated)
    if not refined or not (best := refined[0].best).is_feasible or not math.isfinite(best.error):
        return plan
    if (above := _cost(simulated) - (best.cost - best.error)) < 0 or above + simulated.error >= plan.error:
        return plan
    with contextlib.suppress(SolveError, OutOfTime):
        priced = with_error(job, simulated, best.solution().trajectory.multipliers)
        return replace(priced, error=min(priced.error, best.error + simulated.error))
    return plan


def _with_exchanges(refined: list[Refined], plans: list[Piecewise]) -> list[Refined]:
    """With the optima that exchanges of periods lead to. The plans on the way join `plans`."""
    for _ in range(EXCHANGES):
        if (plan := after_exchanges(best := refined[0].best)) is None:
            break
        plans.append(plan)
        with contextlib.suppress(Stopped):
            refined = _with_promising([beside_plan(best, plan)], refined)
        if refined[0].best is best:
            break
    return [refined[0]._replace(best=with_near_ties(refined[0].best)), *refined[1:]]


def _on_chords(job: Job, convex: Mask | None, guess: Piecewise | None, plans: list[Piecewise]) -> Chords:
    """The problem with chords has the same best J, and fewer local optima. Its plan joins `plans`."""
    smooth = pulsed = None
    if convex is not None:
        chords = with_chords(job.problem, np.flatnonzero(convex).tolist())
        with _on_a_stand_in(job):
            smooth, _, optimum, _ = best_answer(replace(job, problem=chords, insists=False), guess)
            plans.append(smooth.trajectory.u)
            if plan := in_pulses(job, smooth, optimum, convex, ADEQUATE * abs(smooth.cost) / 2):
                reason = "J improves for as long as the controls switch faster"
                pulsed = _rough_unless_accurate(job, plan, reason)
    return Chords(smooth, pulsed)


def _is_adequate(job: Job, answer: Answer, plans: list[Piecewise]) -> bool:
    plan = answer.solution
    is_near = not answer.shortfall or plan.error <= ADEQUATE * abs(plan.cost)
    return is_near and better_plan(job, plans, _cost(plan) - job.tol * abs(plan.cost)) is None


def _against_chords(job: Job, chords: Chords, best: Attempt) -> Answer | None:
    """The plan in pulses, if it is surely better than the best attempt.

    If pulses promise more than they deliver, the attempt stands, with that promise in its error.
    """
    smooth, pulsed = chords
    is_tied = pulsed and best.is_accurate and abs(_cost(pulsed.solution) - best.cost) <= best.allowed
    if pulsed and not is_tied and _beats(job, pulsed.solution, best):
        return pulsed
    if smooth is None or not best.is_feasible:
        return None
    gap = best.cost - job.problem.form.equations.sign * smooth.cost
    if (
        gap <= (max(smooth.error, best.allowed) if best.is_accurate else 0)
        or gap + smooth.error <= best.error
    ):
        return None
    reason = f"ever faster pulses promise J = {smooth.cost:.8g}, and none that were tried came near"
    return Answer(replace(best.solution(), error=gap + smooth.error), reason, best, [])


def _cornered(job: Job, near: Attempt, guess: Piecewise | None) -> Answer | None:
    """The plan with the corners of the equations rounded."""
    plan = None
    with _on_a_stand_in(job):
        optimum = best_answer(rounded_job(job, near, WIDTHS[0]), guess).optimum
        plan = tightened(job, optimum) if optimum else None
    if plan is None or better_plan(
        job, [guess] if guess else [], job.problem.form.equations.sign * plan.cost
    ):
        return None
    return _rough_unless_accurate(job, plan, "the optimum rests on a corner of the equations")


def _cost(plan: Solution | None) -> float:
    return math.inf if plan is None else plan.problem.form.equations.sign * plan.cost


def _look_past_jumps(best: Attempt) -> None:
    """A reward beyond a jump is hidden from the optimiser, until the jump is rounded."""
    job = best.job
    if job.problem.form.free:
        job = replace(job, problem=without_decisions(job.problem))
    refuse_jumps_along(job.problem, best.x, best.u)
    for width in REACHES:
        with _on_a_stand_in(job):
            path = best_answer(rounded_job(job, best, width), best.u).solution.trajectory
            if better_plan(job, [path.u], best.cost - best.aim):
                refuse_jumps_along(job.problem, path.x, path.u)


@contextlib.contextmanager
def _on_a_stand_in(job: Job) -> Iterator[None]:
    """Another problem gets its own allowance of work, and its attempts are not this one's."""
    own, job.tally.attempts, job.tally.work = job.tally.attempts, [], 0.0
    try:
        with contextlib.suppress(Stopped):
            yield
    finally:
        job.tally.attempts = own


def _beats(job: Job, plan: Solution, best: Attempt) -> bool:
    at_most = job.problem.form.equations.sign * plan.cost + plan.error
    return not best.is_feasible or at_most < best.cost + best.error


def _rough_unless_accurate(job: Job, plan: Solution, reason: str) -> Answer:
    """A broken constraint counts in the error, as it does in an attempt's."""
    if plan.problem.constraints:
        x, u = plan.trajectory.x, plan.trajectory.u
        breach = constraint_values(plan.problem, x, u, merge_times(u.knots, x.knots)).excess.max()
        plan = replace(plan, error=max(plan.error, float(breach) / BETWEEN_NODES * max(1, abs(plan.cost))))
    return Answer(plan, reason if plan.error > job.tol * max(1, abs(plan.cost)) else "", None, [])


def _with_promising(candidates: list[Attempt], refined: list[Refined]) -> list[Refined]:
    """With each coarse optimum that could be the best, refined; best first."""
    for candidate in candidates:
        if candidate.cost - DOUBT * candidate.mesh_error >= _bar(refined):
            continue
        can_wait = candidate.job.spent > 1 and _bar(refined) < math.inf
        found = unrefined(candidate, refined) if can_wait else refine(candidate)
        # The coarse mesh could not tell this one from the best, so it must not lose for coming second.
        if can_wait and candidate.job.spent < RUN_OFF and found.hope - candidate.mesh_error < _bar(refined):
            found = refine_with_new_allowance(candidate)
        refined = sorted([*refined, found], key=lambda each: merit(each.best))
    return refined


def _bar(refined: list[Refined]) -> float:
    """The cost below which another plan is really better than the best of these."""
    if not refined or not (best := refined[0].best).is_feasible:
        return math.inf
    return best.cost - best.aim


def _doubted(job: Job, answer: Answer, refined: list[Refined]) -> Answer:
    solution, sign = answer.solution, job.problem.form.equations.sign
    rivals = [each.best.cost for each in refined if _is_rival(each.best, answer.optimum)]
    promised = min([*rivals, *(each.hope for each in refined)], default=math.inf)
    gap = sign * solution.cost - promised
    if gap <= max(solution.error, job.tol * max(1, abs(solution.cost))):
        return answer
    reason = f"another start promised J = {sign * promised:.8g}, and that could not be confirmed"
    return answer._replace(solution=replace(solution, error=gap + solution.error), shortfall=reason)


def _is_rival(attempt: Attempt, chosen: Attempt | None) -> bool:
    return attempt.violation.max() < CREDIBLE and not (chosen and same_optimum(attempt, chosen))
