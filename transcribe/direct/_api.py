"""`solve`: the best plan, to a stated accuracy."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._errors import (
    ProblemError,
    seconds,
    tolerance,
    unknown_name,
    whole_number,
)
from ..numerics import Piecewise, deadline, native_calls
from ..problem import Problem, Steps, check_steerable, fixed_mesh, fixed_steps, periods_of, with_decisions
from ..screening import plan_of
from ..solution import Schedule, Solution
from ..text import wants_progress
from ._answer import answer_to
from ._candidates import Candidate
from ._context import Context
from ._diagnostics import warn_of_shortfalls
from ._options import Options
from ._pool import same_optimum
from .mesh._refine import refine
from .transcription._collocation import Collocation
from .transcription._scheme import Scheme
from .transcription._shooting import Shooting

Method = Literal["collocation", "shooting"]
MAX_DEGREE = 12
STRICT_EFFORT = 8  # times as much work, for a tolerance that the user gave
SLOW = 2.0  # seconds, after which a solve shows a bar unasked


def solve(
    problem: Problem,
    *,
    method: Method = "collocation",
    tol: float | None = None,
    steps: Steps = None,
    mesh: int | ArrayLike | None = None,
    degree: int | None = None,
    guess: Solution | Schedule | None = None,
    ipopt: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Solution:
    """The best plan, with J accurate to `tol`: absolute, or relative once |J| exceeds 1.

    method: Radau "collocation" or multiple "shooting".
    tol: 1e-8 unless given. On a fixed mesh it is enforced only if it is given.
    steps: hold the controls constant on this many equal periods, or between these switching times.
    mesh: a number of equal intervals, or their ends from 0 to the horizon. By default the mesh adapts.
    degree: the nodes in each interval.
    guess: a solution or a schedule to start from, besides the usual starts.
    ipopt: IPOPT's own options, such as {"print_level": 5}.
    time_limit: seconds, after which the best plan so far is taken.
    progress: whether to show a bar. By default, on a terminal or in a notebook once the solve is slow.

    If the default tolerance is not reached, the best plan is returned with an AccuracyWarning. Its `label`
    is then "rough", and its `error` says what was reached. If a `tol` that was given is not reached,
    SolveError is raised, with that plan as `best`. InfeasibleError says that no plan can keep a constraint.
    The plan's `trace` shows what the solve did, and the logger "transcribe" gets each row as it happens.
    """
    check_steerable(problem)
    problem = with_decisions(problem, guess.problem.parameters if isinstance(guess, Solution) else {})
    options = _options(method, degree, tol, fixed_steps(problem, steps), ipopt)
    periods = periods_of(problem, steps)
    if problem.form.equations.horizon in problem.form.free and isinstance(mesh, Sized):
        raise ProblemError(
            "With a free horizon, give the mesh as a number of intervals, and not as their times."
        )
    if mesh is not None:
        fixed_mesh(problem, mesh, periods)
    start, context = plan_of(problem, guess), Context(options)
    if wants_progress(progress):
        context.show_bar_after = 0 if progress else SLOW
    with native_calls(), deadline(seconds(time_limit)), contextlib.closing(context):
        answer = answer_to(problem, context, start, mesh).best
    warn_of_shortfalls(answer, plan := answer.solution())
    return plan


def best_answer(
    problem: Problem, tol: float | None, steps: Steps, found: Piecewise | None = None
) -> Candidate:
    """The answer of `solve`, with no warning. A plan that another search has `found` is the only start."""
    problem = with_decisions(problem, {})
    steps = fixed_steps(problem, steps)
    # A row of a batch that is cut short is discarded, so it needs no last plan.
    options = replace(_options("collocation", None, tol, steps, None), overtime=1e-6, is_searched=bool(found))
    return answer_to(problem, Context(options), found, None).best


def local_optima(problem: Problem, tol: float | None) -> list[Candidate]:
    """The answer of `solve`, with no warning, and then each other local optimum that is accurate."""
    context = Context(_options("collocation", None, tol, None, None))
    best, pool, restore = answer_to(with_decisions(problem, {}), context, None, None)
    found, is_smooth = [best], not (problem.form.free or problem.form.equations.of_kind("path"))
    if len(pool.optima) < 2 or best.shortfall or not is_smooth or pool.optima[0].layout.has_cells:
        return found
    for coarse in pool.optima:
        other = pool.refined.get(coarse) or refine(coarse, [])
        is_known = any(
            other.attempt and each.attempt and same_optimum(other.attempt, each.attempt) for each in found
        )
        if other.is_accurate and not is_known:
            found.append(replace(other, plan=restore(other.solution())))
    return found


def _options(
    method: str, degree: int | None, tol: float | None, steps: Steps, ipopt: Mapping[str, Any] | None
) -> Options:
    return Options(
        scheme=scheme_of(method, degree),
        tol=tolerance(tol),
        steps=steps,
        ipopt=_settings(ipopt),
        picks_degree=degree is None,
        strict=tol is not None,
        effort=1 if tol is None else STRICT_EFFORT,
    )


def scheme_of(method: str, degree: int | None) -> Scheme:
    if method not in ("collocation", "shooting"):
        raise unknown_name("method", method, ["collocation", "shooting"])
    kind = Collocation if method == "collocation" else Shooting
    return kind() if degree is None else kind(whole_number("degree", degree, 1, MAX_DEGREE))


def _settings(ipopt: Mapping[str, Any] | None) -> tuple[tuple[str, Any], ...]:
    options = {} if ipopt is None else ipopt
    if not isinstance(options, Mapping) or not all(
        isinstance(v, str | numbers.Real) and v == v for v in options.values()
    ):
        raise ProblemError(f"ipopt must map the names of options to numbers or strings, got {ipopt!r}.")
    return tuple((str(name).removeprefix("ipopt."), value) for name, value in options.items())
