"""The part of a page that shows a fit."""

from __future__ import annotations

from typing import Any

from ..estimation import Fit, FitRecord
from ..problem import Problem
from ..views import PALETTE, finish
from ._page import Table, chart, in_words, render


def fit_section(record: FitRecord, problem: Problem) -> dict[str, Any]:
    def draw(axes: list[Any]) -> None:
        for ax, curve in zip(axes, record.series, strict=True):
            ax.plot(curve.times, curve.values, "o", color=PALETTE[4], markersize=3, label="data")
            ax.plot(curve.times, curve.fitted, color=PALETTE[0], label=f"fitted {curve.observed}")
            finish(ax, record.clock, curve.name[:40])

    rows = [
        [in_words(problem, name), f"{value:.4g}", f"{low:.4g} to {high:.4g}"]
        for name, (value, low, high) in record.estimates.items()
    ]
    changed = [
        f"This plan has {name} = {now:.4g}, and not the estimate."
        for name, (value, *_) in record.estimates.items()
        if abs((now := problem.parameters.get(name, value)) - value) > 1e-6 * abs(value)
    ]
    changed += [
        f"In this plan {name} varies with time, and is not the estimate."
        for name in record.estimates
        if name in problem.profiles
    ]
    return {
        "table": Table(["Number", "Estimate", f"{100 * record.confidence:g}% interval"], rows),
        "chart": chart(draw, len(record.series)) if record.series else "",
        "notes": [
            f"The model explains {record.explained:.1%} of the data's variance.",
            *record.notes,
            *changed,
        ],
        "warnings": record.warnings,
    }


def fit_fragment(fit: Fit) -> str:
    return render("fit.html", None, fit=fit_section(fit.record, fit.problem))
