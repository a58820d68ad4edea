"""Encodings, money, workbooks and limits, which all tables share."""

import io
import re
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import sir
from transcribe.text import read_numbers, read_sheet, to_csv


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text", ["a,b\n1,2\n", "n,fee\n1,£5\n2,€6\n", "Süd;é\n", "x\n" + "1\n" * 9000 + "ö\n"], ids=len
)
def test_the_encodings_of_the_manual(path, text, encoding):
    path.write_bytes(text.encode(encoding))
    assert tr.read_text(path) == text


def test_another_code_page_gives_its_numbers_and_says_so(path):
    path.write_bytes("день,случаи\n1,4\n2,6\n".encode("cp1251"))
    assert tr.read_series(path).values.tolist() == [4, 6]
    assert "--encoding" in repr(tr.read_series(path))
    with pytest.raises(tr.ProblemError, match="--encoding"):
        tr.read_series(path, column="случаи")
    assert tr.read_series(path, encoding="cp1251").name == "случаи"


def numbers(path, cells, separator=","):
    path.write_text(f"t{separator}b\n" + "".join(f'1{separator}"{cell}"\n' for cell in cells), "utf-8")
    return read_numbers(read_sheet(path, ["t", "b"]), [1])[0].tolist()


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,250.75", "$ 80", "-$3", "$-4", "($5.50)", "$ (6)", "$ -"], [1250.75, 80, -3, -4, -5.5, -6, 0]),
        (["1.250,75\xa0€", "80€", "-3,5 €"], [1250.75, 80, -3.5]),
        (["£1,250", "£80"], [1250, 80]),
        (["R$ 1.250,00", "7"], [1250, 7]),
        (["CHF 1'250.75", "2 CHF"], [1250.75, 2]),
        (["￥1,250", "￥3"], [1250, 3]),
    ],
)
def test_money(path, cells, values):
    assert numbers(path, cells) == values


@pytest.mark.parametrize(
    ("cells", "words"), [(["$5", "€6"], "one currency"), (["1.250 €", "8 €"], "--decimal")]
)
def test_money_in_doubt(path, cells, words):
    with pytest.raises(tr.ProblemError, match=words):
        numbers(path, cells)


def workbook(path, rows, merged=(), stored=None, computed=False):
    """`stored` is the value that each formula is saved with."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.create_sheet("About", 0).append(["Counted by the front desk"])
    book.create_sheet("Lookup").append([1, "=A1"])
    book["Lookup"].sheet_state = "hidden"
    book.calculation.fullCalcOnLoad = not computed
    book.save(file)
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            xml = source.read(name)
            if stored is not None:
                xml = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % stored, xml)
            target.writestr(name, xml)
    return path


def test_formulas_are_read_only_if_they_were_computed(path):
    rows = [["day", "n"], [1, "=A2*0"], [2, "=A3*0"]]
    for stored in (None, 0):
        with pytest.raises(tr.ProblemError, match="formulas without their values, as in B2"):
            tr.read_series(workbook(path, rows, stored=stored))
    assert tr.read_series(workbook(path, rows, stored=0, computed=True)).values.tolist() == [0, 0]
    assert tr.read_series(workbook(path, rows, stored=7)).values.tolist() == [7, 7]
    summed = [["day", "n"], [1, 4], [2, 5], ["Total", "=B2+B3"]]
    assert tr.read_series(workbook(path, summed)).values.tolist() == [4, 5]


def test_a_merged_cell_holds_for_its_rows(path):
    rows = [["Plans"], ["case", "beta", "b"], ["low", 0.5, 1], [None, None, 2], ["high", 2, 3]]
    table = tr.read_scenarios(workbook(path, rows, ["A1:C1", "A3:A4", "B3:B4"]), sir())
    assert table.to_dict("list") == {"case": ["low", "low", "high"], "beta": [0.5, 0.5, 2], "b": [1, 2, 3]}
    rows = [["year", "week", "n"], [2023, 51, 4], [None, 52, 9], [2024, 1, None], [None, 2, 7]]
    series = tr.read_series(workbook(path, rows, ["A2:A3", "A4:A5", "C3:C4"]))
    assert (series.times.tolist(), series.values.tolist()) == ([0, 1, 3], [4, 9, 7])


def test_headings_on_two_levels(path):
    rows = [["day", "Ill", None, "Dead"], [None, *"EWEW"], [1, 10, 20, 1, 2], [2, 30, 40, 3, 4]]
    workbook(path, rows, ["A1:A2", "B1:C1", "D1:E1"])
    assert tr.read_series(path, column="Dead E").values.tolist() == [1, 3]


def test_a_row_of_units_is_no_scenario(path):
    path.write_text("beta,T\n[1/day],(days)\n0.5,4\n")
    assert tr.read_scenarios(path, sir()).to_dict("list") == {"beta": [0.5], "T": [4]}


@pytest.mark.parametrize(
    ("limit", "content", "words"),
    [
        ("MAX_ROWS", b"12,34\r\n" * 300_000, "1,000 rows"),
        ("MAX_CELLS", b"12,34,56\n" * 300_000, "1,000 cells"),
        ("MAX_LINE", b"12," * 700_000, "line that is longer"),
    ],
    ids=["rows", "cells", "line"],
)
def test_a_limit_refuses_before_the_rows_are_built(path, monkeypatch, limit, content, words):
    path.write_bytes(content)
    tr.read_text(path)  # so that imports are not measured
    monkeypatch.setattr(f"transcribe.text._limits.{limit}", 1000)
    tracemalloc.start()
    try:
        with pytest.raises(tr.ProblemError, match=words):
            read_sheet(path, ["a"])
        assert tracemalloc.get_traced_memory()[1] < 5 * len(content)
    finally:
        tracemalloc.stop()


def test_short_rows_under_a_long_header_count_in_full(path):
    path.write_text(",".join(f"c{k}" for k in range(9000)) + "\n1" * 9000)
    with pytest.raises(tr.ProblemError, match="40,000,000 cells"):
        read_sheet(path, ["c1"])


@pytest.mark.parametrize("text", ["a\r=2+2", "a\n@b", 'a"\r\n"=b'])
def test_a_line_break_stays_in_its_cell(text):
    written = to_csv(pd.DataFrame({text: [text], "n": [1]}))
    assert pd.read_csv(io.BytesIO(written)).to_dict("list") == {text: [text], "n": [1]}
