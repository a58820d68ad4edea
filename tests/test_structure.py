"""Imports run one way, as docs/architecture.md says."""

import ast
import subprocess
import sys
from pathlib import Path

import transcribe as tr

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "": set(),
    "direct": set(),
    "crosscheck": set(),
    "estimation": set(),
    "batch": {"direct", "crosscheck"},
    "decisions": {"direct", "batch"},
    "cli": {"direct", "crosscheck", "estimation", "batch", "decisions"},
}
BESIDES = {"crosscheck/_extremals.py": {"direct"}, "__init__.py": MAY_IMPORT["cli"], "__main__.py": {"cli"}}


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind)]


def imported(path):
    modules = [node.module or "" for node in nodes(path, ast.ImportFrom)]
    return {name.split(".")[0] for name in modules + [node.name for node in nodes(path, ast.alias)]}


def test_the_engines_layers():
    for path in (ROOT / "transcribe").rglob("*.py"):
        name = path.relative_to(ROOT / "transcribe").as_posix()
        allowed = MAY_IMPORT[name.rpartition("/")[0]] | BESIDES.get(name, set())
        assert imported(path) & {*MAY_IMPORT, "epicampaign"} <= allowed | {""}, name


def test_the_models_use_only_public_names():
    for path in (ROOT / "models").rglob("*.py"):
        assert not any((node.module or "").startswith("transcribe") for node in nodes(path, ast.ImportFrom))
        for node in nodes(path, ast.Attribute):
            owner = getattr(node.value, "id", "")
            assert (
                node.attr in tr.__all__
                if owner == "tr"
                else owner == "self" or node.attr[0] != "_" or node.attr[1] == "_"
            )


def test_importing_is_light():
    code = "import sys, transcribe; print(*{'scipy', 'pandas', 'matplotlib', 'click'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
