"""Numbered weeks as dates. Which years have a week 53 depends on the calendar."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

ISO, MMWR = "ISO weeks, which start on Monday", "MMWR weeks, which start on Sunday"
CALENDARS = {ISO: 0, MMWR: 6}
_NAMES = {ISO: r"(?<![a-z])iso|monday", MMWR: r"mmwr|(?<![a-z])cdc|sunday"}
# Epidemiological weeks start on Sunday in most countries, but some agencies call ISO weeks so.
_EPIDEMIOLOGICAL = r"(?<![a-z])(epi|épi|se(?![a-z])|ew(?![a-z]))|(week|semana|sem)epi"


def _first(year: int, weekday: int) -> datetime:
    """In both calendars, week 1 is the one that holds 4 January."""
    day = datetime(year, 1, 4)
    return day - timedelta((day.weekday() - weekday) % 7)


def week_starts(weeks: Sequence[tuple[int, int]], heading: str) -> tuple[list[datetime], str]:
    """The first day of each (year, week), and the calendar.

    Of those that have all the weeks, it is the one that the heading names, or else leaves the fewest out.
    """
    distinct, found, heading = set(weeks), [], heading.lower()
    prefers_sunday = bool(re.search(_EPIDEMIOLOGICAL, heading))
    for name, weekday in sorted(CALENDARS.items(), reverse=prefers_sunday):
        starts = {(y, w): _first(y, weekday) + timedelta(weeks=w - 1) for y, w in distinct}
        if all(start < _first(y + 1, weekday) for (y, _), start in starts.items()):
            found.append((starts, name))
    if not found:
        years, day, firsts = [y for y, _ in distinct], _first(min(distinct)[0], 0), {}
        for year in range(min(years), max(years) + 1):
            firsts[year], day = day, day + timedelta(weeks=52 + ((year, 53) in distinct))
        starts = {(y, w): firsts[y] + timedelta(weeks=w - 1) for y, w in distinct}
        found.append((starts, "weeks in a row, as no calendar has a week 53 in just these years"))
    found = [each for each in found if each[1] in _NAMES and re.search(_NAMES[each[1]], heading)] or found
    starts, name = min(found, key=lambda each: max(each[0].values()) - min(each[0].values()))
    return [starts[each] for each in weeks], name
