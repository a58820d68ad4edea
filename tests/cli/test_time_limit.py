"""--time-limit on `batch` and `fit`."""

import json
from pathlib import Path


def test_a_batch_says_what_is_left_and_resumes(run):
    Path("rows.csv").write_text("beta\n0.8\n1.2\n")
    words = "batch", "sis", "rows.csv", "--out", "results.csv", "--store", "work"
    told = run(*words, "--time-limit", 1e-9, code=1)
    assert "Solved 0 of 2" in told and "2 not finished. The same command resumes" in told
    assert Path("results.csv").read_text().count("not finished") == 2
    assert "Solved 2 of 2" in run(*words, "--time-limit", 1000)
    assert "time_limit must be a positive" in run(*words, "--time-limit", 0, code=2)


def test_a_fit_that_is_cut_short_says_so_in_its_campaign_file(run):
    Path("past.csv").write_text(
        "day,count\n" + "".join(f"{t},{400 - (t - 12) ** 2 * 2}\n" for t in range(25))
    )
    words = "fit", "past.csv", "--population", 1000, "--json", "--time-limit"
    assert json.loads(run(*words, 1e-9))["finished"] is False
    assert "Time ran out" in Path("past.toml").read_text()
    assert "time_limit must be a positive" in run(*words, -1, code=2)


def test_unfinished_fits_do_not_overrule_the_heading_of_a_total(run):
    Path("past.csv").write_text("day,total\n" + "".join(f"{t},{10 + t * t}\n" for t in range(20)))
    assert "read as the reach so far" in run("fit", "past.csv", "--population", 1000, "--time-limit", 1e-9)
