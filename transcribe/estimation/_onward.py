"""Where a record leaves the people, for a campaign that goes on from there."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..numerics import Piecewise, native_calls
from ..problem import Problem
from ._range import simulated
from ._record import FitRecord, Samples
from ._span import over
from ._spend import Spend


@native_calls()
def at_the_end(
    problem: Problem, record: FitRecord, pause: float = 0.0, samples: Samples | None = None
) -> list[dict[str, float]]:
    """The states and outputs, once the record and a pause without spend are over: under the problem's own
    numbers, or under each of the samples.
    """
    spend = record.spend
    assert spend is not None
    if pause > 0:
        rates = {name: [*own, 0.0] for name, own in spend.rates.items()}
        spend = Spend([*spend.edges, spend.edges[-1] + pause], rates)
    u = spend.controls(past := over(problem, spend.edges[-1]))
    if samples is None:
        return [_final_values(past, u)]
    u, rows = samples.carry(past, u) if samples.carry else u, zip(*samples.values.values(), strict=True)
    return [_final_values(past.replace(**dict(zip(samples.values, row, strict=True))), u) for row in rows]


def _final_values(problem: Problem, u: Piecewise) -> dict[str, float]:
    run = simulated(problem, u)
    return {name: float(curve(problem.horizon)) for name, curve in {**run.states, **run.outputs}.items()}


def started_from_the_end(
    problem: Problem, record: FitRecord, pause: float, starts: Mapping[str, str]
) -> FitRecord:
    """`starts` maps parameters to the quantities whose last values become their estimates and samples."""

    def moved(samples: Samples) -> Samples:
        ends = at_the_end(problem, record, pause, samples)
        own = {name: [float(f"{max(end[key], 0):.6g}") for end in ends] for name, key in starts.items()}
        return replace(samples, values=samples.values | own)

    (best,), samples = at_the_end(problem, record, pause), list(map(moved, record.samples))
    tails, estimates = [(1 - record.confidence) / 2, (1 + record.confidence) / 2], dict(record.estimates)
    for name, key in starts.items():
        value = max(best[key], 0.0)
        estimates[name] = [value, *np.quantile(samples[0].values[name] if samples else value, tails).tolist()]
    return replace(record, estimates=estimates, samples=samples)
