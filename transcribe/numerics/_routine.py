"""Loops over arrays, written in CasADi symbols and compiled for many points at once.

    code = Routine(lanes=4)
    x, total = code.argument("x", 1, n := code.size("n")), code.result("total", 1)
    total.value = 0
    with code.each(n) as k:
        total.value += x[k] ** 2
    code.compiled()({"n": 3}, 1000, x=np.ones((1, 3, 1000)))["total"]

Each point has a lane, and no instruction mixes lanes. The statements between two loops or branches form a
*block*, which is recorded on a tape. A symbol lives for one block; arrays carry values from one to the next.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import casadi as ca

from .._types import Array, Expr
from ._compiled import Compiled, Shape
from ._index import Index
from ._llvm import Emitter, exact_steps, translate
from ._tape import dense_column, record


@dataclass(eq=False)
class Cells:
    """An array whose entries are columns. Within a block, an entry that was written reads as written."""

    routine: Routine
    number: int
    kind: Literal["argument", "result", "local", "single", "table"]
    width: int
    entries: Index

    def __getitem__(self, index: Index | int) -> Expr:
        return self.routine.read(self, Index.of(index)) if self.width else ca.SX(0, 1)

    def __setitem__(self, index: Index | int, value: Any) -> None:
        if not self.width:
            return
        column = dense_column(value)
        if self.width != 1 and column.numel() == 1:
            column = ca.repmat(column, self.width)
        self.routine.write(self, Index.of(index), column)

    @property
    def value(self) -> Expr:
        """The first entry, which is often the only one."""
        return self[0]

    @value.setter
    def value(self, value: Any) -> None:
        self[0] = value

    def columns(self, first: Index | int, count: int) -> Expr:
        return ca.horzcat(*(self[first + k] for k in range(count)))


Place = tuple[Cells, Index]


class Routine:
    def __init__(self, lanes: int) -> None:
        self._text, self._constants = Emitter(lanes), list[str]()
        self._arrays: list[tuple[str, Cells]] = []
        self._sizes: list[str] = []
        self._reads: dict[Place, Expr] = {}
        self._writes: dict[Place, Expr] = {}
        self._counts: dict[str, Index] = {}  # of each loop, by its counter
        self._exits: list[str] = []
        self._room: set[Index] = set()  # what must not be negative, for every access to be within its array
        self._points = self._text.emit("load i64, ptr %sizes")
        self._first = "%first"  # point of the tile, which is as many points as there are lanes
        self._text.lines += ["br label %tiles", "tiles:", "br label %tile", "tile:"]
        self._text.lines.append("%next = phi i64 [0, %tiles], [%after, %done]")
        # The last tile overlaps the one before it, so that none is part full.
        last = self._text.emit(f"sub i64 {self._points}, {lanes}")
        is_whole = self._text.emit(f"icmp slt i64 %next, {last}")
        self._text.lines.append(f"%first = select i1 {is_whole}, i64 %next, i64 {last}")

    def size(self, name: str) -> Index:
        """A count that is given with each call. It must be declared before any loop."""
        self._sizes.append(name)
        place = self._text.emit(f"getelementptr i64, ptr %sizes, i64 {len(self._sizes)}")
        self._text.lines.append(f"%size{len(self._sizes) - 1} = load i64, ptr {place}")
        return Index.variable(f"%size{len(self._sizes) - 1}")

    def argument(self, name: str, width: int, entries: Index | int = 1) -> Cells:
        """Given with each call, as (element, entry, point)."""
        return self._array(name, "argument", width, entries)

    def result(self, name: str, width: int, entries: Index | int = 1) -> Cells:
        return self._array(name, "result", width, entries)

    def local(self, width: int, entries: Index | int = 1) -> Cells:
        """It must be written before it is read: it holds what the last tile left."""
        return self._array("", "local", width, entries)

    def single(self, width: int, entries: Index | int = 1) -> Cells:
        """A local array in single precision, which takes half the cache."""
        return self._array("", "single", width, entries)

    def table(self, rows: Array) -> Cells:
        """Numbers that all lanes share. Each row is an entry."""
        numbers = ", ".join(f"double 0x{struct.pack('>d', each).hex()}" for each in rows.ravel().tolist())
        self._constants.append(
            f"@table{len(self._arrays)} = private constant [{rows.size} x double] [{numbers}]"
        )
        return self._array("", "table", rows.shape[1], len(rows))

    def _array(self, name: str, kind: Any, width: int, entries: Index | int) -> Cells:
        self._arrays.append((name, cells := Cells(self, len(self._arrays), kind, width, Index.of(entries))))
        return cells

    def read(self, cells: Cells, index: Index) -> Expr:
        if (place := (cells, index)) not in self._writes and place not in self._reads:
            self._reads[place] = ca.SX.sym("v", cells.width)
        # This gives a copy, far sooner than the constructor chooses among its forms.
        return ca.vec(self._writes[place] if place in self._writes else self._reads[place])

    def write(self, cells: Cells, index: Index, column: Expr) -> None:
        if column.numel() != cells.width or cells.kind in ("argument", "table"):
            raise ValueError(
                f"Cannot write {column.numel()} numbers to this {cells.kind} of width {cells.width}."
            )
        self._writes[cells, index] = column

    @contextmanager
    def each(self, count: Index | int, *, backwards: bool = False) -> Iterator[Index]:
        """A loop from 0 to `count` - 1."""
        self._end_block()
        text, name, count = self._text, f"loop{len(self._counts)}", Index.of(count)
        self._counts[counter := f"%{name}.k"] = count
        limit = self._integer(count)
        # The counter lives in memory. LLVM would otherwise spend a sixth of its time on induction variables.
        text.lines.insert(0, f"%{name}.count = alloca i64")
        text.lines += [f"store i64 0, ptr %{name}.count", f"br label %{name}.test", f"{name}.test:"]
        text.lines.append(f"{counter} = load i64, ptr %{name}.count")
        goes_on = text.emit(f"icmp slt i64 {counter}, {limit}")
        text.lines += [f"br i1 {goes_on}, label %{name}.body, label %{name}.end", f"{name}.body:"]
        self._exits.append(f"%{name}.end")
        yield count - 1 - Index.variable(counter) if backwards else Index.variable(counter)
        self._end_block()
        self._exits.pop()
        text.lines.append(f"store i64 {text.emit(f'add i64 {counter}, 1')}, ptr %{name}.count")
        text.lines += [f"br label %{name}.test", f"{name}.end:"]

    @contextmanager
    def when(self, flag: Expr) -> Iterator[None]:
        """Skipped if the flag is zero in every lane. Otherwise all lanes run it, so it must leave those
        without the flag as they were.
        """
        holds = self._text.in_any_lane(self._end_block(flag))
        name = f"when{len(self._text.lines)}"
        self._text.lines += [f"br i1 {holds}, label %{name}, label %{name}.end", f"{name}:"]
        yield
        self._end_block()
        self._text.lines += [f"br label %{name}.end", f"{name}.end:"]

    def leave_unless(self, flag: Expr) -> None:
        """End the innermost loop if the flag is zero in every lane."""
        holds = self._text.in_any_lane(self._end_block(flag))
        name = f"stay{len(self._text.lines)}"
        self._text.lines += [f"br i1 {holds}, label %{name}, label {self._exits[-1]}", f"{name}:"]

    def compiled(self) -> Compiled:
        self._end_block()
        text = self._text
        text.lines += ["br label %done", "done:", f"%after = add i64 %next, {text.lanes}"]
        text.lines += [
            f"%more = icmp slt i64 %after, {self._points}",
            "br i1 %more, label %tile, label %end",
            "end:",
        ]
        shapes = tuple(Shape(name, cells.kind, cells.width, cells.entries) for name, cells in self._arrays)
        sizes: Mapping[str, str] = {name: f"%size{k}" for k, name in enumerate(self._sizes)}
        return Compiled(translate(text, self._constants), text.lanes, sizes, shapes, tuple(self._room))

    def _end_block(self, flag: Expr = 0) -> str:
        """Emit the block, and return the flag's value."""
        reads, writes = list(self._reads), list(self._writes)
        if not writes and not isinstance(flag, ca.SX):
            return ""
        tape = record(list(self._reads.values()), [*self._writes.values(), flag])
        self._reads, self._writes = {}, {}
        # A value is stored as soon as nothing that it could overwrite is still to be loaded.
        last_load = {reads[step[1]][0]: k for k, step in enumerate(tape.steps) if step[0] == "input"}
        stores: dict[int, list[tuple[Place, int, int]]] = {}
        for place, steps in zip(writes, tape.outputs, strict=False):
            for element, k in enumerate(steps):
                stores.setdefault(max(k, last_load.get(place[0], 0)), []).append((place, element, k))
        text, values, bases = self._text, list[str](), dict[Any, str]()
        exact = exact_steps(tape)
        for k, (name, *arguments) in enumerate(tape.steps):
            if name == "const":
                values.append(text.constant(arguments[0]))
            elif name == "input":
                address = self._address(place := reads[arguments[0]], arguments[1], bases)
                values.append(text.load(address, place[0].kind))
            else:
                values.append(
                    text.operation(name, *(values[each] for each in arguments), is_exact=k in exact)
                )
            for place, element, source in stores.get(k, ()):
                text.store(values[source], self._address(place, element, bases), place[0].kind)
        return values[tape.outputs[-1][0]]

    def _address(self, place: Place, element: int, bases: dict[Any, str]) -> str:
        """`bases` holds what this block has worked out already."""
        (cells, index), emit = place, self._text.emit
        is_outside = cells.kind in ("argument", "result")
        unit = {"local": self._text.vector, "single": self._text.singles}.get(cells.kind, "double")
        if (place, element) in bases:
            return bases[place, element]
        if place not in bases:
            self._room |= {index.least(self._counts), (cells.entries - 1 - index).least(self._counts)}
            if (key := (cells, moving := index - index.constant, is_outside)) not in bases:
                bases[key] = self._base(cells, moving, unit, is_outside)
            bases[place] = bases[key]
        offset = str(index.constant * cells.width + element)
        if is_outside:
            offset = emit(
                f"mul i64 {self._integer(cells.entries * element + index.constant)}, {self._points}"
            )
        bases[place, element] = emit(f"getelementptr {unit}, ptr {bases[place]}, i64 {offset}")
        return bases[place, element]

    def _base(self, cells: Cells, index: Index, unit: str, is_outside: bool) -> str:
        emit, start = self._text.emit, f"@table{cells.number}"
        if cells.kind != "table":
            start = emit(f"load ptr, ptr {emit(f'getelementptr ptr, ptr %pointers, i64 {cells.number}')}")
        offset = self._integer(index if is_outside else index * cells.width)
        if is_outside:
            offset = emit(f"add i64 {emit(f'mul i64 {offset}, {self._points}')}, {self._first}")
        return emit(f"getelementptr {unit}, ptr {start}, i64 {offset}")

    def _integer(self, index: Index) -> str:
        total = str(index.constant)
        for variable, factor in index.terms:
            term = variable if factor == 1 else self._text.emit(f"mul i64 {variable}, {factor}")
            total = term if total == "0" else self._text.emit(f"add i64 {term}, {total}")
        return total
