"""Names with a member for each group, such as S_young and S_old."""

from __future__ import annotations

import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from .._errors import ProblemError, whole_number

Groups: TypeAlias = int | Iterable[str | int] | None
MAX_GROUPS = 1000
_SIGNS = {
    "<=|≤": "upto",
    ">=|≥": "from",
    "<": "under",
    ">": "over",
    r"(?<![^\W_])[-−]|[-−](?!\s*\w)": "minus",
}


def spellings(text: str) -> tuple[str, str]:
    """As part of a name: plainly, and with its signs in words. "<65" gives 65 and under65."""
    worded = text
    for sign, word in _SIGNS.items():
        worded = re.sub(rf"(?:{sign})\s*", word, worded)
    plain, worded = (re.sub(r"\W+", "_", each.replace("+", "plus")).strip("_") for each in (text, worded))
    return plain, worded


def labels_of(name: str, groups: int | Iterable[str | int]) -> tuple[str, ...]:
    """Each group as the end of a name: "0-4" becomes 0_4, and "75+" becomes 75plus.

    Groups that differ only by a sign have it in words: "<65" and ">=65" become under65 and from65.
    """
    if isinstance(groups, numbers.Integral):
        groups = range(whole_number(f"The number of groups of {name}", groups, 1, MAX_GROUPS))
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise ProblemError(f"The groups of {name} must be a list of names, got {groups!r}.")
    given = [str(group) for group, _ in zip(groups, range(MAX_GROUPS + 1), strict=False)]
    whole_number(f"The number of groups of {name}", len(given), 1, MAX_GROUPS)
    spelt = [spellings(group) for group in given]
    alike = Counter(plain for plain, _ in spelt)
    labels = tuple(plain if alike[plain] == 1 else worded for plain, worded in spelt)
    counts = Counter(labels)
    for group, label in zip(given, labels, strict=True):
        if not label or counts[label] > 1:
            raise ProblemError(f"Each group of {name} needs a name of its own, and {group!r} has none.")
    return labels


def for_each(subject: str, value: Any, members: Sequence[str]) -> list[Any]:
    """A value for each member, from one that serves all, a list, a column, or a mapping by group."""
    if isinstance(value, Mapping) or hasattr(value, "to_dict"):
        by_label = dict(zip(labels_of(subject, value.keys()), dict(value).values(), strict=True))
        own = [
            max((k for k in by_label if member.endswith(f"_{k}")), key=len, default="") for member in members
        ]
        if sorted(own) == sorted(by_label):
            return [by_label[label] for label in own]
        if isinstance(value, Mapping) or value.index.dtype.kind not in "iu":
            raise ProblemError(
                f"{subject} is given for {', '.join(by_label)}, which do not match {_some(members)}."
            )
    values = elements(value)
    if len(values) == 1 and not isinstance(value, list | tuple):
        return values * len(members)
    if len(values) != len(members):
        raise ProblemError(
            f"{subject} has {len(values)} value{'s' * (len(values) != 1)} for {len(members)} groups: "
            f"{_some(members)}. Give one for each, or one for all."
        )
    return values


def elements(value: Any) -> list[Any]:
    if isinstance(value, ca.SX):
        return list(ca.vertsplit(ca.vec(ca.densify(value))))
    if isinstance(value, ca.DM):
        return list(value.full().ravel().tolist())
    if hasattr(value, "__array__"):
        return list(np.asarray(value).ravel().tolist())
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _some(members: Sequence[str]) -> str:
    return ", ".join(members if len(members) <= 4 else [*members[:2], "...", members[-1]])
