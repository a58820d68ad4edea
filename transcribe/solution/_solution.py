"""A plan with its consequences, as plain data."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import DEFAULT_TOL, ProblemError, refuse_durations
from .._types import Array
from ..numerics import Piecewise, interpolate, merge_times
from ..problem import Multipliers, Problem, Steps, along, echoes, runs_of
from ._audience import Audience, audience_of
from ._curves import Curve, Curves, Finals, costate_names, curves
from ._schedule import Schedule
from ._sensitivity import sensitivities
from ._trace import TraceRow, trace_table
from ._trajectory import Trajectory, with_jumps

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


ROUGH = "rough"  # the label of a plan that missed its tolerance


@dataclass(frozen=True)
class Stats:
    """How a solution was reached. Counts cover every start and every mesh."""

    method: str
    tol: float = DEFAULT_TOL
    intervals: int = 0
    degree: int = 0
    starts: int = 0
    meshes: int = 0
    iterations: int = 0  # of IPOPT, or of an indirect method
    newton_steps: int = 0
    seconds: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """`states`, `controls`, `costates` and `outputs` map names to functions of time.

    `cost` is J in the model's own sense, and `error` estimates the absolute error in it. The costates
    maximise H = -L + λ·f; in a model that maximises, H = L + λ·f.
    """

    problem: Problem
    cost: float
    states: Mapping[str, Curve]
    controls: Mapping[str, Curve]
    costates: Mapping[str, Curve]
    error: float
    stats: Stats
    # "rough" if it missed its tolerance.
    # From `find_extremals`: "minimum", "maximum", "saddle" or "unclassified".
    label: str = ""
    periods: tuple[float, ...] = ()  # of a stepwise plan, their ends from 0 to the horizon
    _multipliers: Multipliers | None = None
    audience: Audience | None = None  # the population, start and unit that it was saved with
    _trace: tuple[TraceRow, ...] = ()
    # Of a plan with levels, the best J if they could be mixed freely.
    relaxed_cost: float | None = None
    # What the commands keep of the fit behind it. It is for the engine, and may change between releases.
    basis: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "costates", with_jumps(self.trajectory))

    @property
    def decisions(self) -> dict[str, float]:
        """What was chosen for each free number, and each peak. `problem` holds the same values."""
        return {name: float(value) for name, value in self.problem.form.free.items()}

    @property
    def shadow_prices(self) -> dict[str, float]:
        """By constraint, d(cost)/d(bound): zero where it is slack. A simulation has none."""
        if self._multipliers is None:
            return {}
        equations = self.problem.form.equations
        prices = -equations.sign * self._multipliers.totals(equations) + 0.0
        return dict(zip(self.problem.constraints, prices.tolist(), strict=True))

    @cached_property
    def outputs(self) -> Mapping[str, Curve]:
        x, u = self.trajectory.x, self.trajectory.u
        return Curves(self.problem.outputs, _Outputs(self.problem, x, u), merge_times(x.knots, u.knots))

    @property
    def final(self) -> dict[str, float]:
        """Each output at the horizon."""
        final = Finals({name: output(self.problem.horizon) for name, output in self.outputs.items()})
        final.states = self.problem.states
        return final

    @property
    def trace(self) -> pd.DataFrame:
        """What `solve` did: a row for each local solve, and a last one with the five parts of `error`.

        It is empty for a plan that was simulated, loaded or taken from a batch.
        """
        return trace_table(self._trace)

    @property
    def knots(self) -> Array:
        """The times between which the controls are smooth."""
        return self.trajectory.u.knots.copy()

    def sensitivities(self, *, of: str | None = None, relative: bool = False) -> dict[str, float]:
        """dJ/dp for every numeric parameter, from the costates and multipliers, with no further solve.

        Of an optimum, it is the slope of the best J. Of a simulation, it is the slope with the schedule held.

        of: an output, a state or a free number, whose value at the horizon takes the place of J. The best
          plan adapts to each change, which takes three further solves in all.
        relative: give elasticities, such as (p / J) dJ/dp.
        """
        if of is None:
            held = self.stats.method == "simulation"
            slopes, value = sensitivities(self.trajectory, self.periods, held=held), self.cost
        else:
            from ..analysis import output_sensitivities

            slopes, value = output_sensitivities(self, of)
        if not relative:
            return slopes
        if not value:
            raise ProblemError(f"{of or 'J'} is 0, so it has no relative sensitivities.")
        return {name: slope * self.problem.parameters[name] / value + 0.0 for name, slope in slopes.items()}

    def to_frame(
        self,
        times: ArrayLike | None = None,
        *,
        population: float | None = None,
        start: str | date | None = None,
        unit: str = "day",
    ) -> pd.DataFrame:
        """A table with the columns t, controls, states, outputs and lambda_<state>.

        By default it has 201 even times and the knots, and more where straight lines between the rows
        would not give the plan back. A jump in a control gets two rows with one time.
        `population` adds the shares as <name>_people, and `start` the date, with t in `unit`s.
        """
        import pandas as pd

        audience = self._audience(population, start, unit if start or not self.audience else None)
        refuse_durations("Times", times)
        t = self._rows() if times is None else np.atleast_1d(np.asarray(times))
        columns = {**self.controls, **self.states, **self.outputs}
        headings = costate_names(self.problem.states, columns)
        columns |= {headings[name]: costate for name, costate in self.costates.items()}
        values = {name: curve(t) for name, curve in columns.items()}
        shown = t.astype(float)
        if times is None:  # the row just before a jump takes the jump's time
            before = np.flatnonzero(np.diff(t) < 2e-10 * self.problem.horizon)
            shown[before] = t[before + 1]
        return pd.DataFrame({"t": shown} | audience.columns(self.problem, shown, values) | values)

    def _rows(self) -> Array:
        # A control's error moves an optimum's J by its square, but a binding constraint in proportion.
        binds = any(abs(price) > 1e-9 for price in self.shadow_prices.values())
        is_checked = binds and not self.problem.form.equations.of_kind("path")
        return self.trajectory.rows(201, 2e-7 if is_checked else 1e-4)

    def calendar(self, *, start: str | date | None = None, unit: str | None = None) -> pd.DataFrame:
        """A row for each run of a control with levels: its `control`, `level`, `from` and `until`.

        With a `start`, those are dates, and otherwise times.
        """
        import pandas as pd

        if not self.problem.form.written.levels:
            raise ProblemError(f"{self.problem.name} has no control with levels. Use to_frame instead.")
        audience = self._audience(None, start, unit)
        when = audience.date if audience.start else float
        rows = [
            (name, level, when(a), when(b)) for a, b, name, level in runs_of(self.problem, self.trajectory.u)
        ]
        return pd.DataFrame(rows, columns=["control", "level", "from", "until"])

    def plot(
        self,
        *,
        axes: Sequence[Axes] | None = None,
        states: Sequence[str] | None = None,
        population: float | None = None,
        start: str | date | None = None,
        unit: str | None = None,
    ) -> Figure:
        """Draw the states with and without the campaign, and the controls, each with its limits.

        Curves of very different sizes get panels of their own.

        population, start, unit: as for `to_frame`, to label the axes in people and dates.
        axes: two, for the states and the controls. Such curves then share a logarithmic scale.
        states: the states, outputs or names with groups to draw.
        """
        from ..views import plot_solution

        return plot_solution(self._for(population, start, unit), axes, states)

    def save(
        self,
        path: str | PathLike[str],
        *,
        population: float | None = None,
        start: str | date | None = None,
        unit: str | None = None,
    ) -> None:
        """Write the solution and its problem as JSON. `load` reads it back.

        The population, start and unit are kept for tables, reports and `transcribe replan`.
        """
        from ..formats import save

        save(self._for(population, start, unit), path)

    def to_html(
        self,
        path: str | PathLike[str] | None = None,
        *,
        population: float | None = None,
        start: str | date | None = None,
        unit: str | None = None,
        fit: Any = None,
        rehearsal: Any = None,
    ) -> str:
        """A report to hand round, as one HTML page that needs no network. It is written to `path`, if given.

        population, start, unit: as for `to_frame`, to speak of people and dates.
        fit: the `Fit` that the numbers came from.
        rehearsal: the result of a rehearsal, or False for none. By default a brief one, if the model offers
        it.
        """
        from ..reports import plan_report

        return plan_report(self, path, self._audience(population, start, unit), fit=fit, rehearsal=rehearsal)

    def _for(self, *audience: object) -> Solution:
        is_given = any(each is not None for each in audience)
        return replace(self, audience=self._audience(*audience)) if is_given else self

    def _audience(self, population: object, start: object, unit: object) -> Audience:
        return (self.audience or audience_of()).changed(population, start, unit)

    def __repr__(self) -> str:
        rows = self._summary()
        width = max(len(label) for label, _ in rows)
        return "\n".join([f"Solution of {self.problem}", *(f"  {k:<{width}}  {v}" for k, v in rows)])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in self._summary()
        )
        return f"<p>Solution of <code>{html.escape(repr(self.problem))}</code></p><table>{rows}</table>"

    def _summary(self) -> list[tuple[str, str]]:
        stats = self.stats
        return [
            *([("label", self.label)] if self.label else []),
            ("cost", f"{self.cost:.10g} ± {self.error:.1e}"),
            *([] if self.relaxed_cost is None else [("relaxed cost", f"{self.relaxed_cost:.6g}")]),
            *((name, f"{value:.6g}") for name, value in self.decisions.items()),
            *((name, f"{value:.6g}") for name, value in list(self.final.items())[:8]),
            *((f"price of {name}", f"{value:.6g}") for name, value in list(self.shadow_prices.items())[:8]),
            ("method", f"{stats.method}, {stats.intervals} intervals, {1e3 * stats.seconds:.0f} ms"),
        ]

    @cached_property
    def trajectory(self) -> Trajectory:
        """The plan as polynomials. It is for the engine, and may change between releases."""
        return Trajectory(self.problem, self.states, self.controls, self.costates, self._multipliers)


@dataclass(frozen=True, eq=False)
class _Outputs:
    problem: Problem
    x: Piecewise
    u: Piecewise

    def __call__(self, t: Array) -> Array:
        values = self._pointwise(t)
        if any(cumulative := [output.cumulative for output in self.problem.form.equations.outputs]):
            # At the start its polynomial would leave rounding.
            values[cumulative] = np.where(t > 0, self._integrals(t)[cumulative], 0.0)
        return values

    def _pointwise(self, t: Array) -> Array:
        form = along(self.problem, self.x, self.u).form
        return form.system.outputs(np.shape(t), [t], self.x(t), self.u(t), form.p(t))[0]

    @cached_property
    def _integrals(self) -> Piecewise:
        return running_integral(self._pointwise, self.problem, self.x, self.u)


def running_integral(
    function: Callable[[Array], Array], problem: Problem, x: Piecewise, u: Piecewise
) -> Piecewise:
    """The integral from 0 of a function that is smooth wherever the path and the equations are."""
    knots = echoes(merge_times(u.knots, x.knots), problem.form.shifts, 1)
    return interpolate(function, merge_times(knots, problem.form.pieces), 16).integral()


def check_solution(solution: object) -> None:
    if not isinstance(solution, Solution):
        raise ProblemError(
            f"Expected a Solution, got {type(solution).__name__}. For a schedule, "
            "pass simulate(problem, schedule)."
        )


def steps_of(plan: Solution) -> Steps:
    """As they were asked for: equal periods stretch with the horizon, and others keep their times."""
    if not plan.periods:
        return None
    if np.ptp(np.diff(plan.periods)) < 1e-9 * plan.periods[-1]:
        return len(plan.periods) - 1
    return plan.periods[1:-1]


def schedule_of(given: Solution | Schedule | None) -> Schedule:
    return given.controls if isinstance(given, Solution) else {} if given is None else given


def solution_from(
    problem: Problem,
    cost: float,
    x: Piecewise,
    u: Piecewise,
    lam: Piecewise | None,
    error: float,
    stats: Stats,
    *,
    periods: tuple[float, ...] = (),
    multipliers: Multipliers | None = None,
) -> Solution:
    costates: Mapping[str, Curve] = {} if lam is None else curves(problem.states, lam)
    return Solution(
        problem,
        cost,
        curves(problem.states, x),
        curves(problem.controls, u),
        costates,
        error,
        stats,
        "",
        periods,
        multipliers,
    )


def with_multipliers(solution: Solution, multipliers: Multipliers | None) -> Solution:
    return replace(solution, _multipliers=multipliers)


def with_trace(solution: Solution, rows: Sequence[TraceRow]) -> Solution:
    return replace(solution, _trace=tuple(rows))
