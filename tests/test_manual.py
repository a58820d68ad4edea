"""The README and the docs are true to the product."""

import inspect
import re
from pathlib import Path

import pytest

import epicampaign
import transcribe as tr
from tests import manual

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "CONTRIBUTING.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
PUBLIC = [
    pytest.param(name, getattr(module, name), id=f"{module.__name__}.{name}")
    for module in (tr, epicampaign, epicampaign.profiles, epicampaign.strategies)
    for name in module.__all__
]


def test_the_readme_runs_quietly():
    """`make wheel` runs every page."""
    result = manual.run(PAGES[0])
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    assert manual.with_outputs(text := PAGES[0].read_text("utf-8"), result.stdout) == text


@pytest.mark.parametrize("block", ["python\n1 / 0", "sh\ntranscribe solve nothing\ntrue"])
def test_a_broken_block_is_noticed(block, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```{block}\n```\n")
    assert manual.run(page).returncode


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    is_apart = page.parent == ROOT or page.stem in ("index", "changelog", "contributing")
    assert is_apart or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
    prose = re.sub(r"`[^`\n]+`", "", manual.BLOCK.sub("", page.read_text("utf-8")))
    for target, anchor in re.findall(r"\]\((?!http)([\w./]*)#?([\w-]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize(("name", "value"), PUBLIC)
def test_every_public_function_and_class_has_a_docstring_for_the_reference(name, value):
    if inspect.isfunction(value) or isinstance(value, type):
        assert value.__doc__ and not value.__doc__.startswith(f"{name}(")
