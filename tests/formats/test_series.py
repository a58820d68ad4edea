from datetime import datetime, timedelta

import numpy as np
import pytest

import transcribe as tr

DAYS = [datetime(2025, 1, 9) + timedelta(k) for k in range(30)]
VALUES = [float(k * (30 - k)) for k in range(30)]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "data.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return tr.read_series(path, **options)

    return read


def dated(spelling="%Y-%m-%d", separator=",", header=("Day", "hits"), order=1):
    rows = [(day.strftime(spelling), f"{value:g}") for day, value in zip(DAYS, VALUES, strict=True)][::order]
    return "\n".join(separator.join(row) for row in [*([header] if header else []), *rows]) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        *map(
            dated,
            ["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y", "%Y%m%d", "%d-%b-%y"],
        ),
        *map(dated, ["%d %B %Y", '"%b %d, %Y"', '"%A, %B %d, %Y"', "%Y年%m月%d日", "%Y-%m-%dT00:00:00Z"]),
        *map(dated, ["%Y-%m-%d 00:00:00.000", "%m/%d/%Y 12:00 AM", "%Y-%m-%dT02:00+02:00", "%Y-%m-%dT00"]),
        dated("%d %b %Y").replace("Jan", "janv.").replace("Feb", "févr."),
        dated(order=-1),
        dated(header=None),
        dated(separator=";"),
        dated(separator=" "),
        dated("%d/%m/%Y %H:%M", "\t").encode("utf-16"),
        "Категория: Все категории\n\n" + dated(header=("День", "слово: (По всему миру)")),
        "Catégorie : Toutes\r\n\r\n".encode("cp1252") + dated().replace("\n", "\r\n").encode(),
        "Report 2025\nExported,2025-03-01\n\n" + dated() + "\nSource: our own\n",
        "region,day,hits,isPartial\n" + "".join(f"north,{row},False\n" for row in dated(header=None).split()),
        '"",day,hits\n' + "".join(f"{k},{row}\n" for k, row in enumerate(dated(header=None).split())),
    ],
    ids=lambda content: repr(content[:34]),
)
def test_every_spelling_gives_the_same_series(read, content):
    series = read(content)
    assert (series.start, series.unit) == (DAYS[0], "day")
    assert series.times.tolist() == list(range(30))
    assert series.values.tolist() == VALUES


def test_numbers_are_used_as_they_are(read):
    series = read("t;cases\n1,5;2,25\n3;1.000,5\n")
    assert (series.times.tolist(), series.values.tolist(), series.start) == ([1.5, 3], [2.25, 1000.5], None)
    assert read("t;x\n1,2500;1\n2,5000;2\n").times.tolist() == [1.25, 2.5]
    assert read("cases,day\n7,1\n9,2\n").times.tolist() == [1, 2]


def test_the_time_of_day_in_its_own_column(read):
    series = read("date,time,n\n2025-01-01,23:00,1\n2025-01-02,01:00,2\n")
    assert (series.unit, series.times.tolist()) == ("hour", [0, 2])


def test_gaps_and_small_values(read):
    series = read("Day,x\n2025-01-01,\n2025-01-02,<1\n2025-01-03,<\xa01\n2025-01-06,NA\n2025-01-07,4\n")
    assert (series.times.tolist(), series.values.tolist()) == ([1, 2, 6], [0.5, 0.5, 4])


@pytest.mark.parametrize(
    ("cells", "asked", "unit", "times"),
    [
        ("2025-01-05 2025-01-12 2025-01-26", None, "week", [0, 1, 3]),
        ("2025-01-05 2025-01-12 2025-01-26", "days", "day", [0, 7, 21]),
        ("2025-W01 2025-W02 2025-W04", None, "week", [0, 1, 3]),
        ("2024-12 2025-01 2025-03", None, "month", [0, 1, 3]),
        ("2024-12-31 2025-01-31 2025-02-28", None, "month", [0, 1, 2]),
        ("2023-01-01 2024-01-01 2025-01-01", None, "year", [0, 1, 2]),
        ("2025-01-01T22 2025-01-01T23 2025-01-02T00", None, "hour", [0, 1, 2]),
        ("2025-01-01T22:00 2025-01-01T22:08 2025-01-01T22:16", None, "minute", [0, 8, 16]),
    ],
)
def test_units(read, cells, asked, unit, times):
    series = read("when,x\n" + "".join(f"{cell},1\n" for cell in cells.split()), unit=asked)
    assert (series.unit, series.times.tolist()) == (unit, times)


def test_options_settle_what_the_file_does_not(read):
    dates = "d,x\n01/02/2025,1\n02/02/2025,2\n03/02/2025,3\n"
    with pytest.raises(tr.ProblemError, match=r"line 2: .* 01 February or 02 January.*day_first="):
        read(dates)
    assert (read(dates, day_first=True).unit, read(dates, day_first=False).unit) == ("day", "month")
    terms = "Day,tea: (World),coffee: (World)\n2025-01-01,1,5\n2025-01-02,2,6\n"
    with pytest.raises(tr.ProblemError, match=r"'tea: \(World\)' or 'coffee.*column="):
        read(terms)
    assert read(terms, column="Coffee").values.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("day,x\n", "at least one row"),
        ("day,x\n1,5\n", "one row of data"),
        ("title\n\nday,x\n1,5\n2,many\n3,7\n", "line 5: x must be a number, got 'many'"),
        ("day,x\n1,many\n2,5\n3,7\n", "line 2: x must be a number"),
        ("day,x\nfirst,3\n2,5\n3,7\n", "line 2: day must be a number or a date"),
        ("day,x\n1,5\n2,6\nMean,5.5\n", "line 4: day must be"),
        ("day,x\n2025-01-01,5\n2025-02-30,6\n2025-03-01,6\n", "line 3: expected a date"),
        ("day,x\n13/01/2025,5\n01/14/2025,6\n", "line 3: .* order of the other rows"),
        ("day,x\n25-01-13,5\n25-01-14,6\n", "Write it in full"),
        ("day,x\n1,5\n2,6\n1,7\n", "line 4 has the same time as line 2"),
        ("day,x\n-,4\n1,5\n2,6\n", "line 2: day must be a number"),
        ("day,x\n2025-01-01,\n2025-01-02,\n", "no rows of data"),
        ("week,cases\nWeek 10 2025,12\nWeek 11 2025,57\n", "line 2: week must be a number or a date"),
        ("time,cases\n10:01:05,1\n10:15:05,4\n", "line 2: time must be a number or a date"),
        ("cases,Wann\n3,1\n9,2\n7,3\n8,4\n", "line 4: cases goes back.*time="),
        ("week,x\n51,1\n52,2\n1,3\n2,4\n", "line 4: week goes back from 52 to 1"),
        ("when,x\n202412,1\n202501,2\n", "a month or a week"),
        ("x\n1\n2\n3\n", "a column of times and a column of values"),
        (np.random.default_rng(0).bytes(4000), "not a text file"),
        (b"PK\x03\x04 a workbook", "workbook"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_bad_files_name_their_cause(read, content, message):
    with pytest.raises(tr.ProblemError, match=message):
        read(content)


@pytest.mark.long
def test_large_files_are_refused(read):
    with pytest.raises(tr.ProblemError, match="limit of 2,000,000 rows"):
        read(b"1,2\n" * 2**21)
    with pytest.raises(tr.ProblemError, match="may have 100,000"):
        read("1,2\n" * 100_001)


def test_between_counts_from_its_first_row(read):
    part = read(dated()).between("2025-01-11", 5)
    assert (part.start, part.times.tolist(), part.values.tolist()) == (DAYS[2], [0, 1, 2, 3], VALUES[2:6])
    with pytest.raises(tr.ProblemError, match="Fewer than two"):
        part.between("2026-01-01")
