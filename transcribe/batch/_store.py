"""Where finished parts are kept: in memory, or in a folder. docs/batches.md gives the format."""

from __future__ import annotations

import hashlib
import io
import json
import zipfile
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ProblemError
from ..compiled import Block, Part, Summary
from ..formats import decode_problem, encode_problem, fingerprint
from ..problem import Problem, Steps
from ..text import read_text, write_atomically

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "transcribe-batch"
VERSION = 3
TABLE = "table of scenarios"
BEGUN = "-begun"  # ends the name of a part that holds only the first rows of its task
_MISSING = {"None", "nan", "NaT", "<NA>"}  # as releases of pandas print an empty cell
_DAMAGE = (OSError, ValueError, KeyError, EOFError, RecursionError, zipfile.BadZipFile)


@dataclass
class Shelf:
    """Parts by name. With a folder, their trajectories stay on disk until they are asked for."""

    folder: Path | None = None
    upgrade: bytes | None = None  # a manifest with a higher version, to be written before the first part
    _parts: dict[str, Part] = field(default_factory=dict)
    _last: tuple[str, Part] | None = None

    def names(self) -> list[str]:
        """The parts that this run has put or found, in an order that does not depend on timing."""
        return sorted(self._parts)

    def outline(self, name: str) -> Part:
        """The part, perhaps without its blocks."""
        return self._parts[name]

    def prepare(self) -> None:
        """Before any part is written."""
        if self.folder and self.upgrade:
            write_atomically(self.folder / "store.json", self.upgrade)
            self.upgrade = None

    def put(self, name: str, part: Part) -> Part:
        """Returns its outline."""
        if self.folder and not part.is_cut_short:
            _write(self.folder / f"{name}.npz", _encode(part))
            (self.folder / f"{name}{BEGUN}.npz").unlink(missing_ok=True)
        elif self.folder and len(part.settled):
            _write(self.folder / f"{name}{BEGUN}.npz", _encode(part))
        if self.folder:
            part = replace(part, blocks=[], solutions={})
        self.note(name, part)
        return part

    def note(self, name: str, outline: Part) -> None:
        """Of a part that a worker has put on its own shelf, in the same folder."""
        if not outline.is_cut_short:
            self._parts[name] = outline
            self._parts.pop(name + BEGUN, None)
        elif len(outline.settled):
            self._parts[name + BEGUN], self._last = outline, None

    def begun(self, name: str) -> Part:
        """What a task had finished when an earlier run's time ran out."""
        return self.load(name + BEGUN) if name + BEGUN in self._parts else Part()

    def find(self, name: str) -> bool:
        """Whether the part is finished. A damaged file counts as unfinished, and is made again."""
        if name not in self._parts and self.folder:
            try:
                part = _decode(self.folder / f"{name}.npz")
            except _DAMAGE:
                return False
            self._parts[name] = Part(part.summaries, [], part.settled, part.notes)
        return name in self._parts

    def load(self, name: str) -> Part:
        if self.folder is None:
            return self._parts[name]
        if self._last is None or self._last[0] != name:
            try:
                self._last = name, _decode(self.folder / f"{name}.npz")
            except _DAMAGE as error:
                raise ProblemError(
                    f"The store {self.folder} has lost {name}: {error}. Solve the batch again."
                ) from None
        return self._last[1]

    def find_all(self, wanted: Callable[[str], bool] = bool) -> list[str]:
        files = sorted(self.folder.glob("*-*.npz")) if self.folder else []
        return [file.stem for file in files if wanted(file.stem) and self.find(file.stem)]


def _write(path: Path, arrays: dict[str, Any]) -> None:
    write_atomically(path, lambda file: np.savez(file, **arrays))


def _encode(part: Part) -> dict[str, Any]:
    arrays = {"settled": np.array(part.settled, np.int64), "notes": np.array(json.dumps(part.notes))}
    arrays["solutions"] = np.array(json.dumps(part.solutions).encode())
    for k, (summary, block) in enumerate(zip(part.summaries, part.blocks, strict=True)):
        arrays |= {f"{k}.{name}": array for name, array in (summary._asdict() | block._asdict()).items()}
    return arrays


def _intact(path: Path) -> io.BytesIO:
    """NumPy trusts an array's header, and would skip both the checksum and a member that is not listed."""
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            listed = int.from_bytes(content[-12:-10], "little")  # the count in the archive's last record
            is_whole = archive.testzip() is None and min(len(archive.infolist()), 0xFFFF) == listed
    except Exception as error:  # A damaged flag can ask for a password or any decompressor.
        raise zipfile.BadZipFile(str(error)) from error
    if not is_whole:
        raise zipfile.BadZipFile(f"{path.name} fails its checksum")
    return io.BytesIO(content)


def _decode(path: Path) -> Part:
    with np.load(_intact(path), allow_pickle=False) as arrays:
        notes = {int(row): str(note) for row, note in json.loads(arrays["notes"].item()).items()}
        solutions = {int(row): record for row, record in json.loads(arrays["solutions"].item()).items()}
        part = Part(settled=arrays["settled"].astype(np.intp), notes=notes, solutions=solutions)
        for k in range(sum(name.endswith(".rows") for name in arrays.files)):
            # Before version 3, a point had no multipliers of its own.
            absent = {f"{k}.{name}": np.empty((0, len(arrays[f"{k}.rows"]))) for name in ("mu", "prices")}
            own: Mapping[str, Any] = ChainMap(arrays, absent)
            summary, block = ([own[f"{k}.{name}"] for name in kind._fields] for kind in (Summary, Block))
            part.add(Summary(*summary), Block(*block))
    return part


def open_store(folder: Path, problem: Problem, table: pd.DataFrame, tol: float, steps: Steps) -> Shelf:
    """A new store, or the one that an earlier call with the same arguments left."""
    columns = _columns(table)
    digest = hashlib.sha256(json.dumps([str(name) for name in table.columns]).encode())
    for column in columns.values():
        digest.update((column.astype("<f8") + 0.0 if column.dtype.kind in "biuf" else column).tobytes())
    identity = {
        "problem": fingerprint(problem),
        TABLE: digest.hexdigest(),
        "tol": tol,
        "steps": steps,
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        foreign = [file for file in folder.iterdir() if not file.name.startswith(".")]
    except OSError as error:
        raise ProblemError(f"Cannot use {folder} as a store, which is a folder: {error.strerror}.") from None
    if not foreign:
        record: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "identity": identity,
            "problem": encode_problem(problem),
        }
        write_atomically(
            folder / "store.json", json.dumps(record | {"columns": list(map(str, table.columns))}).encode()
        )
    theirs = (record := _manifest(folder, "Name a new or empty folder."))["identity"]
    for what in identity:
        if theirs.get(what) == identity[what]:
            continue
        if what != TABLE or not _holds(folder, record.get("columns"), table, columns):
            raise ProblemError(f"The store {folder} was made for a different {what}. Name a new folder.")
    try:
        _intact(folder / "scenarios.npz")
    except _DAMAGE:
        _write(folder / "scenarios.npz", columns)
    is_old = record["version"] < VERSION
    return Shelf(folder, json.dumps(record | {"version": VERSION}).encode() if is_old else None)


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    """Numbers and dates as they are, and any other column as one text."""
    return {
        f"{k}": column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM"
        else np.array(json.dumps([str(cell) for cell in column]))
        for k, (_, column) in enumerate(table.items())
    }


def _holds(folder: Path, names: Any, table: pd.DataFrame, columns: dict[str, Any]) -> bool:
    """Whether the store's own table has these cells. Its digest also depends on the unit in which pandas
    keeps dates, and on its word for an empty cell.
    """
    if names != [str(name) for name in table.columns]:
        return False
    try:
        with np.load(_intact(folder / "scenarios.npz"), allow_pickle=False) as stored:
            return all(_cells(stored[key]) == _cells(column) for key, column in columns.items())
    except _DAMAGE:
        return False


def _cells(column: Any) -> list[Any]:
    if not column.ndim:
        return [None if cell in _MISSING else cell for cell in json.loads(column.item())]
    values = column.astype("datetime64[us]") if column.dtype.kind == "M" else column
    return [None if cell != cell else cell for cell in values.tolist()]


def _manifest(folder: Path, advice: str) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(read_text(folder / "store.json"))
        ours = record["format"] == FORMAT and (
            record["version"] not in range(1, VERSION + 1) or isinstance(record["identity"], dict)
        )
    except (ValueError, KeyError, TypeError, RecursionError):
        ours = False
    if not ours:
        why = "it has no valid store.json" if folder.is_dir() else "there is no folder of that name"
        why = "it is a file" if folder.is_file() else why
        raise ProblemError(f"{folder} is not a batch store: {why}. {advice}")
    if record["version"] not in range(1, VERSION + 1):
        raise ProblemError(
            f"The store {folder} has format version {record['version']!r}, and this release reads "
            f"versions up to {VERSION}. Upgrade transcribe."
        )
    return record


def read_store(folder: Path) -> tuple[Problem, pd.DataFrame, float, Steps]:
    """The problem, the table, the tolerance and the steps that a store was made for."""
    import pandas as pd

    advice = "Name the folder that was given as store= or --store."
    record = _manifest(folder, advice + " To read a table of results, use pandas." * folder.is_file())
    try:
        with np.load(_intact(folder / "scenarios.npz"), allow_pickle=False) as arrays:
            columns = {name: arrays[f"{k}"] for k, name in enumerate(record["columns"])}
        table = pd.DataFrame({name: v if v.ndim else json.loads(v.item()) for name, v in columns.items()})
        return (
            decode_problem(record["problem"]),
            table,
            float(record["identity"]["tol"]),
            record["identity"]["steps"],
        )
    except (*_DAMAGE, TypeError, IndexError) as error:
        raise ProblemError(f"The store {folder} is damaged: {error}.") from error
