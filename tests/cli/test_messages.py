"""What the commands say when the input is doubtful or wrong."""

from pathlib import Path

import pandas as pd
import pytest


def test_the_warnings_of_a_fit_are_repeated(run):
    Path("c.toml").write_text('model = "sis"\n[fit]\nwarnings = ["Do not rely on these estimates."]')
    assert "Do not rely on these" in run("solve", "c.toml", "--tol", -1, code=2)


def test_a_budget_that_is_hardly_used_names_the_prices(run):
    text = run("solve", "sir", "--budget", 3000, "--steps", 1, "--no-verify")
    assert "the price of recruiting (b) is 15; the price of word of mouth (c) is 1." in text
