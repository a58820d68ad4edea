"""The MODEL of the command line: an installed model's name, a campaign file or a Python file."""

from __future__ import annotations

import inspect
import re
import sys
import tomllib
import traceback
import types
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from .._errors import ProblemError, unknown_name
from .._files import read_bytes, read_text
from .._problem import Problem

MAX_CAMPAIGN_BYTES = 2**20
OPTIONS = ("method", "tol", "steps")


def load_model(spec: str, settings: Iterable[str] = ()) -> tuple[Problem, dict[str, Any]]:
    """The problem, with each NAME=VALUE of `settings` applied, and the options that its file gives."""
    folder = Path()
    parameters: dict[str, Any] = {}
    options: dict[str, Any] = {}
    if spec.lower().endswith(".toml"):
        folder = Path(spec).parent
        spec, parameters, options = _read_campaign(Path(spec))
    parameters |= dict(_parse_setting(setting) for setting in settings)
    values = {name: _value(name, value, folder) for name, value in parameters.items()}
    if match := re.fullmatch(r"(.+\.py)(?::(\w+))?", spec, re.IGNORECASE):
        return _run_python(folder / match[1], match[2]).replace(**values), options
    factory = _installed("model", spec, " Or name a .toml or .py file.")
    return _call(factory, f"The model {spec}", values), options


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


def _read_campaign(path: Path) -> tuple[str, dict[str, Any], dict[str, Any]]:
    text = read_text(path, limit=MAX_CAMPAIGN_BYTES)
    try:
        record = tomllib.loads(text.replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f" The line is: {text.split(chr(10))[int(line[1]) - 1].strip()[:120]}" if line else ""
        raise ProblemError(f"{path} is not valid TOML: {error}.{shown}") from None
    model, options = record.pop("model", None), record.pop("options", {})
    parameters = record.pop("parameters", {})
    if not isinstance(model, str):
        raise ProblemError(f'{path} must name its model at the top, as in: model = "sir"')
    for key in record:
        unknown = unknown_name("key", key, ["model", "parameters", "options"])
        raise ProblemError(f"{path}: {unknown} Numbers go under [parameters].")
    if not isinstance(parameters, dict) or not isinstance(options, dict):
        raise ProblemError(
            f"{path}: parameters and options must be tables, headed [parameters] and [options]."
        )
    for key in options.keys() - set(OPTIONS):
        raise ProblemError(f"{path}: {unknown_name('option', key, OPTIONS)}")
    return model, parameters, options


def _parse_setting(setting: str) -> tuple[str, Any]:
    """The value is a number, a profile's name, or anything that a campaign file allows."""
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not (name and equals and text):
        raise ProblemError(f"--set takes NAME=VALUE, such as beta=2; got {setting!r}.")
    try:
        return name, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return name, text


def _value(name: str, value: Any, folder: Path) -> Any:
    """Text is a number, a profile's name, or a file such as a network's edge list."""
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            if not value.strip().isidentifier():
                if re.search(r"[/\\]|\.[A-Za-z]\w*$", value):
                    return folder / value
                raise ProblemError(
                    f"{name} must be a number, such as 0.5, or a profile; got {value!r}."
                ) from None
            value = {"profile": value}
    if not isinstance(value, dict):
        return value
    arguments = dict(value)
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
        raise ProblemError(f"{where}: {kind}{error}") from error
    finally:
        sys.path.remove(folder)
    if not isinstance(found, Problem):
        raise ProblemError(
            f"{path} must define `{name or 'problem'}`, as a Problem or a function that returns one: "
            "problem = m.problem(horizon=...)"
        )
    return found
