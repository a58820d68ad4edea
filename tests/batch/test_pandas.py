"""Tables and values as pandas and spreadsheets hand them over."""

import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import sis

DATES = pd.date_range("2025-06-02", periods=6, tz="Europe/Berlin")


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Summe", "Grand Total"])
def test_a_row_of_totals_is_no_scenario(tmp_path, label):
    (path := tmp_path / "s.csv").write_text(f"place,beta\nA,0.5\nB,1\n{label},1.5\n")
    with pytest.warns(tr.DataWarning, match=f"line 4: the row '{label}' is no scenario"):
        assert list(tr.read_scenarios(path, sis())["beta"]) == [0.5, 1]


def test_a_sorted_table_keeps_its_index_as_a_column_and_its_store(tmp_path):
    rows = pd.DataFrame({"beta": [2, 0.5, 1]}).sort_values("beta")
    tr.solve_batch(sis(), rows.reset_index(drop=True), store=tmp_path)
    with pytest.warns(tr.DataWarning, match=r"set_index\('index'\)"):
        table = tr.solve_batch(sis(), rows, store=tmp_path).table
    assert list(table.index) == [0, 1, 2] and table.set_index("index")["beta"].equals(rows["beta"])


@pytest.mark.parametrize(
    "times", [DATES - DATES[0], (DATES - DATES[0]).to_numpy(), list(DATES - DATES[0]), DATES]
)
def test_durations_are_refused_with_the_conversion(times):
    plan = tr.simulate(sis())
    uses = [lambda t: tr.table(t, np.ones(6)), plan.to_frame, plan.states["i"], lambda t: tr.grid(T=t)]
    for use in [*uses, lambda t: sis(T=t[1])]:
        with pytest.raises(tr.ProblemError, match=r"pd.Timedelta\(days=1\)"):
            use(times)


@pytest.mark.parametrize("start", [DATES[0], "2025-06-02T00:00+02:00"])
def test_a_start_keeps_its_own_clock(start):
    assert tr.simulate(sis()).to_frame([0], start=start)["date"][0] == pd.Timestamp("2025-06-02")


def test_a_mapping_of_sorted_series_keeps_each_result_in_its_row():
    table = tr.solve_batch(sis(), {"beta": pd.Series([1, -1]).sort_values()}).table
    assert list(table["beta"]) == [-1, 1] and list(table["cost"].isna()) == [True, False]
    assert list(table.index) == [0, 1]


def test_a_blank_cell_leaves_its_column_numeric(tmp_path):
    (path := tmp_path / "s.csv").write_text("id,beta\n01,1\n02,\n03,fast\n04,-2\n")
    rows, store = tr.read_scenarios(path, sis()), tmp_path / "store"
    results = tr.solve_batch(sis(), rows, store=store), tr.load_batch(store), tr.regret(sis(), {"u": 0}, rows)
    for table in (result.table for result in results):
        assert table["beta"].equals(pd.Series([1, np.nan, np.nan, -2]))
        assert (
            table["id"][0] == "01"
            and "an empty cell" in table["status"][1]
            and "'fast'" in table["status"][2]
        )


def test_messages_point_the_way(tmp_path):
    result = tr.solve_batch(sis(), {"<place>": ["a", "b"], "beta": [-1, -2]})
    assert "kept as labels: <place>." in repr(result) and "labels: &lt;place&gt;." in result._repr_html_()
    with pytest.raises(TypeError, match=r"result.table\['reach'\]"):
        result["reach"]
    with pytest.raises(IndexError, match="has 2 rows"):
        result[2]
    result.to_csv(path := tmp_path / "r.csv")
    with pytest.raises(tr.ProblemError, match=r"it is a file\. Name the folder .* use pandas"):
        tr.load_batch(path)
