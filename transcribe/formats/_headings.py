"""What headings and cells mean, in the languages in which agencies publish."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

from ..text import fold

# A word of five letters or more may be part of a heading, as in "Meldewoche". A shorter one must stand alone.
_WORDS = {
    "date": "date datum fecha data tanggal tarih dato timestamp дата 日期 日付 날짜",
    "week": "week weeks wk epiweek epiwk isoweek mmwrweek weekending yearweek yyyyww woche kw semaine semana "
    "settimana minggu vecka uge uke viikko tydzien tyden het hafta неделя 週 周 주",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal квартал 四半期 季度",
    "month": "month months yearmonth yyyymm monat mois mes mese maand bulan manad maned kuukausi miesiac "
    "mesic ay месяц 月 월",
    "year": "year years yr epiyear isoyear mmwryear jahr meldejahr annee an ano anio anno jaar tahun ar "
    "vuosi rok ev yil год 年 년",
    "day": "day days tag jour dia giorno dag hari dzien день 日 일",
}
_OF_VALUES = {"cases", "count", "per", "ly"}  # as in "cases per week" and "weekly"
_GAPS = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "#nv",
    "<na>",
    "nan",
    "null",
    "none",
    "nil",
    "missing",
    "n/d",
    "nd",
}
_GAPS |= {"k.a.", "nr", "x", "*", "?", ":", ".", "..", "...", "…", "-", "--", "–", "—", "\\n"}
_HOURS = {"hour", "hours", "hr", "stunde", "heure", "hora", "ora", "uur"}
_ENDING = re.compile(
    r"\b((week|wk|month|period|quarter|year)?end(ing|ed|s|date|ingdate)|end|w e|wochenende|endet"
    r"|fin|fim|fine|terminant|terminada|eind\w*)\b"
)
_STARTING = re.compile(r"start|begin|commenc|debut|inicio")
_TIMES = ("t", "time", "hour", "hours")


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def _plain(text: str) -> str:
    return "".join(
        c for c in unicodedata.normalize("NFKD", text.casefold()) if unicodedata.category(c) != "Mn"
    )


def words_of(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))


@lru_cache(maxsize=1024)
def meaning(heading: str) -> str:
    """The unit of the calendar that a heading names, or "date", or nothing."""
    words = words_of(heading)
    if _OF_VALUES.intersection(words) or len(words) > 3:
        return ""
    for kind, known in _WORDS.items():
        for each in _plain(known).split():
            if any(word == each or (len(each) > 4 and word.endswith(each)) for word in words):
                return kind
    return ""


def names_time(heading: str) -> bool:
    return fold(heading) in _TIMES or (len(words_of(heading)) == 1 and meaning(heading) not in ("", "date"))


def names_identifier(heading: str) -> bool:
    return words_of(heading)[-1:] in (["id"], ["uid"], ["userid"], ["fips"])


def names_hour(heading: str) -> bool:
    return " ".join(words_of(heading)).removeprefix("nth ").removesuffix(" of day") in _HOURS


def names_end(text: str) -> bool:
    """As "Week ending" and "period_end_date" do."""
    words = " ".join(words_of(text))
    return bool(_ENDING.search(words)) and not _STARTING.search(words)


def names_start(text: str) -> bool:
    return bool(_STARTING.search(" ".join(words_of(text))))


def says_day_first(heading: str) -> bool | None:
    """As "Date (DD/MM/YYYY)" does."""
    if re.search(r"(?<![a-z./-])(dd?|tt|jj|gg)[-./]mm?[-./]", heading.lower()):
        return True
    return False if re.search(r"(?<![a-z./-])mm?[-./]dd?[-./]", heading.lower()) else None
