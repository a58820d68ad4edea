"""Headings and labels, without what people vary in them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from .._errors import ProblemError

_TOTAL = re.compile(
    r"(grand|sub)?(totals?|totale|totaal|totalt|totaux|totalg[eé]n[eé]rale?|sum|summe|summa|suma|somme|soma|gesamt\w*"
    r"|insgesamt|jumlah|razem|итого|всего|合計|合计|总计|합계)[:.*]?"
)


def fold(name: str) -> str:
    """A name without what people vary: case, spacing, quotes, and characters that only look alike."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", name) if unicodedata.category(c) != "Cf")
    return re.sub(r"[\s_\-]+", "", visible.strip().strip("\"'`#")).casefold()


def is_total(cell: str) -> bool:
    return len(cell) < 20 and bool(_TOTAL.fullmatch(fold(cell)))


def match_name(name: str, known: Sequence[str]) -> str | None:
    """The known name that a column's heading spells."""
    if name in known:
        return name
    same = [candidate for candidate in known if fold(candidate) == fold(name)]
    if len(same) > 1:
        raise ProblemError(f"The column {name!r} could be {' or '.join(same)}. Spell it exactly.")
    return same[0] if same else None
