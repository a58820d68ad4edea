"""The rooms stand in the order that docs/architecture.md gives, and are entered by their doors."""

import ast
import graphlib
import importlib
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import transcribe as tr

ROOT = Path(__file__).parents[1]
ENGINE = ROOT / "transcribe"
FLOORS = [
    {"_errors", "_types"},
    {"numerics", "text"},
    {"problem"},
    {"solution"},
    {"compiled"},
    {"direct", "formats", "views"},
    {"crosscheck", "estimation"},
    {"batch"},
    {"decisions"},
    {"reports"},
    {"cli"},
]
FLOOR = {room: k for k, rooms in enumerate(FLOORS) for room in rooms}
MAY_REACH_UP = {"plot", "save", "to_html", "_repr_html_"}
FILES = sorted(ENGINE.glob("*/*.py"))


def parsed(path):
    return ast.parse(path.read_text("utf-8"))


def imports(node):
    """The imports from within the engine, less those by which a result draws or saves itself."""
    if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("transcribe")):
        yield node
    if not (isinstance(node, ast.FunctionDef) and node.name in MAY_REACH_UP):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def faults(room, tree):
    for node in imports(tree):
        if node.level == 1:
            continue
        if node.level == 0 or FLOOR.get(node.module, len(FLOORS)) >= FLOOR[room]:
            yield f"{room} may not import {node.module}"
        elif node.module[0] != "_":
            door = importlib.import_module(f"transcribe.{node.module}").__all__
            yield from (f"{node.module} does not offer {n.name}" for n in node.names if n.name not in door)


def test_a_room_imports_only_what_lower_rooms_offer():
    assert {
        path.name: found for path in FILES if (found := list(faults(path.parent.name, parsed(path))))
    } == {}


@pytest.mark.parametrize(
    "line",
    [
        "from ..batch import grid",
        "from ..views import panels",
        "from ..problem._form import Form",
        "from ..problem import _form",
        "def solve():\n    from transcribe import verify",
    ],
)
def test_a_wrong_import_is_noticed(line):
    assert list(faults("direct", ast.parse(line)))


def test_the_root_holds_only_rooms_and_four_modules():
    assert {path.stem for path in ENGINE.glob("*.py")} == {"__init__", "__main__", *FLOORS[0]}
    assert {path.parent.name for path in FILES} == FLOOR.keys() - FLOORS[0]


def test_no_files_import_each_other_in_a_circle():
    graph = {
        path: [path.with_name(f"{node.module}.py") for node in imports(parsed(path)) if node.level == 1]
        for path in FILES
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(FILES)


def test_the_checks_share_nothing_with_the_transcription():
    users = [
        path.name
        for path in ENGINE.glob("crosscheck/*.py")
        if any(node.module == "direct" for node in imports(parsed(path)))
    ]
    assert users == ["_extremals.py"]


def test_estimation_reads_no_files():
    for path in ENGINE.glob("estimation/*.py"):
        names = [name.name for node in imports(parsed(path)) for name in node.names]
        assert not [name for name in names if name.startswith(("read_", "load"))], path.name


def test_nothing_reaches_into_a_problem_or_a_solution():
    private = {name for kind in (tr.Problem, tr.Solution) for name in [*vars(kind), *kind.__annotations__]}
    private = {name for name in private if name[0] == "_" and name[1] != "_"}
    assert {"_equations", "_multipliers"} <= private
    for path in FILES:
        for node in ast.walk(parsed(path)):
            if isinstance(node, ast.Attribute) and node.attr in private:
                assert getattr(node.value, "id", "") == "self", f"{path.name}:{node.lineno}"


def test_the_models_use_only_public_names():
    for path in (ROOT / "models").rglob("*.py"):
        for node in ast.walk(parsed(path)):
            if isinstance(node, ast.ImportFrom):
                assert not (node.module or "").startswith("transcribe")
            if isinstance(node, ast.Attribute):
                owner = getattr(node.value, "id", "")
                assert node.attr not in ("form", "trajectory")
                assert (
                    node.attr in tr.__all__
                    if owner == "tr"
                    else owner == "self" or node.attr[0] != "_" or node.attr[1] == "_"
                )


def test_the_engine_knows_nothing_of_the_models():
    assert not any(
        "import epicampaign" in p.read_text("utf-8") or "from epicampaign" in p.read_text("utf-8")
        for p in FILES
    )


def test_importing_is_light():
    code = "import sys, transcribe; print(*{'scipy', 'pandas', 'matplotlib', 'click'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )


def test_threadpoolctl_is_new_enough_not_to_deadlock():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    (least,) = (each.partition(">=")[2] for each in wanted if each.startswith("threadpoolctl"))
    assert tuple(map(int, least.split("."))) >= (3, 7)
