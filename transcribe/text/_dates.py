"""Dates as people write them."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta

from .._errors import ProblemError

# How the months begin in English, German, French, Spanish, Portuguese, Italian, Dutch and Indonesian.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|maa|mrz|mrt", "apr|avr|abr", "may|mai|mei|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago|agu|agt", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|dic|des",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[\s,]+)(?P<h>\d{1,2})(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?<=t\d\d)|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zh>\d{1,2}):?(?P<zm>\d\d)?)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?(Z|[-+]\d\d:\d\d)?", re.ASCII)
_QUARTER = re.compile(
    r"(?P<y>\d{4}|\d\d)[-_ /.]?[qtk] ?(?P<q>[1-4])"
    r"|(?:[qtk] ?(?P<q2>[1-4])[-_ /.']*|(?P<q3>[1-4])\.? ?[qt][a-z]*[-_ /.']*)(?P<y2>\d{4}|\d\d)"
)
# As Google Analytics writes an hour or a minute. As Unix times, these would lie in the 2030s or later.
_COMPACT = re.compile(r"((?:199|20\d)\d{5})([01]\d|2[0-3])([0-5]\d)?([0-5]\d)?")
ORDERS = ("dmy", "mdy", "ymd")


def is_quarter(cell: str) -> bool:
    return bool(_QUARTER.fullmatch(cell.lower()))


def readings(cell: str, *, in_utc: bool = True) -> dict[str, datetime]:
    """What the cell says in each order of day, month and year that makes it a date."""
    if _ISO.fullmatch(cell):  # a shortcut, for millions of events
        with contextlib.suppress(ValueError, OverflowError):
            return dict.fromkeys(ORDERS, _naive(datetime.fromisoformat(cell), in_utc))
    text = "".join(
        c for c in unicodedata.normalize("NFKD", cell) if unicodedata.category(c) not in ("Mn", "Cf")
    )
    text = re.sub(
        r"(?<=\d{4}-\d\d-\d\d) [-–] \d{4}-\d\d-\d\d$", "", text.lower().strip(" '")
    )  # a week's two ends
    if match := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}".format(*match.groups("00"))
    clock = timedelta()
    if match := _CLOCK.search(text):
        text, hour = text[: match.start()], int(match["h"])
        if hour > 24 or int(match["m"] or 0) > 59:
            return {}
        hour = hour % 12 + 12 * (match["half"] == "p") if match["half"] else hour
        zone = timedelta(hours=int(match["zh"] or 0), minutes=int(match["zm"] or 0))
        clock = timedelta(
            hours=hour, minutes=int(match["m"] or 0), seconds=float((match["s"] or "0").replace(",", "."))
        )
        clock += in_utc * (zone if match["sign"] == "-" else -zone)
    found = {}
    for order, (year, month, day) in _parts(text).items():
        with contextlib.suppress(ValueError, OverflowError):
            found[order] = (
                datetime(year + (0 if year > 99 else 2000 if year < 69 else 1900), month, day) + clock
            )
    return found


def _parts(text: str) -> dict[str, tuple[int, int, int]]:
    """(year, month, day) by order. What spells its own order out has the same in all."""
    if len(text) > 60 or re.search(r"[;:|\t<]|\d,\d{1,3}(\D|$)", text):
        return {}
    if match := re.fullmatch(r"(\d{4})-?w(\d\d?)(?:-?(\d))?", text):
        try:
            return dict.fromkeys(ORDERS, date.fromisocalendar(*map(int, match.groups("1"))).timetuple()[:3])
        except ValueError:
            return {}
    if match := _QUARTER.fullmatch(text):
        quarter = int(match["q"] or match["q2"] or match["q3"])
        return dict.fromkeys(ORDERS, (int(match["y"] or match["y2"]), 3 * quarter - 2, 1))
    return _day_parts(re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text))


def _day_parts(text: str) -> dict[str, tuple[int, int, int]]:
    digits = re.findall(r"\d+", text)
    n, long = [int(each) for each in digits], [len(each) == 4 for each in digits]
    if any(len(each) not in (1, 2, 4) for each in digits):
        return {}
    # A weekday may look like a month, as mardi does, and comes before it.
    months = [
        k
        for word in re.findall("[a-z]+", text)
        for k, start in enumerate(_MONTHS, 1)
        if re.match(start, word)
    ]
    if months and long in ([True], [False, True], [False, False], [True, False]):
        year = n.pop(long.index(True) if any(long) else -1)
        return dict.fromkeys(ORDERS, (year, months[-1], n[0] if n else 1))
    if (
        months
        or re.search(r"[a-z].*\d", re.sub(r"^\D+", "", text))
        or (len(n) == 2 and re.search("[.,a-z]", text))
    ):
        return {}
    return _numbered_parts(n, long)


def _numbered_parts(n: list[int], long: list[bool]) -> dict[str, tuple[int, int, int]]:
    """Of a date that is all numbers. `long` says which have four digits."""
    if long in ([True, False, False], [True, False]):
        return dict.fromkeys(ORDERS, (n[0], n[1], (*n, 1)[2]))
    if long == [False, True]:
        return dict.fromkeys(ORDERS, (n[1], n[0], 1))
    if long not in ([False, False, True], [False] * 3):
        return {}
    return {"dmy": (n[2], n[1], n[0]), "mdy": (n[2], n[0], n[1])} | (
        {} if long[2] else {"ymd": (n[0], n[1], n[2])}
    )


def read_dates(cells: Sequence[str], places: Sequence[str], day_first: bool | None) -> list[datetime]:
    """All in one order of day and month. `places` says where each cell stands, for messages.

    Zones become UTC, unless every time is midnight in its own, and so stands for a day.
    """
    known = {cell: readings(cell, in_utc=False) for cell in dict.fromkeys(cells)}
    if any(each.time() != time() for found in known.values() for each in found.values()):
        known |= {cell: readings(cell) for cell in known if re.search(r":\d\d.*[-+]\d", cell)}
    found = [known[cell] for cell in cells]
    orders = _common_orders(cells, places, found, day_first)
    dates = {order: [each[order] for each in found] for order in orders}
    spans = {order: max(each) - min(each) for order, each in dates.items()}
    # A year of two digits comes last, unless days would then lie years apart.
    if "ymd" in orders and len(orders) > 1:
        if spans["ymd"] * 10 < min(spans[order] for order in orders[:-1]):
            raise ProblemError(
                f"{places[0]}: the year in {cells[0]!r} may come first or last. Write it in full."
            )
        orders.pop()
    for cell, place, each in zip(cells, places, found, strict=True):
        if each[orders[0]] != each[orders[-1]]:
            raise ProblemError(
                f"{place}: {cell} could be {each['dmy']:%d %B} or {each['mdy']:%d %B}; no row settles it. "
                "Say which with --day-first or --month-first, or day_first= in Python."
            )
    return dates[orders[0]]


def _common_orders(
    cells: Sequence[str], places: Sequence[str], found: list[dict[str, datetime]], day_first: bool | None
) -> list[str]:
    if day_first is None:
        orders, why = list(ORDERS), " in the order of the other rows"
    else:
        orders, why = ["dmy" if day_first else "mdy"], " in the order given"
    for cell, place, each in zip(cells, places, found, strict=True):
        if not (orders := [order for order in orders if order in each]):
            raise ProblemError(
                f"{place}: expected a date such as 2025-03-31{why if each else ''}, got {cell!r}."
            )
    return orders


def _naive(value: datetime, in_utc: bool) -> datetime:
    return (value.astimezone(UTC) if in_utc and value.tzinfo else value).replace(tzinfo=None)


def date_of(name: str, value: object, *, in_utc: bool = False) -> datetime:
    """By default as the clocks of its own zone show it."""
    if isinstance(value, datetime):
        return _naive(value, in_utc)
    found = readings(str(value), in_utc=in_utc)
    if len(set(found.values())) != 1:
        doubt = ", whose day and month could be either way round" if found else ""
        raise ProblemError(f"{name} must be a date such as 2025-03-31, got {value!r}{doubt}.")
    return next(iter(found.values()))
