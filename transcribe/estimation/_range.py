"""The range of a plan's outcome over what the data allow."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from .._errors import ProblemError, SolveError
from ..numerics import Piecewise, native_calls
from ..problem import Problem, with_decisions, with_open_channels, without_decisions
from ..simulation import integrate_state
from ..solution import Solution, Stats, solution_from
from ._carry import Rival
from ._record import FitRecord, Samples
from ._samples import draw_samples
from ._uncertainty import Uncertainty

COUNT = 100  # samples of the model as it is, and at most as many with a carry-over
ENDS = (0.05, 0.95)
RTOL = 1e-6


def samples_for_ranges(known: Uncertainty, rivals: Sequence[Rival]) -> list[Samples]:
    """Those with a carry-over count by their likelihood, but never for more than half, since the plan's
    promise is made without one.
    """

    def drawn(own: Uncertainty, count: int, seed: int) -> dict[str, list[float]]:
        rows = draw_samples(own, count, seed, along_ridge=own is known)  # A profile takes seconds.
        columns = zip(own.squares.predict.free, rows.T, strict=False)
        return {name: [float(f"{value:.6g}") for value in values] for name, values in columns}

    found, odds = [Samples(drawn(known, COUNT, 0))], np.exp([min(each.gain / 2, 300) for each in rivals])
    counts = np.diff(np.round(COUNT * np.cumsum([0, *odds]) / max(odds.sum(), len(odds), 1))).astype(int)
    for seed, (each, count) in enumerate(zip(rivals, counts.tolist(), strict=True), 1):
        if count:
            found.append(Samples(drawn(each.known, count, seed), each.carry))
    return found


@native_calls()
def range_of(plan: Solution, record: FitRecord, problem: Problem | None = None) -> tuple[float, float] | None:
    """Of the reach at the horizon. A number that no longer has its estimate stays as the plan has it.

    `problem` is the one that the fit is about, if the plan's own is a robust one.
    """
    problem = with_open_channels(without_decisions(with_decisions(problem or plan.problem, plan.decisions)))
    fitted = [
        key
        for key, (value, *_) in record.estimates.items()
        if abs(problem.parameters.get(key, np.inf) - value) <= 1e-5 * abs(value)
    ]
    outcomes = []
    for samples in record.samples if fitted and "reach" in plan.outputs else ():
        if samples.carry and not set(samples.carry.channels) <= set(problem.controls):
            continue
        u = samples.carry(problem, plan.trajectory.u) if samples.carry else plan.trajectory.u
        for row in zip(*(samples.values.get(key, ()) for key in fitted), strict=False):
            with contextlib.suppress(ProblemError, SolveError):
                own = problem.replace(**dict(zip(fitted, row, strict=True)))
                outcomes.append(float(simulated(own, u).outputs["reach"](own.horizon)))
    if len(outcomes) < COUNT / 2:
        return None
    low, high = np.quantile(outcomes, ENDS, method="weibull").tolist()
    return min(low, plan.final["reach"]), max(high, plan.final["reach"])


def simulated(problem: Problem, u: Piecewise) -> Solution:
    """Roughly, and without the costates."""
    x, cost = integrate_state(problem, u, RTOL)
    return solution_from(problem, cost, x, u, None, 0.0, Stats("simulation"))
