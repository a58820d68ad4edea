"""`pareto`: the trade-off between two outputs, by the ε-constraint method (Haimes, Lasdon and Wismer)."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import AccuracyWarning, ProblemError, SolveError, whole_number
from .._types import Array
from ..direct import Method, solve
from ..problem import Problem, Steps, check_steerable
from ..solution import Solution
from ..transforms import Bound, Measure, final_value, measure_of, with_aim

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_POINTS = 200
SLIGHT = 1e-6  # the weight of the second aim beside the first, so that no plan wastes any of it
SAME = 1e-5  # of the front's extent: points that are nearer are one
TRIES = 3  # solves for each point that is asked for, since one in a gap of the front finds nothing new


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """`table` has a row for each point, by the first output, and `front[k]` is that point's Solution.

    The columns are the two outputs and `status`. A plan's own `cost` is that of the problem which found it.
    """

    table: pd.DataFrame
    _plans: tuple[Solution, ...]

    def __len__(self) -> int:
        return len(self._plans)

    def __getitem__(self, k: int) -> Solution:
        return self._plans[operator.index(k)]

    def __iter__(self) -> Iterator[Solution]:
        return iter(self._plans)

    def plot(self, *, axes: Axes | None = None) -> Figure:
        """Draw the points with their numbers. The line between them is only a guide."""
        from ..views import PALETTE, finish, panels

        figure, (ax,) = panels(axes, 1)
        across, up = (self.table.iloc[:, k] for k in (0, 1))
        ax.plot(across, up, "o:", color=PALETTE[3])
        for k in range(0, len(self), 1 + len(self) // 16):
            ax.annotate(str(k), (across[k], up[k]), (5, 4), textcoords="offset points", fontsize="small")
        ax.margins(0.08)
        finish(ax, str(across.name), str(up.name))
        return figure

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.6g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.6g}".format)


class _Point(NamedTuple):
    values: Array  # with the signs under which less is better
    plan: Solution


@dataclass(frozen=True)
class _Search:
    problem: Problem
    measures: list[Measure]
    signs: Array
    options: dict[str, Any]

    def best(
        self, weights: Array, limit: tuple[int, float] | None = None, guess: Solution | None = None
    ) -> _Point:
        """`limit` says which value may be at most how large."""
        bound = limit and Bound(
            self.measures[limit[0]], self.signs[limit[0]], self.signs[limit[0]] * limit[1]
        )
        aimed = with_aim(
            self.problem, dict(zip(self.measures, self.signs * weights, strict=True)), bound=bound
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # The table has the status.
            plan = solve(aimed, guess=guess, progress=False, **self.options)
        return _Point(self.signs * [final_value(plan, each) for each in self.measures], plan)


def pareto(
    problem: Problem,
    *,
    minimize: str | Sequence[str] = (),
    maximize: str | Sequence[str] = (),
    points: int = 9,
    method: Method = "collocation",
    tol: float | None = None,
    steps: Steps = None,
) -> Front:
    """The plans that cannot be bettered in one of two outputs without losing in the other.

    minimize, maximize: two names in all, of outputs, states or free numbers such as a peak. They are read at
      the horizon, and a name with groups means their sum.
    points: how many to find. They are spread along the front, also where it is not convex or has gaps.
    method, tol, steps: as for `solve`.

    The problem's own objective is set aside, and its constraints hold.
    """
    import pandas as pd

    check_steerable(problem)
    lows, highs = ([each] if isinstance(each, str) else list(each) for each in (minimize, maximize))
    if len(set(names := [*lows, *highs])) != 2 or len(names) != 2:
        raise ProblemError(
            f"A front lies between two different outputs, to minimize or to maximize; got {names}."
        )
    count, signs = (
        whole_number("points", points, 2, MAX_POINTS),
        np.array([1.0] * len(lows) + [-1.0] * len(highs)),
    )
    options = {"method": method, "tol": tol, "steps": steps}
    search = _Search(problem, [measure_of(problem, name) for name in names], signs, options)
    found = sorted(_filled(search, _ends(search, names), count), key=lambda each: signs[0] * each.values[0])
    table = pd.DataFrame([signs * each.values + 0.0 for each in found], columns=names)
    table.insert(2, "status", [each.plan.label or "solved" for each in found], allow_duplicates=True)
    return Front(table, tuple(each.plan for each in found))


def _ends(search: _Search, names: list[str]) -> list[_Point]:
    """The best in each output alone shows their sizes. Then the other breaks any tie."""
    alone = []
    for name, weights in zip(names, np.eye(2), strict=True):
        try:
            alone.append(search.best(weights))
        except SolveError as error:
            raise type(error)(f"The front has no end at the best {name}. {error}", error.best) from error
    values = np.array([each.values for each in alone])
    extent = np.maximum(np.ptp(values, axis=0), SAME * np.abs(values).max(axis=0)) + 1e-300
    return [search.best(_weights(k, extent), guess=alone[k].plan) for k in (0, 1)]


def _weights(first: int, extent: Array) -> Array:
    return np.where(np.arange(2) == first, 1, SLIGHT) / extent


def _doubt(width: float, height: float) -> float:
    """Its area finds the knee of a front, and its length keeps a flat stretch from being passed over."""
    return width * height + 0.02 * (width**2 + height**2)


def _filled(search: _Search, found: list[_Point], count: int) -> list[_Point]:
    """Halve the box in which the front is least known, by a bound across its longer side."""
    values = np.array([each.values for each in found])
    extent = np.ptp(values, axis=0)
    if (extent <= SAME * np.abs(values).max(axis=0) + 1e-12).any():  # One plan is the best in both.
        return [found[int(extent[0] <= SAME * np.abs(values[:, 0]).max() + 1e-12)]]
    boxes = [values]  # each by its two corners on the front, in the order of the first value
    for _ in range(TRIES * count):
        boxes = [box for box in boxes if ((box[1] - box[0]) * [1, -1] > SAME * extent).all()]
        boxes.sort(key=lambda box: _doubt(*np.ptp(box, axis=0) / extent))
        if len(found) >= count or not boxes:
            break
        box = boxes.pop()
        side = int(np.argmax(np.ptp(box, axis=0) / extent))
        middle = float(box[:, side].mean())
        start = min(
            (each for each in found if each.values[side] <= middle), key=lambda each: each.values[1 - side]
        )
        new = search.best(_weights(1 - side, extent), (side, middle), start.plan)
        # Between the new point and the bound lies nothing better.
        parts = np.array([[box[0], new.values], [new.values, box[1]]])
        parts[1 - side, side, side] = middle
        boxes += list(parts)
        if not any((each.values <= new.values + SAME * extent).all() for each in found):
            found = [
                *(each for each in found if not (new.values <= each.values + SAME**2 * extent).all()),
                new,
            ]
    return found
