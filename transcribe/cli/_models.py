"""A campaign's problem, from an installed model or a Python file."""

from __future__ import annotations

import contextlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from .._errors import ProblemError, unknown_name
from ..batch import GOALS
from ..formats import read_sbml
from ..problem import SYMBOLIC_ADVICE, Problem, free
from ..solution import audience_of
from ..text import date_of, read_bytes
from ._campaign import IN_MONEY, PYTHON_FILE, SBML, Campaign, is_arithmetic, limits_in, names_file
from ._guard import noting_inputs

HORIZON = 100.0  # of a model in SBML, which has none. A fit runs for as long as its data.


def settings_of(campaign: Campaign) -> dict[str, Any]:
    is_in_money = campaign.model.strip().lower() == IN_MONEY
    return {
        name: _of_channels(name, value, campaign)
        if is_in_money and (name in ("channels", "kind") or name.endswith("_dark"))
        else _value(name, value, campaign.folder)
        for name, value in campaign.parameters.items()
    }


def _of_channels(name: str, value: Any, campaign: Campaign) -> Any:
    """A dark span may be given by its first and last dates."""
    if isinstance(value, dict) and "profile" not in value:
        return {key: _of_channels(key, each, campaign) for key, each in value.items()}
    if name in ("price", "least", "most"):
        return _value(name, value, campaign.folder)
    if not (name.endswith("dark") and isinstance(value, list)):
        return value
    audience = audience_of(**campaign.report)
    return [
        [audience.time(span[0]), audience.time(date_of("A dark date", span[1]) + timedelta(1))]
        if isinstance(span, list) and len(span) == 2 and all(isinstance(end, str | date) for end in span)
        else span
        for span in value
    ]


def problem_of(campaign: Campaign) -> Problem:
    values = settings_of(campaign)
    try:
        # What a model prints must not end up in the JSON or the CSV on standard output.
        with noting_inputs(), contextlib.redirect_stdout(sys.stderr):
            return _built(campaign, values)
    except ProblemError as error:
        # Text that looks like a file's name reaches the model as a path, which the user never wrote.
        for name, value in values.items():
            if isinstance(value, Path) and repr(value) in str(error):
                raise ProblemError(str(error).replace(repr(value), repr(campaign.parameters[name]))) from None
        raise


def _built(campaign: Campaign, values: dict[str, Any]) -> Problem:
    if match := PYTHON_FILE.fullmatch(campaign.model):
        own = _run_python(campaign.folder / match[1], match[2])
        for goal in (values.keys() & GOALS) - own.parameters.keys():
            raise ProblemError(
                f'{match[1]} has no {goal}. Give it a constraint whose bound is m.parameter("{goal}", ...).'
            )
        return own.replace(**values)
    if campaign.model.lower().endswith(SBML):
        return read_sbml(campaign.folder / campaign.model).problem(HORIZON).replace(**values)
    factory = _installed("model", campaign.model, " Or name a .toml, .py or SBML file.")
    problem: Problem = _call(factory, f"The model {campaign.model}", values)
    return problem


def _installed(kind: str, name: str, hint: str = "") -> Callable[..., Any]:
    found = entry_points(group=f"transcribe.{kind}s")
    key = name if name in found.names else name.strip().lower()
    if key not in found.names:
        raise ProblemError(f"{unknown_name(kind, name, sorted(found.names))}{hint}")
    factory: Callable[..., Any] = found[key].load()
    return factory


def _call(factory: Callable[..., Any], subject: str, arguments: Mapping[str, Any]) -> Any:
    signature = inspect.signature(factory)
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        for name in arguments.keys() - signature.parameters.keys():
            raise ProblemError(f"{subject}: {unknown_name('key', name, signature.parameters)}")
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise ProblemError(f"{subject} is {error}.") from None
    return factory(**arguments)


def _value(name: str, value: Any, folder: Path) -> Any:
    """Text is a number, limits such as 1..30, a profile's name, or a file such as an edge list."""
    if isinstance(value, str) and (limits := limits_in(value)):
        try:
            return free(*limits)
        except ProblemError as error:
            raise ProblemError(f"{name}: {error}") from None
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            if not value.strip().isidentifier():
                if names_file(value):
                    return folder / value
                raise ProblemError(
                    f"{name} must be a number, such as 0.5, or a profile; got {value!r}."
                    + " Work the arithmetic out, and give its result." * is_arithmetic(value)
                ) from None
            value = {"profile": value}
    if not isinstance(value, dict):
        return value
    arguments = {key: free(*limits) if (limits := limits_in(v)) else v for key, v in value.items()}
    kind = arguments.pop("profile", None)
    if not isinstance(kind, str):
        raise ProblemError(f'{name} must say which profile it is, as in {{ profile = "rising", high = 3 }}.')
    try:
        return _call(_installed("profile", kind), f"The profile {kind}", arguments)
    except ProblemError as error:
        raise ProblemError(f"{name}: {error}") from None


def _run_python(path: Path, name: str | None) -> Problem:
    """Run the user's file. It holds the problem in `name`, in `problem`, or in its only Problem."""
    source, module = read_bytes(path), types.ModuleType("_transcribe_model")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        problems = [value for value in vars(module).values() if isinstance(value, Problem)]
        found = getattr(module, name or "problem", problems[0] if len(problems) == 1 and not name else None)
        found = found() if callable(found) else found
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        where = f"{path}, line {lines[-1]}" if lines else path
        kind = "" if isinstance(error, ProblemError) else f"{type(error).__name__}: "
        reason = f"{kind}{error}"
        if "Cannot compute the truth value" in reason:
            reason = f"Python tried to compare a symbol. {SYMBOLIC_ADVICE}"
        raise ProblemError(f"{where}: {reason}") from error
    finally:
        sys.path.remove(folder)
    if not isinstance(found, Problem):
        raise ProblemError(
            f"{path} must define `{name or 'problem'}`, as a Problem or a function that returns one: "
            "problem = m.problem(horizon=...)"
        )
    return found
