"""The outcome of a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._errors import whole_number
from .._types import Array
from ..numerics import native_calls
from ..problem import Problem
from ..text import spelt
from ._doubts import unexplained
from ._series import Series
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

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates."""
        return {name: self.problem.parameters[name] for name in self._uncertainty.squares.predict.free}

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
        """The model's value for each of the series' values."""
        return self._uncertainty.best.predicted.copy()

    @property
    def sum_of_squares(self) -> float:
        return self._uncertainty.best.squares

    def samples(self, count: int = 100, *, seed: int = 0) -> pd.DataFrame:
        """Scenarios that the data allow, for `solve_batch`, `regret` and `solve_robust`."""
        import pandas as pd

        count, seed = whole_number("count", count, 1, MAX_SAMPLES), whole_number("seed", seed, 0, 2**64)
        with native_calls():
            return pd.DataFrame(self._uncertainty.samples(count, seed)[:, :-1], columns=list(self.parameters))

    def plot(self, *, axes: Axes | None = None) -> Figure:
        """Draw the data and the fitted curve."""
        from ..views import PALETTE, finish, panels

        figure, (ax,) = panels(axes, 1)
        series, predict = self.series, self._uncertainty.squares.predict
        t, curve = series.times, self.predicted
        if predict.period is None:
            t = np.union1d(np.linspace(0, t[-1], 300), t)
            with native_calls():
                curve = self.scale * replace(predict, times=t)(self._uncertainty.best.values[:-1], ROUGH)[0]
        ax.plot(
            series.times,
            series.values,
            "o",
            color=PALETTE[4],
            markersize=4 if len(series) < 200 else 1.5,
            label="data",
        )
        ax.plot(
            t,
            curve,
            color=PALETTE[0],
            label=f"{'new cases of ' * (predict.period is not None)}{predict.observe}",
        )
        estimates = ", ".join(f"{name} = {value:.4g}" for name, value in self.parameters.items())
        ax.set_title(f"{self.problem.name}: {estimates}", parse_math=False)
        finish(ax, f"{series.unit}s from {spelt(series.start)}" if series.start else "time", series.name)
        return figure

    def __repr__(self) -> str:
        known = self._uncertainty
        width = max(map(len, [*self.parameters, "scale"]))
        lines = [f"Fit of {self.problem.name} to {self.series!r}"]
        for name, (low, high) in self.intervals.items():
            value = f"{self.parameters[name]:.6g}"
            interval = f"{100 * known.confidence:g}% interval {low:.4g} to {high:.4g}"
            lines.append(f"  {name:<{width}}  {value:<11}  {interval}")
        if known.squares.free[-1]:
            lines.append(f"  {'scale':<{width}}  {self.scale:<11.6g}  fitted, as no population was given")
        lines.append(f"The model explains {max(1 - unexplained(known), 0):.1%} of the data's variance.")
        if known.accumulates:
            lines.append("The data are a running total, so the intervals let their errors add up.")
        if known.inflation > 1:
            lines.append(
                f"The errors run in streaks, so the intervals are widened {known.inflation:.1f} times."
            )
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])
