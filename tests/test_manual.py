"""The README and the docs are true to the product."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import epicampaign
import transcribe as tr
from tests import manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text("utf-8")
PUBLIC = [
    pytest.param(name, getattr(module, name), id=f"{module.__name__}.{name}")
    for module in (tr, epicampaign, epicampaign.profiles, epicampaign.strategies)
    for name in module.__all__
]


def test_the_readme_runs_quietly():
    """`make wheel` runs every page."""
    result = manual.run(PAGES[0])
    assert (result.returncode, result.stderr) == (0, ""), result.stdout


@pytest.mark.parametrize("block", ["python\n1 / 0", "sh\ntranscribe solve nothing\ntrue"])
def test_a_broken_block_is_noticed(block, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```{block}\n```\n")
    assert manual.run(page).returncode


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
    for target, anchor in re.findall(r"(?<!\")\]\((?!http)([\w./]*)#?([\w-]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(("name", "value"), PUBLIC)
def test_every_public_name_is_in_the_reference(name, value):
    if inspect.isfunction(value):
        bare = [
            p.replace(annotation=p.empty, default=p.empty)
            for p in inspect.signature(value).parameters.values()
        ]
        assert f"`{name}{inspect.Signature(bare)}`" in REFERENCE
        return
    rows = [row for row in REFERENCE.splitlines() if f"`{name}`" in row]
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    members = (
        [member for member in [*fields, *vars(value)] if member[0] != "_"] if isinstance(value, type) else []
    )
    assert any(all(f"`{member}`" in row for member in members) for row in rows)
