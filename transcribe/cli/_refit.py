"""A fit written into a campaign file: a new one, or one that its owner may have edited."""

from __future__ import annotations

import itertools
import re
import textwrap
import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import ProblemError
from ..batch import GOALS
from ..estimation import Fit, FitRecord
from ..solution import audience_of
from ..text import read_bytes, read_text, unit_named, write_atomically
from ._campaign import (
    IN_MONEY,
    PYTHON_FILE,
    Campaign,
    campaign_text,
    printable,
    read_campaign,
    stored_warnings,
)
from ._channels import HEARD, HINT, as_last_time, nested_numbers
from ._common import given, unused_path
from ._models import problem_of

REMARK = re.compile(r"^#\s*(not fitted|fitted; 95% interval \S+ to [\w.+-]+)")
COMMENT = re.compile(r"""'[^'\n]*'|"(?:[^"\\\n]|\\.)*"|(#.*)""")


def warning_lines(warnings: Iterable[object]) -> list[str]:
    return [line for warning in warnings for line in textwrap.wrap(f"Warning: {warning}", 100)]


def fitted_text(path: Path, campaign: Campaign, fitted: Fit, data: Path, record: FitRecord) -> str:
    series, numbers = fitted.series, fitted.problem.parameters
    estimates = {name: value for name, (value, *_) in record.estimates.items()}
    report = dict(campaign.report)
    audience = audience_of(**report)
    report |= given(start=audience.start and audience.when(0))
    if audience.population and audience.population.is_integer():
        report["population"] = int(audience.population)
    if audience.population == 1:
        del report["population"]
    heading = [f"Fitted to {data.name} ({repr(series).splitlines()[0]})."]
    heading += warning_lines(fitted.warnings)
    remarks = {name: "not fitted" for name in numbers if name not in campaign.parameters}
    remarks |= {
        name: f"fitted; 95% interval {low:.4g} to {high:.4g}"
        for name, (_, low, high) in record.estimates.items()
    }
    remarks |= dict.fromkeys(usual := as_last_time(campaign, fitted), "as last time") | {"channels": HINT}
    # A profile keeps its own numbers, except those that were fitted.
    shown = {
        name: value
        for name, value in numbers.items()
        if name in fitted.problem.form.declared
        and name not in {*fitted.problem.form.free, *nested_numbers(campaign, fitted)}
    }
    parameters = estimates | shown | usual | campaign.parameters | estimates
    fresh = replace(campaign, parameters=parameters, report=report, fit=record.as_table())
    return campaign_text(path, fresh, heading, remarks)


def write_fitted(path: Path, fresh: str, settled: Mapping[str, Collection[str]]) -> str:
    """Write the campaign `fresh`, and say what became of an earlier file, if there is one.

    `settled` names, by table, what the fit or an option determines. All else in the earlier file stays.
    """
    text, said = fresh, ""
    if path.is_file() and path.stat().st_size:
        try:
            text, said = _merged(path, fresh, settled)
        except ProblemError as error:
            copy = unused_path(path.with_name(f"{path.stem}-old{path.suffix}"))
            write_atomically(copy, read_bytes(path))
            said = f"The earlier {path} is kept as {copy}, since this fit cannot go into it. {error}"
    write_atomically(path, text.encode())
    return said


def _merged(path: Path, fresh: str, settled: Mapping[str, Collection[str]]) -> tuple[str, str]:
    import tomlkit

    old, new = read_campaign(path), tomlkit.parse(fresh)
    _check_alike(old, tomllib.loads(fresh))
    stale = {f"# {printable(line)}" for line in warning_lines(stored_warnings(old))}
    lines = read_text(path).replace("\xa0", " ").splitlines()
    own = "".join(f"{line}\n" for line in lines if line not in stale and not line.startswith("# Fitted to "))
    document = tomlkit.parse(own)
    replaced = _update(document, old, new, settled)
    document.pop("fit", None)
    heading = "".join(itertools.takewhile(lambda line: line.startswith("#"), fresh.splitlines(True)))
    body, record = tomlkit.dumps(document).rstrip(), fresh[fresh.index("\n[fit]") :]
    # Comments inside the old [fit], or beside a goal that is gone, have lost their place.
    remarks = (REMARK.sub("#", each) for each in COMMENT.findall(own))
    loose = [each for each in remarks if each.strip("# ") not in body + record]
    text = heading + "\n".join([body, *loose, record])
    try:
        merged = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise ProblemError("Its layout cannot be kept.") from None
    problem_of(Campaign(folder=path.parent, **merged))
    changed = f" Replaced {', '.join(replaced)}." * bool(replaced)
    return text, f"Kept your other settings and your comments in {path}.{changed}"


def _update(document: Any, old: Campaign, new: Any, settled: Mapping[str, Collection[str]]) -> list[str]:
    """Put the new values into the document, and list those that they replace."""
    import tomlkit

    replaced = []
    if not PYTHON_FILE.match(old.model) and (goals := set(GOALS) & {*settled["parameters"]}):
        for name in old.parameters.keys() & set(GOALS) - goals:
            replaced.append(f"{name} (was {old.parameters[name]})")
            del document["parameters"][name]
    if old.model == IN_MONEY and HEARD in old.parameters.keys() - new["parameters"].keys():
        replaced.append(f"{HEARD} (was {old.parameters[HEARD]})")
        del document["parameters"][HEARD]
    for title, names in settled.items():
        before = getattr(old, title)
        for name, item in new.get(title, {}).items():
            if name in before and name not in names:
                continue
            if name in before and before[name] != item:
                was = before[name]
                replaced.append(f"{name} (was {format(was, '.6g' if isinstance(was, float) else '')})")
            if name in before or name in names or title == "report":
                _put(document.setdefault(title, tomlkit.table()), name, new[title].item(name))
    return replaced


def _check_alike(old: Campaign, new: Mapping[str, Any]) -> None:
    if Path(old.model.strip().lower()) != Path(new["model"].strip().lower()):
        raise ProblemError(f"Its model is {old.model}.")
    units = (old.report.get("unit"), new.get("report", {}).get("unit"))
    if all(units) and len(set(map(unit_named, units))) > 1:
        raise ProblemError(f"Its numbers are per {units[0]}, and the fit's are per {units[1]}.")


def _put(table: Any, name: str, item: Any) -> None:
    """The fit's remark is renewed, and the owner's follows it."""
    from tomlkit.items import Table

    if not isinstance(table, Table):
        raise ProblemError("Its tables are not under headings such as [parameters].")
    entries: Any = table  # Its items are plain values, which all have trivia.
    own = REMARK.sub("", entries.item(name).trivia.comment).strip() if name in table else ""
    comment = " ".join(filter(None, [item.trivia.comment, own]))
    table[name] = item
    trivia = entries.item(name).trivia
    trivia.comment_ws, trivia.comment = " " * bool(comment), comment if comment[:1] in "#" else f"# {comment}"
