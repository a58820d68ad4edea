"""`transcribe batch`, and with it the reader of tables."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import sir
from transcribe.text import ordinal

CLEAN = "city,beta,b\nZürich,0.5,1500\nSão Paulo,1.25,15\n"


def read(tmp_path, content, **options):
    (path := tmp_path / "s.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return tr.read_scenarios(path, sir(), **options)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "city;beta;b\nZürich;0,5;1.500\nSão Paulo;1,250;15\n",
        'sep=;\ncity;beta;b;;\n;;;;\nZürich;0,5;1\u202f500;;\n\nSão Paulo;"1,25" ;15\n',
        'Sweep of beta, b,,\nb\n\n# made today\ncity, BETA , B\nZürich,50%,"1,500"\nSão Paulo,1.25E0,+15\n',
        'city,beta,b\nZürich,"0,5",1500\ncity,beta,b\nSão Paulo,"1,25",15',
    ],
)
def test_every_spelling_gives_the_same_table(tmp_path, content):
    expected = {"city": ["Zürich", "São Paulo"], "beta": [0.5, 1.25], "b": [1500, 15]}
    assert read(tmp_path, content).to_dict("list") == expected


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "beta\n0,5\n1,25\n2\n")["beta"].tolist() == [0.5, 1.25, 2]


def test_options_settle_a_doubt(tmp_path):
    assert read(tmp_path, "b;T\n1,500;5\n", decimal=",")["b"][0] == 1.5
    assert read(tmp_path, "b;T\n1,500;5\n", decimal=".")["b"][0] == 1500
    assert read(tmp_path, "city,b\nМосква,5\n".encode("cp1251"), encoding="cp1251")["city"][0] == "Москва"


def test_labels_stay_as_written(tmp_path):
    table = read(tmp_path, "id,meta,note,beta\n007,NA,#tag,1\n")
    assert table.iloc[0].tolist() == ["007", "NA", "#tag", 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("b;T\n1,500;5\n", "line 2: 1,500 could be 1500 or 1.5"),
        ("b;T\n1.500;5\n", "--decimal"),
        ("beta,b\n0,5,15\n", "line 2: 3 cells under a header of 2"),
        ("beta,b,b\n1,2,3\n", "two columns named 'b'"),
        ("beta,Beta\n1,2\n", "Two columns give beta"),
        ("b,betta\n1,2\n", "Did you mean 'beta'"),
        ("b,io\n1,0.1\n", "Did you mean 'i0'"),
        ("b,γ\n1,0.1\n", "Did you mean 'gamma'"),
        ("b,u_max\n1,0.1\n", "Did you mean 'u._max'"),
        ("b,T (days)\n1,7\n", "Did you mean 'T'"),
        ("1,2\n3,4\n", "No column names a parameter"),
        ("beta,b\n", "at least one row"),
        ('note,b\n"open,1\nx,2\n', "quotation marks"),
        ("city,b\nМосква,5\n".encode("cp1251"), "--encoding"),
        ("city,b\nWrocław,5\n".encode("cp1250"), "--encoding"),
        (b"PK\x03\x04\x14\x00", "workbook"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(tr.ProblemError, match=message):
        read(tmp_path, content)


def test_the_command(run):
    Path("s.csv").write_text("=name,beta\n=1+1,1\n@x,2\n-3,0.03\nok,fast\n")
    text = run(
        "batch", "sir", "s.csv", "--out", "r.csv", "--verify", "--store", "work", "--plot", "r.png", code=1
    )
    assert "Solved 3 of 4" in text
    assert "The 4th scenario: invalid: beta must be a number, got 'fast'" in text
    table = pd.read_csv("r.csv")
    assert table["'=name"].tolist() == ["'=1+1", "'@x", "-3", "ok"]
    assert table["cost"][:3].tolist() == pytest.approx(
        [-0.79556058254, -0.99064054143, -0.09632635388], abs=1e-8
    )
    assert "overwritten" in run("batch", "sir", "s.csv", "--out", "s.csv", code=2)
    Path("s.csv").write_text("b\n15\n")
    assert run("batch", "sis", "s.csv").startswith("b,cost,reach,spend,s,error,status\n15.0,-0.71754938")


def test_no_column_is_passed_over_in_silence(run):
    Path("s.csv").write_text("region,beta,Deadline\nnorth,1,3\n$x$,2,4\n")
    assert "kept as labels: region, Deadline." in run(
        "batch", "sis", "s.csv", "--out", "r.csv", "--plot", "r.png", "--x", "region"
    )
    assert "both set by an option and a column" in run("batch", "sis", "s.csv", "--set", "beta=3", code=2)
    Path("s.csv").write_text("beta,Budget (EUR)\n1,0.02\n")
    assert "name the column budget" in run("batch", "sis", "s.csv", code=2)


def test_ordinals():
    assert [ordinal(k) for k in (0, 11, 21, 112, 51997)] == ["1st", "12th", "22nd", "113th", "51,998th"]


def test_a_workbook_holds_numbers_and_inert_text(run, monkeypatch):
    Path("s.csv").write_text("=name,beta\n=1+1,1\n#N/A,-1\n007,\na\x01b,-inf\n")
    run("batch", "sis", "s.csv", "--out", "r.XLSX", code=1)
    names, betas, costs, *_ = openpyxl.load_workbook("r.XLSX").active.columns
    assert [cell.value for cell in names] == ["=name", "=1+1", "#N/A", "007", "a\ufffdb"]
    assert {cell.data_type for cell in names} == {"s"}
    assert [cell.value for cell in betas] == ["beta", 1, -1, None, "-inf"]
    assert costs[1].value == pytest.approx(-0.71754938)
    monkeypatch.setattr("transcribe.text._workbook.SHEET_ROWS", 3)
    monkeypatch.setattr("transcribe.cli._batch.solve_batch", None)
    assert "a sheet holds 3 rows" in run("batch", "sis", "s.csv", "--out", "r.xlsx", code=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--plot p.png", "beta, b, T all vary"),
        ("--report r.html --value reach", "all vary"),
        ("--report r.html --value raech --x b", "Did you mean 'reach'"),
        ("--plot p.png --x regoin", "Did you mean 'region'"),
        ("--plot p.png --x b --y region", "'region' is not numeric"),
    ],
)
def test_a_plot_is_checked_before_solving(run, monkeypatch, options, message):
    monkeypatch.setattr("transcribe.cli._batch.solve_batch", None)
    Path("s.csv").write_text("region,beta,b,T\nnorth,1,5,3\nsouth,2,6,4\n")
    assert message in run("batch", "sis", "s.csv", *options.split(), code=2)


def test_the_report_is_written_when_there_is_nothing_to_plot(run):
    Path("s.csv").write_text("beta\n-1\n")
    run("batch", "sis", "s.csv", "--report", "r.html", "--plot", "p.png", "--value", "reach", code=2)
    assert "1 is invalid" in Path("r.html").read_text("utf-8")
