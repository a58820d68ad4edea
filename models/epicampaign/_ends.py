"""The two columns that hold an edge's nodes, by their headings or as the user names them."""

import re
from collections.abc import Sequence

import transcribe as tr

from ._weights import plain

Columns = Sequence[str | int] | None  # the headings of the two ends, or their positions from 1

_ENDS = (
    (
        "(node)?(source|src|from|sender|origin|ego|follower)(node)?(id|name|label)?",
        "(node)?(target|tgt|dst|dest|destination|to|receiver|recipient|alter|followe[ed])(node)?(id|name|label)?",
    ),
    ("von", "nach"),
    ("i", "j"),
    ("u", "v"),
)
_NODES = "node|id|vertex|user|person|actor|individual|ind|name|friend"
ASK = "If it is one, name the columns of its two nodes by heading or by position, as in columns=[2, 3]."


def named_ends(header: Sequence[str], columns: Columns, *, strict: bool = True) -> tuple[int, int] | None:
    """The columns that the user named, or that have the usual headings."""
    names = list(map(plain, header))
    if columns is None:
        return _usual_ends(names)
    if isinstance(columns, str) or not hasattr(columns, "__len__") or len(columns) != 2:
        raise tr.ProblemError(f"columns must be two headings or two positions, got {columns!r}.")
    if all(isinstance(each, int) for each in columns):
        return positions(columns) if strict else None
    a, b = map(plain, columns)
    if {a, b} <= set(names):
        return names.index(a), names.index(b)
    if strict:
        raise tr.ProblemError(f"The columns {list(columns)} are not both among {list(header)[:20]}.")
    return None


def _usual_ends(names: list[str]) -> tuple[int, int] | None:
    for patterns in _ENDS:
        firsts, seconds = (
            [k for k, name in enumerate(names) if re.fullmatch(each, name)] for each in patterns
        )
        if firsts and seconds:
            return firsts[0], seconds[0]
    for k, name in enumerate(names[:50]):
        if match := re.fullmatch(rf"({_NODES})(id)?([1ai])(id)?", name):
            other = (
                f"{name[: match.start(3)]}{dict(zip('1ai', '2bj', strict=True))[match[3]]}{match[4] or ''}"
            )
            if other in names:
                return k, names.index(other)
    return None


def positions(columns: Sequence[str | int]) -> tuple[int, int]:
    if min(map(int, columns)) < 1 or columns[0] == columns[1]:
        raise tr.ProblemError(f"columns counts from 1, and needs two different ones; got {list(columns)}.")
    return int(columns[0]) - 1, int(columns[1]) - 1
