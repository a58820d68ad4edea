"""The subpackages stand in the order that docs/architecture.md gives, and use only what others offer."""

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
LAYERS = [
    {"_errors", "_types"},
    {"numerics", "text"},
    {"problem", "typeset"},
    {"accuracy", "simulation"},
    {"solution"},
    {"screening"},
    {"transforms"},
    {"compiled"},
    {"direct", "formats", "views"},
    {"crosscheck", "estimation"},
    {"batch"},
    {"analysis", "decisions"},
    {"reports"},
    {"cli"},
]
LAYER = {package: k for k, packages in enumerate(LAYERS) for package in packages}
MAY_REACH_UP = {"plot", "save", "sensitivities", "to_html", "_repr_html_"}
FILES = sorted(ENGINE.glob("*/**/*.py"))


def parsed(path):
    return ast.parse(path.read_text("utf-8"))


def imports(node):
    """The imports from within the engine, less those by which a result draws or saves itself."""
    if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("transcribe")):
        yield node
    if not (isinstance(node, ast.FunctionDef) and node.name in MAY_REACH_UP):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def target(path, node):
    """The parts of the imported module's name, within the engine."""
    if not node.level:
        return ("transcribe", *node.module.split(".")[1:])
    here = path.relative_to(ENGINE).parts
    return (*here[: len(here) - node.level], *node.module.split(".")) if node.module else here[:1]


def package_of(path):
    return path.relative_to(ENGINE).parts[0]


def faults(path, tree):
    own = package_of(path)
    for node in imports(tree):
        other, *inner = target(path, node)
        if other == own:
            continue
        if inner or LAYER.get(other, len(LAYERS)) >= LAYER[own]:
            yield f"{own} may not import {node.module}"
        elif other[0] != "_":
            offered = importlib.import_module(f"transcribe.{other}").__all__
            yield from (f"{other} does not offer {n.name}" for n in node.names if n.name not in offered)


def test_a_subpackage_imports_only_what_lower_ones_offer():
    assert any(path.parent.parent.name == "direct" for path in FILES)
    assert {path.name: found for path in FILES if (found := list(faults(path, parsed(path))))} == {}


@pytest.mark.parametrize(("file", "up"), [("direct/_api.py", ".."), ("direct/mesh/_refine.py", "...")])
@pytest.mark.parametrize(
    "line",
    [
        "from {}batch import grid",
        "from {}views import panels",
        "from {}problem._form import Form",
        "from {}problem import _form",
        "def solve():\n    from transcribe import verify",
    ],
)
def test_a_wrong_import_is_noticed(file, up, line):
    assert list(faults(ENGINE / file, ast.parse(line.format(up))))


def test_the_root_holds_only_subpackages_and_four_modules():
    assert {path.stem for path in ENGINE.glob("*.py")} == {"__init__", "__main__", *LAYERS[0]}
    assert set(map(package_of, FILES)) == LAYER.keys() - LAYERS[0]


def test_no_files_import_each_other_in_a_circle():
    graph = {
        path: [ENGINE.joinpath(*target(path, node)).with_suffix(".py") for node in imports(parsed(path))]
        for path in FILES
    }
    assert ENGINE / "direct/mesh/_refine.py" in graph[ENGINE / "direct/_driver.py"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(FILES)


def test_the_checks_share_nothing_with_the_transcription():
    users = [
        path.name
        for path in ENGINE.glob("crosscheck/**/*.py")
        if any(target(path, node)[0] == "direct" for node in imports(parsed(path)))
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
