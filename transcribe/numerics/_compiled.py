"""The call of a compiled routine. Native code checks nothing, so every size is checked here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ._index import Index
from ._llvm import Code

LINE = 64  # bytes: a vector that straddles two lines of the cache takes two loads
BYTES = {"local": 8, "single": 4}  # of a number in the scratch memory


class Shape(NamedTuple):
    name: str
    kind: str
    width: int
    entries: Index


class _Memory(NamedTuple):
    offsets: Any  # of the local arrays, in bytes
    length: int  # of them all
    outside: list[tuple[int, int]]  # the number of each argument and result, with its entries


@dataclass(frozen=True, eq=False)
class Compiled:
    code: Code
    lanes: int
    variables: Mapping[str, str]  # by the name of each size
    shapes: tuple[Shape, ...]
    room: tuple[Index, ...]  # none is negative if every access is within its array
    _memories: dict[tuple[int, ...], _Memory] = field(default_factory=dict)

    def __call__(self, sizes: Mapping[str, int], points: int, **arguments: ArrayLike) -> dict[str, Array]:
        """The results, as (element, entry, point). The arguments broadcast to that shape."""
        counts = tuple(int(sizes[name]) for name in self.variables)
        if counts not in self._memories:
            self._memories[counts] = self._memory(counts)
        (offsets, length, outside), padded = self._memories[counts], max(points, self.lanes)
        scratch, arrays = np.zeros(length + LINE, np.uint8), {}
        pointers = offsets + np.uintp(scratch.ctypes.data + -scratch.ctypes.data % LINE)
        for k, entries in outside:
            name, kind, width, _ = self.shapes[k]
            shape = width, entries, padded
            arrays[name] = np.empty(shape) if kind == "result" else _argument(arguments[name], shape, points)
            pointers[k] = arrays[name].ctypes.data
        numbers = np.array([padded, *counts], np.int64)
        self.code.run(pointers.ctypes.data, numbers.ctypes.data)
        return {s.name: arrays[s.name][..., :points] for s in self.shapes if s.kind == "result"}

    def _memory(self, counts: tuple[int, ...]) -> _Memory:
        values = dict(zip(self.variables.values(), counts, strict=True))
        if min(counts, default=0) < 0 or any(each.at(values) < 0 for each in self.room):
            raise ValueError(
                f"The sizes {dict(zip(self.variables, counts, strict=True))} do not fit this routine."
            )
        entries = [shape.entries.at(values) for shape in self.shapes]
        lengths = [
            -(-BYTES.get(s.kind, 0) * s.width * count * self.lanes // LINE) * LINE
            for s, count in zip(self.shapes, entries, strict=True)
        ]
        outside = [
            (k, entries[k]) for k, shape in enumerate(self.shapes) if shape.kind in ("argument", "result")
        ]
        return _Memory(np.cumsum([0, *lengths[:-1]]).astype(np.uintp), sum(lengths), outside)


def _argument(given: ArrayLike, shape: tuple[int, int, int], points: int) -> Array:
    if isinstance(given, np.ndarray) and given.shape == (*shape[:2], points) == shape:
        return np.ascontiguousarray(given, float)
    array = np.empty(shape)
    array[..., :points] = given
    array[..., points:] = array[..., :1]
    return array
