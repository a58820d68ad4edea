"""Campaign files: a model, its numbers, and how to solve and report it. docs/files.md has the format."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import ProblemError, unknown_name
from ..batch import GOALS
from ..text import read_text, unit_named
from ._guard import note_input

MAX_BYTES = 2**20
MAX_DEPTH = 50
# A dotted key nests too, and parsing it takes the square of its length.
LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")
OPTIONS = ("method", "tol", "steps")
REPORT = ("population", "start", "unit")
TABLES = {"parameters": None, "options": OPTIONS, "report": REPORT, "fit": None}
SBML = (".xml", ".sbml")
IN_MONEY = "campaign"  # the model whose controls are named channels
PYTHON_FILE = re.compile(r"(.+\.py)(?::(\w+))?", re.IGNORECASE)


@dataclass(frozen=True)
class Campaign:
    """Values are as TOML has them, and files are named relative to `folder`."""

    model: str
    parameters: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    folder: Path = Path()
    fit: dict[str, Any] = field(default_factory=dict)  # what a report shows of the fit that gave its numbers


def campaign_of(model: str, changes: Campaign) -> Campaign:
    """MODEL of the command line, with the options' changes."""
    own = Campaign(model)
    if model.lower().endswith(".toml"):
        note_input(Path(model))
        own = read_campaign(Path(model))
    for path in [*_files_of(own), *_files_of(changes)]:
        note_input(path)
    if len({unit_named(each["unit"]) for each in (own.report, changes.report) if "unit" in each}) > 1:
        raise ProblemError(
            f"The rates in {model} are per {own.report['unit']}. --unit would not convert them."
        )
    # A goal on the command line replaces the file's other one.
    dropped = GOALS if changes.parameters.keys() & GOALS else ()
    parameters = {
        name: value
        for name, value in own.parameters.items()
        if name not in dropped or PYTHON_FILE.match(own.model)
    }
    parameters |= {name: _moved(value, Path(), own.folder) for name, value in changes.parameters.items()}
    return Campaign(
        own.model, parameters, own.options | changes.options, own.report | changes.report, own.folder, own.fit
    )


def _files_of(campaign: Campaign) -> list[Path]:
    """Its Python or SBML file, and those that its parameters name, such as a graph."""
    names = [value for value in campaign.parameters.values() if names_file(value)]
    if match := PYTHON_FILE.fullmatch(campaign.model):
        names.append(match[1])
    if campaign.model.lower().endswith(SBML):
        names.append(campaign.model)
    return [campaign.folder / name for name in names if "\0" not in name]


def stored_warnings(campaign: Campaign) -> list[str]:
    """Those of its fit. Only a report needs the rest of that table to be whole."""
    warnings = campaign.fit.get("warnings")
    return list(map(str, warnings)) if isinstance(warnings, list) else []


def parse_setting(setting: str) -> tuple[str, Any]:
    """The value is a ratio such as 1/763, or anything that a campaign file allows, without its quotes."""
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not (name and equals and text):
        raise ProblemError(f"--set takes NAME=VALUE, such as beta=2; got {setting!r}.")
    if ratio := re.fullmatch(r"(\d{1,15}) */ *([1-9]\d{0,14})", text):
        return name, int(ratio[1]) / int(ratio[2])
    try:
        return name, _parsed(f"value = {text}", f"The value of {name}")["value"]
    except tomllib.TOMLDecodeError:
        return name, text


def limits_in(value: object) -> tuple[float, float] | None:
    """Of text such as 1..30."""
    number = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?)\s*"
    match = re.fullmatch(rf"{number}\.\.(?!\.\d){number}", value) if isinstance(value, str) else None
    return (float(match[1]), float(match[2])) if match else None


def is_arithmetic(text: str) -> bool:
    return bool(re.fullmatch(r"[-+(\s]*\.?\d[\d.eE\s()]*[-+*/^×÷][-+*/^×÷\d.eE\s()]+", text))


def names_file(value: object) -> bool:
    if isinstance(value, str) and is_arithmetic(value):
        return False
    return isinstance(value, str) and bool(re.search(r"[/\\]|\.(?![eE][-+]?\d+$)[A-Za-z]\w*(:\w+)?$", value))


def printable(line: str) -> str:
    """A column's name could hold a line break."""
    return "".join(c if c.isprintable() else " " for c in line)


def campaign_text(path: Path, campaign: Campaign, heading: Sequence[str], remarks: Mapping[str, str]) -> str:
    """For a file at `path`. `heading` goes above it as comments, and each remark beside its parameter."""
    import tomlkit

    document = tomlkit.document()
    for line in heading:
        document.add(tomlkit.comment(printable(line)))
    document["model"] = _moved(campaign.model, campaign.folder, path.parent)
    for title in (title for title in TABLES if title != "fit"):
        table = tomlkit.table()
        for name, value in getattr(campaign, title).items():
            if isinstance(value, dict):
                (item := tomlkit.inline_table()).update(value)
            else:
                item = tomlkit.item(_moved(value, campaign.folder, path.parent))
            table[name] = item
            if title == "parameters" and name in remarks:
                item.comment(remarks[name])
        if table:
            document[title] = table
    if campaign.fit:
        document["fit"] = tomlkit.item(campaign.fit).comment("for reports, ranges and planning again")
    return tomlkit.dumps(document)


def _moved(value: Any, old: Path, new: Path) -> Any:
    """A file's name, as seen from another folder."""
    if not names_file(value) or Path(value).is_absolute() or old == new:
        return value
    try:
        return Path(os.path.relpath((old / value).resolve(), new.resolve())).as_posix()
    except ValueError:  # on another drive
        return (old / value).resolve().as_posix()


def _parsed(text: str, subject: str) -> dict[str, Any]:
    refusal = ProblemError(f"{subject} is nested too deeply; the limit is {MAX_DEPTH} levels.")
    try:
        record = {} if LONG_KEY.search(text) else tomllib.loads(text)
    except RecursionError:
        raise refusal from None
    level: list[Any] = [record]
    for _ in range(MAX_DEPTH):
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [part for group in groups for part in group if isinstance(part, dict | list)]
    if level or LONG_KEY.search(text):
        raise refusal
    return record


def read_campaign(path: Path) -> Campaign:
    text = read_text(path, limit=MAX_BYTES)
    try:
        record = _parsed(text.replace("\xa0", " "), str(path))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f" The line is: {text.split(chr(10))[int(line[1]) - 1].strip()[:120]}" if line else ""
        raise ProblemError(f"{path} is not valid TOML: {error}.{shown}") from None
    if not isinstance(model := record.pop("model", None), str):
        raise ProblemError(f'{path} must name its model at the top, as in: model = "sir"')
    for title, table in record.items():
        if title not in TABLES:
            unknown = unknown_name("key", title, ["model", *TABLES])
            raise ProblemError(f"{path}: {unknown} Numbers go under [parameters].")
        if not isinstance(table, dict):
            raise ProblemError(f"{path}: {title} must be a table, headed [{title}].")
        for key in table.keys() - set(known := TABLES[title] or table):
            raise ProblemError(f"{path}: {unknown_name('option', key, known)}")
    return Campaign(model, folder=path.parent, **record)
