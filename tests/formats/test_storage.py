"""Saving and loading a solution."""

import json
import os
import pickle

import casadi as ca
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import profiles, sir


@pytest.mark.parametrize(
    "beta",
    [1.0, profiles.rising(), profiles.step([0, 2], [1, 2]), lambda t: ca.if_else(t < 1, 2, ca.exp(-t))],
)
def test_saving_and_pickling_lose_nothing(beta, tmp_path):
    for solution in (tr.solve(sir(beta=beta)), tr.simulate(sir(beta=beta), {"u1": lambda t: 0.01 * t})):
        solution.save(tmp_path / "plan.json")
        for copy in (tr.load(tmp_path / "plan.json"), pickle.loads(pickle.dumps(solution))):
            assert (copy.problem, copy.cost, copy.error) == (solution.problem, solution.cost, solution.error)
            assert copy.stats == solution.stats
            pd.testing.assert_frame_equal(copy.to_frame(), solution.to_frame(), rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_again_by_an_editor(plan, tmp_path, encoding):
    plan.save(path := tmp_path / "plan.json")
    path.write_bytes(
        json.dumps(json.loads(path.read_text()), indent=1).replace("\n", "\r\n").encode(encoding)
    )
    assert tr.load(path).cost == plan.cost


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: r.update(version=99), "version 99"),
        (lambda r: r.update(format="other"), "not a saved solution"),
        (lambda r: r.pop("states"), "'states' is missing"),
        (lambda r: r["controls"]["knots"].pop(), "knots"),
        (lambda r: r["states"]["coefficients"].pop(), "coefficients"),
        (lambda r: r["problem"]["steps"].append(["__import__", 0]), "not arithmetic"),
        (lambda r: r["problem"]["steps"].append(["add", 0, 10**6]), "not arithmetic"),
        (lambda r: r["problem"]["parameters"][0].update(value=-1), "beta must be at least 0"),
    ],
)
def test_damaged_files(plan, tmp_path, damage, message):
    plan.save(path := tmp_path / "plan.json")
    damage(record := json.loads(path.read_text()))
    path.write_text(json.dumps(record))
    with pytest.raises(tr.ProblemError, match=message):
        tr.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "is empty"), (b'{"format": "tr', "not valid JSON"), (bytes(range(256)), "not a text")],
)
def test_other_files(tmp_path, content, message):
    (path := tmp_path / "plan.json").write_bytes(content)
    with pytest.raises(tr.ProblemError, match=message):
        tr.load(path)


def test_a_failed_save_keeps_the_old_file(plan, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(tr.ProblemError, match="No space left"):
        plan.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
