"""The outcome of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._errors import ProblemError, whole_number
from .._types import Array
from ..formats import Series
from ..numerics import native_calls
from ..problem import Problem
from ..solution import Solution, check_solution
from ._carry import Rival
from ._doubts import unexplained
from ._range import range_of, samples_for_ranges
from ._record import RECORDED, FitRecord, curves_of
from ._samples import draw_samples
from ._setting import clock_of
from ._spend import Spend
from ._squares import ROUGH
from ._uncertainty import Uncertainty

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_SAMPLES = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`problem` holds the estimates, and `warnings` what should be known before they are used."""

    problem: Problem
    series: Series
    warnings: tuple[str, ...]
    _uncertainty: Uncertainty
    all_series: tuple[Series, ...] = ()  # on one clock; `series` is the first
    notes: tuple[str, ...] = ()  # what was assumed, such as the terms that count as new cases
    _spend: Spend | None = None
    _rivals: tuple[Rival, ...] = ()

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates."""
        return {name: self.problem.parameters[name] for name in self._uncertainty.squares.predict.free}

    @property
    def finished(self) -> bool:
        """False if a time limit cut the search short, so that the estimates are only the best so far."""
        return self._uncertainty.is_minimum

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each estimate's confidence interval. It allows for noise, and not for a wrong model."""
        with native_calls():
            return {name: self._uncertainty.interval(k) for k, name in enumerate(self.parameters)}

    @property
    def scale(self) -> float:
        """The data's units in one of the model's: the population if it was given, and otherwise fitted."""
        return float(self._uncertainty.best.values[-1])

    @property
    def predicted(self) -> Array:
        """The model's value for each of the series' values, one series after the other."""
        return self._uncertainty.best.predicted / self._uncertainty.squares.predict.weights

    @property
    def sum_of_squares(self) -> float:
        """With several series, each value is weighed by its noise, in the units of the first series."""
        return self._uncertainty.best.squares

    def samples(self, count: int = 100, *, seed: int = 0) -> pd.DataFrame:
        """Scenarios that the data allow, for `solve_batch`, `regret` and `solve_robust`."""
        import pandas as pd

        count, seed = whole_number("count", count, 1, MAX_SAMPLES), whole_number("seed", seed, 0, 2**64)
        with native_calls():
            return pd.DataFrame(
                draw_samples(self._uncertainty, count, seed)[:, :-1], columns=list(self.parameters)
            )

    def reach_range(self, plan: Solution) -> tuple[float, float]:
        """The 90% range of a plan's reach over what the data allow, in the units of its output `reach`.

        After a fit to spend, it allows for a carry-over too, as far as the data do.
        """
        check_solution(plan)
        if (found := range_of(plan, self.full_record)) is None:
            raise ProblemError(
                "A range needs a finished fit, and a plan for its estimates that has an output `reach`."
            )
        return found

    def plot(self, *, axes: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw the data and the fitted curve, on one axes for each series."""
        from ..views import PALETTE, finish, panels

        figure, found = panels(axes, len(self.all_series))
        predict = self._uncertainty.squares.predict
        for ax, series, observable, part in zip(
            found, self.all_series, predict.observables, predict.parts, strict=True
        ):
            t, curve = series.times, self.predicted[part]
            if observable.period is None:
                t = np.union1d(np.linspace(0, t[-1], 300), t)
                dense = replace(predict, observables=(observable._replace(times=t, weight=1.0),))
                with native_calls():
                    curve = self.scale * dense(self._uncertainty.best.values[:-1], ROUGH)[0]
            size = 4 if len(series) < 200 else 1.5
            ax.plot(series.times, series.values, "o", color=PALETTE[4], markersize=size, label="data")
            ax.plot(t, curve, color=PALETTE[0], label=observable.label)
            finish(ax, self._clock if ax is found[-1] else "", series.name)
        estimates = ", ".join(f"{name} = {value:.4g}" for name, value in self.parameters.items())
        found[0].set_title(f"{self.problem.name}: {estimates}", parse_math=False)
        return figure

    @property
    def _clock(self) -> str:
        return clock_of(self.series)

    @property
    def _explained(self) -> float:
        return max(1 - unexplained(self._uncertainty), 0)

    @property
    def _all_notes(self) -> list[str]:
        return [*(note for each in self.all_series for note in each.notes), *self.notes]

    def _repr_html_(self) -> str:
        from ..reports import fit_fragment

        return fit_fragment(self)

    @property
    def record(self) -> FitRecord:
        """What a report shows of it, as plain data. It is for the engine, and may change between releases."""
        known, spend = self._uncertainty, self._spend
        observables = known.squares.predict.observables
        if spend and len(spend.edges) > RECORDED:
            spend = spend.on(np.linspace(0, spend.edges[-1], RECORDED))
        return FitRecord(
            estimates={name: [value, *self.intervals[name]] for name, value in self.parameters.items()},
            confidence=known.confidence,
            explained=self._explained,
            clock=self._clock,
            notes=self._all_notes,
            warnings=list(self.warnings),
            series=curves_of(self.all_series, known.squares.predict, self.predicted),
            scale=self.scale,
            observe=[each.observe for each in observables],
            new_cases=[each.period is not None for each in observables],
            spend=spend,
        )

    @cached_property
    def full_record(self) -> FitRecord:
        """With the samples from which the range of a reach is found, which take a moment."""
        if not (self.finished and "reach" in self.problem.outputs):
            return self.record
        with native_calls():
            return replace(self.record, samples=samples_for_ranges(self._uncertainty, self._rivals))

    def __repr__(self) -> str:
        known = self._uncertainty
        width = max(map(len, [*self.parameters, "scale"]))
        lines = [f"Fit of {self.problem.name} to {' and '.join(each._outline for each in self.all_series)}"]
        for name, (low, high) in self.intervals.items():
            value = f"{self.parameters[name]:.6g}"
            interval = f"{100 * known.confidence:g}% interval {low:.4g} to {high:.4g}"
            lines.append(f"  {name:<{width}}  {value:<11}  {interval}")
        if known.squares.free[-1]:
            lines.append(
                f"  {'scale':<{width}}  {self.scale:<11.6g}  fitted, as the values are read as an index"
            )
        lines.append(f"The model explains {self._explained:.1%} of the data's variance.")
        if known.totals:
            lines.append("The data are a running total, so the intervals let their errors add up.")
        if known.inflation > 1:
            lines.append(
                f"The errors run in streaks, so the intervals are widened {known.inflation:.1f} times."
            )
        lines += self._all_notes
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])
