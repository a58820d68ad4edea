"""The call of a compiled routine. Native code checks nothing, so every size is checked here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ._index import Index
from ._llvm import Code

LINE = 64  # bytes: a vector that straddles two lines of the cache takes two loads


class Shape(NamedTuple):
    name: str
    kind: str
    width: int
    entries: Index


@dataclass(frozen=True, eq=False)
class Compiled:
    code: Code
    lanes: int
    variables: Mapping[str, str]  # by the name of each size
    shapes: tuple[Shape, ...]
    room: tuple[Index, ...]  # none is negative if every access is within its array

    def __call__(self, sizes: Mapping[str, int], points: int, **arguments: ArrayLike) -> dict[str, Array]:
        """The results, as (element, entry, point). The arguments broadcast to that shape."""
        values = {variable: int(sizes[name]) for name, variable in self.variables.items()}
        if points < 1 or any(each.at(values) < 0 for each in self.room):
            raise ValueError(f"The sizes {dict(sizes)} do not fit this routine.")
        padded, arrays, places, used = max(points, self.lanes), {}, [], 0
        for name, kind, width, entries in self.shapes:
            shape = width, entries.at(values), padded
            if kind == "argument":
                arrays[name] = _argument(arguments[name], shape, points)
            elif kind == "result":
                arrays[name] = np.empty(shape)
            places.append(used)
            used += (kind == "local") * width * shape[1] * self.lanes * 8
        memory = np.zeros(used + LINE, np.uint8)
        start = memory.ctypes.data + -memory.ctypes.data % LINE
        pointers = np.array(
            [
                arrays[s.name].ctypes.data if s.name else start + at
                for s, at in zip(self.shapes, places, strict=True)
            ],
            np.uintp,
        )
        counts = np.array([padded, *values.values()], np.int64)
        self.code.run(pointers.ctypes.data, counts.ctypes.data)
        return {s.name: arrays[s.name][..., :points] for s in self.shapes if s.kind == "result"}


def _argument(given: ArrayLike, shape: tuple[int, int, int], points: int) -> Array:
    if isinstance(given, np.ndarray) and given.shape == (*shape[:2], points) == shape:
        return np.ascontiguousarray(given, float)
    array = np.empty(shape)
    array[..., :points] = given
    array[..., points:] = array[..., :1]
    return array
