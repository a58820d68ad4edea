"""`transcribe replan --actuals`: the record of a campaign so far, and what it changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import ProblemError
from ..decisions import as_it_went, elapsed_in, replan
from ..estimation import FitRecord, Update, update
from ..formats import Series, read_series
from ..reports import Reading
from ..solution import Audience, Solution, amount
from ..text import date_at, spelt, times_of
from ._basis import Basis
from ._channels import SPELLING, read_channels

NOTABLE = 0.25  # of an estimate, or of its interval: a smaller move is not named


class Revision(NamedTuple):
    plan: Solution
    basis: Basis
    changes: list[str]
    assumptions: list[str]


def revised(
    old: Solution, audience: Audience, basis: Basis | None, files: Sequence[Path], given: Mapping[str, Any]
) -> Revision:
    """`given` holds the options of reading that differ from those of the first file."""
    if basis is None or basis.first.spend is None:
        raise ProblemError(
            "--actuals needs a plan whose campaign was fitted with --spend. For any other, give --date with "
            "--reached and --spent."
        )
    elapsed, first = elapsed_in(old.problem), basis.first
    options = {key: first.reading.get(key) for key in (*SPELLING, "count")} | dict(given)
    unit, columns = audience.unit if audience.start else None, first.reading.get("columns") or [None]
    sources = [
        files[k if first.reading.get("files", 1) > 1 and k < len(files) else 0] for k in range(len(columns))
    ]
    read = [
        read_series(file, column=name, unit=unit, **options)
        for file, name in zip(sources, columns, strict=True)
    ]
    whole = replace(audience, start=audience.start and audience.date(-elapsed), spent=0.0)
    whole, notes = _with_its_start(whole, read[0], is_firm=bool(elapsed) or not _is_assumed(first, whole))
    labels = [basis.problem.labels.get(name, name) for name in basis.problem.channels]
    series, latest = [_since(whole, each) for each in read], basis.problem.form.longest.horizon
    if series[0].times[-1] >= latest:
        raise _outside(files[0], whole, series[0].times[-1], elapsed, latest)
    found = update(basis.problem, first, series, read_channels(files, labels, options))
    if not elapsed - 1e-9 * latest <= (time := found.spend.edges[-1]) < latest * (1 - 1e-9):
        raise _outside(files[0], whole, time, elapsed, latest)
    run = as_it_went(old, found.problem, found.spend.controls(found.problem))
    rest = replan(replace(run, audience=whole), time=time)
    changes = [
        _about_the_spend(old, audience, found, whole, time - elapsed),
        *_about_the_results(first, found),
        _about_the_rest(old, rest, time - elapsed),
    ]
    notes += [note for each in read for note in each.notes]
    return Revision(rest, replace(basis, latest=found.record), changes, [*notes, *found.record.notes])


def _is_assumed(first: FitRecord, whole: Audience) -> bool:
    return whole.start is None or first.reading.get("assumed_start") == spelt(whole.start)


def _with_its_start(whole: Audience, series: Series, *, is_firm: bool) -> tuple[Audience, list[str]]:
    """A start that nobody gave yields to the record of what happened."""
    if series.start is None or (is_firm and whole.start):
        return whole, []
    if whole.start and whole.start in (date_at(series.start, str(series.unit), t) for t in series.times):
        return whole, []
    note = f"The campaign is taken to have begun with the first row, on {spelt(series.start)}."
    return replace(whole, start=series.start, unit=str(series.unit)), [note]


def _since(whole: Audience, series: Series) -> Series:
    """On the campaign's clock. The file may go on from the record of the last one."""
    if series.start is None or whole.start is None:
        return series
    dates = [date_at(series.start, str(series.unit), t) for t in (*series.times, *series._gaps)]
    times, gaps = np.split(times_of([whole.start, *dates], whole.unit)[1:], [len(series)])
    if (kept := times >= 0).sum() < 2:
        raise ProblemError(
            f"The campaign starts on {whole.when(0)}, and fewer than two results are from then on: "
            f"{series._outline}. If it began on another day, give that as --start."
        )
    return replace(
        series, times=times[kept], values=series.values[kept], start=whole.start, _gaps=tuple(gaps[gaps >= 0])
    )


def _outside(file: Path, whole: Audience, time: float, first: float, last: float) -> ProblemError:
    return ProblemError(
        f"The results in {file} run until {whole.when(time)}, and this plan can be revised only from "
        f"{whole.when(first)} until before {whole.when(last)}. Give the whole record of this campaign so far."
    )


def _about_the_spend(old: Solution, audience: Audience, found: Update, whole: Audience, time: float) -> str:
    spend, labels = found.spend, found.problem.labels
    amounts = {labels.get(name, name): float(spend.so_far(name, spend.edges[-1])) for name in spend.rates}
    planned = audience.spent + old.outputs["spend"](min(max(time, 0), old.problem.horizon))
    return (
        f"By {whole.when(spend.edges[-1])}, {amount(sum(amounts.values()))} was spent, where the plan had "
        f"{amount(planned)}: {', '.join(f'{amount(money)} on {name}' for name, money in amounts.items())}."
    )


def _about_the_results(first: FitRecord, found: Update) -> list[str]:
    name, part = found.record.series[0].name, slice(None) if first.new_cases[0] else slice(-1, None)
    actual, expected = found.actual[part].sum(), found.expected[part].sum()
    gap = f" That is {_change(actual, expected, 'more', 'less')}" if expected > 0 else " That is more"
    why = (
        "and beyond what chance explains, so this campaign differs from the last."
        if found.has_drifted
        else "which chance can explain, so the numbers move only a little."
    )
    moved = []
    for key, (value, low, high) in first.estimates.items():
        now = found.record.estimates.get(key, [value])[0]
        if abs(now - value) > NOTABLE * min(high - low, value if low > 0 else np.inf):
            how = _change(now, value, "higher", "lower") if low > 0 else f"{now:.3g}, and was {value:.3g}"
            moved.append(f"{found.problem.labels.get(key, key)} is {how}")
    return [
        f"The record has {amount(actual)} {name} so far, where the earlier fit expects "
        f"{amount(expected)} for that spend.{gap}, {why}",
        f"After the new fit, {'; '.join(moved)}." if moved else "No estimate has changed by much.",
    ]


def _change(now: float, before: float, up: str, down: str) -> str:
    return f"{abs(now / before - 1):.0%} {up if now > before else down}"


def _about_the_rest(old: Solution, rest: Solution, time: float) -> str:
    assert rest.audience is not None
    before, after = Reading(old, rest.audience), Reading(rest, rest.audience)
    end, parts = old.problem.horizon, []
    earlier = np.diff(before.total(old.trajectory.u)(np.clip([time, end], 0, end)))[:, 0]
    now = after.total(rest.trajectory.u)(np.array(rest.problem.horizon))
    for name in rest.problem.channels:
        k = rest.problem.controls.index(name)
        parts.append(
            f"{rest.problem.labels.get(name, name)} {after.money(now[k])} (was {amount(earlier[k])})"
        )
    reach = f"{after.reached(rest.final['reach'])} (was {before.reached(old.final['reach'])})"
    return f"The rest of the plan now gives {', '.join(parts)}. The reach at the end is {reach}."
