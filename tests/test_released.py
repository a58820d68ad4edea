"""A program written against a release keeps working. The lists in tests/fixtures are never written again."""

import json
from pathlib import Path

import pytest

from tests import released

FIXTURES = Path(__file__).parent / "fixtures" / "182119e"
PROMISED = json.loads((FIXTURES / "interface.json").read_text("utf-8"))


def accepts(now, before):
    """Whether every call that the arguments `before` allowed means the same under the arguments `now`."""
    placed = [each for each in before if each[0] != "*"]
    added = set(now) - set(before)
    return now[: len(placed)] == placed and set(before) <= set(now) and all("=" in each for each in added)


def test_names_and_arguments():
    now = released.names()
    assert [k for k, before in PROMISED["names"].items() if k not in now or not accepts(now[k], before)] == []


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        (["a", "b=1", "*c=2", "*d=3"], True),
        (["a", "b=1"], False),
        (["a", "d=3", "b=1", "*c=2"], False),
        (["a", "b=2", "*c=2"], False),
        (["a", "b=1", "*c=2", "*d"], False),
    ],
)
def test_a_changed_argument_is_noticed(now, kept):
    assert accepts(now, ["a", "b=1", "*c=2"]) == kept


@pytest.mark.parametrize("kind", ["flags", "plugins"])
def test_the_command_line(kind):
    now = getattr(released, kind)()
    for owner, before in PROMISED[kind].items():
        assert set(before) <= set(now[owner]), owner


def test_the_columns_of_results_keep_their_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = released.columns(FIXTURES / "interest.csv")
    for result, before in PROMISED["columns"].items():
        assert [name for name in now[result] if name in before] == before, result
