"""Series as analytics tools and spreadsheets export them."""

from datetime import datetime

import pytest

import transcribe as tr

STACKED = """# ----------------------------------------
# Reports snapshot
# Account: Shop, Ltd
# ----------------------------------------

# Start date: 20240601
# End date: 20240603
Channel,New users
Direct,70
Organic Search,30

# How many came, day by day?
# Start date: 20240601
Nth day,Active users
0000,5
0001,8
0002,13

# Start date: 20240601
Campaign,Sessions

# Start date: 20240601
Nth day,New users
0000,1
0001,2
0002,3

Page,Views
/,90
/shop,20
"""


@pytest.mark.parametrize(
    ("text", "unit", "start"),
    [
        ("Date + hour,n\n2024063023,1\n2024070100,2\n2024070101,3", "hour", (2024, 6, 30, 23)),
        ("dateHourMinute,n\n202406302359,1\n202407010000,2\n202407010001,3", "minute", (2024, 6, 30, 23, 59)),
        ("Date,Hour,n\n20240630,23,1\n20240701,00,2\n20240701,01,3", "hour", (2024, 6, 30, 23)),
        ("timestamp,n\n1719788400,1\n1719792000,2\n1719795600,3", "hour", (2024, 6, 30, 23)),
        ("week_end_date,n\n2024-03-09,1\n2024-03-16,2\n2024-03-23,3", "week", (2024, 3, 3)),
        ("W/E,n\n23/03/2024,3\n16/03/2024,2\n09/03/2024,1", "week", (2024, 3, 3)),
        ("Week,n\nw/e 9 Mar 2024,1\nw/e 16 Mar 2024,2\nw/e 23 Mar 2024,3", "week", (2024, 3, 3)),
        ("Week ending,n\n45360,1\n45367,2\n45374,3", "week", (2024, 3, 3)),
        ("weekendingdate,n\n2024-03-09,1\n2024-03-16,2\n2024-03-23,3", "week", (2024, 3, 3)),
        ("Day,n\nWe 6 Mar 2024,1\nWe 13 Mar 2024,2\nWe 20 Mar 2024,3", "week", (2024, 3, 6)),
        ("Date,n\n2024063023.0,1\n2024070100.0,2\n2024070101.0,3", "hour", (2024, 6, 30, 23)),
        ("Day;n\n20.240.630;1\n20.240.701;2\n20.240.702;3", "day", (2024, 6, 30)),
        ("week,n\n202352.0,1\n202401.0,2\n202402.0,3", "week", (2023, 12, 25)),
        ("Week starting,n\n2024-03-09,1\n2024-03-16,2\n2024-03-23,3", "week", (2024, 3, 9)),
        ("Month ending,n\n2024-02-29,1\n2024-03-31,2\n2024-04-30,3", "month", (2024, 2, 1)),
        ("End date,n\n2024-03-09,1\n2024-03-10,2\n2024-03-11,3", "day", (2024, 3, 9)),
        ("Year,Epi week,n\n2022,1,1\n2022,2,2\n2022,3,3", "week", (2022, 1, 2)),
        ("MMWRyear,Week,n\n2022,1,1\n2022,2,2\n2022,3,3", "week", (2022, 1, 2)),
        ("epiweek,n\n202201,1\n202202,2\n202203,3", "week", (2022, 1, 2)),
        ("Año,Semana epidemiológica,n\n2022,1,1\n2022,2,2\n2022,3,3", "week", (2022, 1, 2)),
        ("epi_year,iso_week,n\n2022,1,1\n2022,2,2\n2022,3,3", "week", (2022, 1, 3)),
        ("Date (DD/MM/YYYY),n\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3", "day", (2024, 2, 1)),
        ("Date,n\n,6,Grand total\n20240201,1\n20240202,2\n20240203,3", "day", (2024, 2, 1)),
        ("Date,n\n-,(people)\n20240201,1\n20240202,2\n20240203,3\nTotal,6", "day", (2024, 2, 1)),
    ],
)
def test_times(read, text, unit, start):
    series = read(text)
    assert (series.unit, series.start) == (unit, datetime(*start))
    assert (series.times.tolist(), series.values.tolist()) == ([0, 1, 2], [1, 2, 3])


def test_a_calendar_that_is_named_keeps_its_missing_week(read):
    assert read("year,MMWR week,n\n2014,52,1\n2015,1,2\n").times.tolist() == [0, 2]


def test_weeks_that_end_are_chosen_by_the_dates_in_the_file(read):
    series = read("Week ending,n\n2024-03-09,1\n2024-03-16,2\n2024-03-23,3\n2024-03-30,4\n")
    assert "from 2024-03-03 to 2024-03-09" in repr(series)
    part = series.between("2024-03-16", "2024-03-23")
    assert (part.start, part.values.tolist()) == (datetime(2024, 3, 10), [2, 3])


@pytest.mark.parametrize(
    "text", [STACKED, STACKED.replace(",", ";").replace("\n\n", "\n;\n")], ids=["commas", "semicolons"]
)
def test_stacked_tables(read, text):
    with pytest.raises(tr.ProblemError, match=r"several tables: .*'Active users'.*'New users'.*--column"):
        read(text)
    assert read(text, column="Active users").values.tolist() == [5, 8, 13]
    assert read(text, column="new users").values.tolist() == [1, 2, 3]
    alone = read(text[: text.index("Campaign")])
    assert alone.values.tolist() == [5, 8, 13] and "lines 15 to 17" in repr(alone)


def test_ages_that_became_dates_are_no_times(read):
    text = "day,0-4,2024-05-09,2014-10-01,15+\n1,1,2,3,4\n2,5,6,7,8\n"
    assert read(text, time="day", column="15+").values.tolist() == [4, 8]
    assert read(text, column="2024-05-09").values.tolist() == [2, 6]
    with pytest.raises(tr.ProblemError, match="--column"):
        read(text)


def test_a_label_that_is_written_once_holds_for_the_rows_below(read):
    text = "area,day,n\nEast,1,4\n,2,5\nWest,1,6\n,2,7\n"
    assert read(text, where={"area": "West"}).values.tolist() == [6, 7]
