"""No command writes over a file that it reads, or writes two things to one file.

Each file is noted when the command learns of it, which is before any work, and a clash is refused at once.
"""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import click

from .._errors import ProblemError

IGNORES_CASE = sys.platform in ("win32", "darwin")

_opened: ContextVar[set[str] | None] = ContextVar("opened", default=None)


@dataclass(frozen=True)
class Use:
    path: Path
    option: str = ""  # that writes it; an input has none
    is_store: bool = False


def note_input(path: Path) -> None:
    _note(Use(path))


def note_output(path: Path, option: str, *, is_store: bool = False) -> None:
    _note(Use(path, option, is_store))


def is_taken(path: Path) -> bool:
    """Whether something has this name, or will have it when the command is done."""
    return os.path.lexists(path) or any(_is_same(path, use.path) for use in _uses())


@contextlib.contextmanager
def noting_inputs() -> Iterator[None]:
    """Around a model's own code, which may read data and import modules that no option names."""
    _listen()
    opened: set[str] = set()
    token = _opened.set(opened)
    try:
        yield
    finally:
        _opened.reset(token)
    if existing := [use for use in _uses() if use.option and os.path.isfile(use.path)]:
        # A module that is loaded from its cached bytecode is never opened.
        for name in opened | _module_files():
            for use in existing:
                _check(Use(Path(name)), use)


def _uses() -> list[Use]:
    context = click.get_current_context(silent=True)
    uses: list[Use] = context.meta.setdefault(__name__, []) if context else []
    return uses


def _note(new: Use) -> None:
    uses = _uses()
    for old in uses:
        _check(old, new)
    uses.append(new)


def _check(first: Use, second: Use) -> None:
    for output, other in ((second, first), (first, second)):
        if not output.option:
            continue
        if output.is_store and _is_part_of(other.path, output.path):
            raise ProblemError(
                f"{other.path} belongs to the store {output.path}, and would be overwritten. "
                "Choose another name."
            )
        if _is_same(output.path, other.path):
            role = f"{other.option} writes too" if other.option else "this command reads"
            raise ProblemError(
                f"{output.option} {output.path} names the file {other.path}, which {role}, so it would be "
                "overwritten. Choose another name."
            )


def _is_part_of(path: Path, store: Path) -> bool:
    real = Path(os.path.realpath(path))
    name = real.name.lower()
    return (name == "store.json" or name.endswith(".npz")) and _is_same(real.parent, store)


def _is_same(a: Path, b: Path) -> bool:
    """Through links and other spellings. A device or a pipe, such as /dev/null, has nothing to lose."""
    if os.path.exists(a) and os.path.exists(b):
        return os.path.samefile(a, b) and (os.path.isfile(a) or os.path.isdir(a))
    first, second = os.path.realpath(a), os.path.realpath(b)
    if IGNORES_CASE:
        return first.lower() == second.lower()
    return first == second


def _module_files() -> set[str]:
    files = (getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values()))
    return {name for name in files if isinstance(name, str)}


@cache
def _listen() -> None:
    """Once, since a hook cannot be removed. It does nothing outside `noting_inputs`."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or (opened := _opened.get()) is None:
            return
        name, _, flags = arguments
        if isinstance(name, str | bytes | os.PathLike) and not flags & os.O_WRONLY:
            opened.add(os.path.abspath(os.fsdecode(name)))

    sys.addaudithook(hook)
