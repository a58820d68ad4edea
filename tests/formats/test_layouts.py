"""Series in the layouts in which agencies publish them."""

import zipfile
from datetime import date, datetime, timedelta

import openpyxl
import pytest

import transcribe as tr
from epicampaign import sir

LONG = "date,area,age,ill\n" + "".join(
    f"2024-05-0{day},{area},{age},{day * size + (age == '65+')}\n"
    for day in (3, 2, 1)
    for area, size in (("East", 10), ("West End", 100))
    for age in ("0-64", "65+")
)
WIDE = "State,Country,Lat,5/30/24,5/31/24,6/1/24\n"
WIDE += "A,Utopia,1.5,1,2,4\nB,Utopia,2.5,10,20,40\n,Erewhon,3.5,7,8,9\n"


def test_a_long_table_lists_the_choices_and_takes_its_own_advice(read):
    with pytest.raises(
        tr.ProblemError, match=r"area is one of 'East', 'West End'; age is one of '0-64', '65\+'"
    ) as caught:
        read(LONG)
    assert "--where area=East --where age=0-64, or where={'area': 'East', 'age': '0-64'}" in str(caught.value)
    assert read(LONG, where={"area": "East", "age": "0-64"}).values.tolist() == [10, 20, 30]
    assert read(LONG, where={"AREA": "west end", "age": "65+"}).values.tolist() == [101, 201, 301]
    assert read(LONG, where={"area": "East"}, count="day", column="ill").values.tolist() == [21, 41, 61]
    assert len(read(LONG.replace("East", "EAST.", 1), where={"area": "East", "age": "0-64"})) == 3
    with pytest.raises(tr.ProblemError, match="Did you mean 'East'"):
        read(LONG, where={"area": "Eats"})


def test_labels_may_be_numbers(read):
    text = "day,age,n\n1,1,5\n1,2,6\n2,1,7\n2,2,8\n"
    with pytest.raises(tr.ProblemError, match="age is one of '1', '2'"):
        read(text, column="n")
    assert read(text, where={"age": 2}).values.tolist() == [6, 8]


def test_a_wide_table(read):
    with pytest.raises(tr.ProblemError, match="a series in each row: Country is one of 'Utopia', 'Erewhon'"):
        read(WIDE)
    one = read(WIDE, where={"Country": "Erewhon"})
    assert (one.start, one.times.tolist(), one.values.tolist()) == (
        datetime(2024, 5, 30),
        [0, 1, 2],
        [7, 8, 9],
    )
    with pytest.warns(tr.DataWarning, match="sum of the 2 rows"):
        both = read(WIDE, where={"Country": "Utopia"})
    assert both.values.tolist() == [11, 22, 44] and "sum of the 2 rows" in repr(both)
    with pytest.raises(tr.ProblemError, match="count them twice"):
        read(WIDE + "Total,Utopia,0,11,22,44\n", where={"Country": "Utopia"})
    assert read("Place,2/1/24,2/2/24,2/3/24\nA,1,2,3\n").start == datetime(2024, 2, 1)
    years = read("Name;2019;2020;2021\nUsers;1,5;..;4\n")
    assert (years.unit, years.times.tolist(), years.values.tolist()) == ("year", [0, 2], [1.5, 4])


@pytest.mark.parametrize(
    "header", ["YEAR,WEEK,n", "Meldejahr,Meldewoche,n", "Année,Semaine,n", "年,週,n", "Blwyddyn,Wythnos,n"]
)
@pytest.mark.parametrize(
    ("year", "last"), [(2020, 53), (2014, 53), (2014, 52), (2015, 52), (2015, 53), (2022, 53), (2022, 52)]
)
def test_year_and_week(read, header, year, last):
    weeks = [(year, w) for w in range(49, last + 1)] + [(year + 1, w) for w in (1, 2, 3)]
    rows = [f"{y},{w},{(k + 3) ** 3}" for k, (y, w) in enumerate(weeks)]
    for order, options in ((1, {}), (-1, {"time": header.split(",")[1]})):
        series = read("\n".join([header, *rows[::order]]), **options)
        assert (series.unit, series.times.tolist()) == ("week", list(range(len(weeks))))
        assert (
            series.values[0] == 27 and abs(series.start.date() - date.fromisocalendar(year, 49, 1)).days <= 8
        )


@pytest.mark.parametrize(
    ("text", "unit", "start"),
    [
        ("q,n\nQ4_19,1\nQ1_20,2\nQ2_20,3", "quarter", (2019, 10, 1)),
        ("q,n\n2020Q2,3\n2020Q1,2\n2019Q4,1", "quarter", (2019, 10, 1)),
        ("Jahr,Quartal,n\n2019,4,1\n2020,1,2\n2020,2,3", "quarter", (2019, 10, 1)),
        ("year,month,n\n2019,Dec,1\n2020,Jan,2\n2020,Feb,3", "month", (2019, 12, 1)),
        ("year,month,day,n\n2019,12,31,1\n2020,1,1,2\n2020,1,2,3", "day", (2019, 12, 31)),
        ("year_week,n\n2021-01,1\n2021-02,2\n2021-03,3", "week", (2021, 1, 4)),
        ("week,n\n202053,1\n202101,2\n202102,3", "week", (2020, 12, 28)),
        ("when,n\n2025-W52,1\n2025-W53,2\n2026-W01,3", "week", (2025, 12, 21)),
        ("Datum;n\n43831;1\n43832;2\n43833;3", "day", (2020, 1, 1)),
        ("2020-01-01\t\t1\n2020-01-02\t 2  \t\n2020-01-03\t\t\t3", "day", (2020, 1, 1)),
        ("Day Count\n2020-01-01\t1\n2020-01-02 2\n2020-01-03\t3", "day", (2020, 1, 1)),
        (
            "Date of report   New cases\n1 Jan 2020       1\n2 Jan 2020       2\n3 Jan 2020       3",
            "day",
            (2020, 1, 1),
        ),
        (
            "d,n\n2020-03-28T00:00+01:00,1\n2020-03-29T00:00+01:00,2\n2020-03-30T00:00+02:00,3",
            "day",
            (2020, 3, 28),
        ),
        (
            "as of,day,n\n2021-01-01,2020-01-01,1\n2021-01-01,2020-01-02,2\n2021-01-01,2020-01-03,3",
            "day",
            (2020, 1, 1),
        ),
    ],
)
def test_spellings_of_time(read, text, unit, start):
    series = read(text)
    assert (series.unit, series.start) == (unit, datetime(*start))
    assert (series.times.tolist(), series.values.tolist()) == ([0, 1, 2], [1, 2, 3])


def test_weeks_without_their_year_are_never_sorted_into_one(read):
    with pytest.raises(tr.ProblemError, match="Add a column with the year"):
        read("week,n\n51,1\n52,2\n1,3\n2,4\n", time="week")


def test_an_empty_cell_between_tabs_keeps_its_column(read):
    assert read("t\ta\tb\n1\t\t5\n2\t7\t6\n3\t8\t\n", column="a").values.tolist() == [7, 8]
    with pytest.raises(tr.ProblemError, match=r"line 3: 2 cells .* do not show which is missing"):
        read("t   a   b\n1   4   5\n2       6\n3   8   9\n", column="a")


@pytest.mark.parametrize("gap", ["n/a", "N/A", "-", "..", ":", "NULL", "None", "?", "–", "#NV"])
def test_spellings_of_a_gap(read, gap):
    series = read(f"t,n\n1,4\n2,{gap}\n3,6\n# checked\nSource: us\n")
    assert series.times.tolist() == [1, 3]
    assert "2 lines of text" in repr(series) and "1 time without a value" in repr(series)


def test_events(read):
    text = "id,user,at\n7,ann,2024-01-31 23:59\n3,bo,2024-01-31 23:10\n9,cy,2024-02-01 02:00\n"
    with pytest.raises(tr.ProblemError, match="count="):
        read(text)
    hours = read(text, count="hour")
    assert (hours.start, hours.unit, hours.values.tolist()) == (
        datetime(2024, 1, 31, 23),
        "hour",
        [2, 0, 0, 1],
    )
    assert read("at\n1 Mar 2024 10:00\n2 Mar 2024 11:00\n", count="day").values.tolist() == [1, 1]
    assert read(text, count="months").values.tolist() == [2, 1]
    assert read("1700000000\n1700000001\n1700090000\n", count="day").values.tolist() == [2, 1]
    with pytest.raises(tr.ProblemError, match="Count them by another unit"):
        read("at\n2020-01-01\n2024-01-01\n", count="second")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    rows = [
        ["Our counts"],
        [],
        [None, "day", "n"],
        *([None, date(2024, 1, 1) + timedelta(k), 1.125 * k] for k in range(3)),
    ]
    series = tr.read_series(workbook(tmp_path / "one.xlsx", Daily=rows))
    assert (series.start, series.values.tolist()) == (datetime(2024, 1, 1), [0, 1.125, 2.25])
    two = workbook(
        tmp_path / "two.xlsx", Daily=rows, Plans=[["case", "beta"], ["low", 0.5], ["Total", "=B2"]][:2]
    )
    with pytest.raises(tr.ProblemError, match=r"sheets 'Daily', 'Plans'.*sheet="):
        tr.read_series(two)
    assert len(tr.read_series(two, sheet="daily")) == 3
    assert tr.read_scenarios(two, sir(), sheet="Plans").to_dict("list") == {"case": ["low"], "beta": [0.5]}
    with pytest.raises(tr.ProblemError, match="formulas without their values"):
        tr.read_series(workbook(tmp_path / "new.xlsx", A=[["t", "n"], [1, "=A2"], [2, "=A3"]]))


def test_a_workbook_that_unpacks_past_the_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(129 * 2**20))
    with pytest.raises(tr.ProblemError, match="limit of 128 MB"):
        tr.read_series(tmp_path / "big.xlsx")


def test_a_long_code_that_is_given_as_a_float_finds_its_rows(read):
    coded = LONG.replace("East", "1234567").replace("West End", "1234568")
    assert read(coded, where={"area": 1234567.0, "age": "0-64"}).values.tolist() == [10, 20, 30]
