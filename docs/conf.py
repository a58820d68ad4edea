"""How Sphinx builds these pages as a site."""

from __future__ import annotations

import re
from typing import Any

from latex2mathml.converter import convert

project = html_title = "transcribe"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_typehints = "none"
autodoc_class_signature = "separated"
add_module_names = False


def typeset(app: Any, name: str, source: list[str]) -> None:
    """The README is the first page. Mathematics becomes MathML, which browsers show with no script."""
    if name == "index":
        readme = (app.srcdir.parent / "README.md").read_text("utf-8").replace("](docs/", "](")
        source[0] = re.sub(r"\([A-Z]+\.md\)", lambda link: link[0].lower(), readme) + source[0]

    def as_html(block: re.Match[str]) -> str:
        return f'<div style="overflow-x: auto">{convert(block[1], display="block")}</div>'

    source[0] = re.sub(r"(?ms)^```math\n(.*?)\n```$", as_html, source[0])


def from_plain_text(app: Any, kind: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """In a docstring, lines of the form `name: meaning` become a list, and bars and stars mean nothing."""
    for k, line in enumerate(lines):
        plain = re.sub(r"(`\w+`)(?=\w)", r"\1\\ ", re.sub(r"[|*]", r"\\\g<0>", line))
        item = re.sub(r"^([a-z_]+(?:, [a-z_]+)*): ", r"-   **\1**: ", plain)
        goes_on = k and line and item == plain and lines[k - 1].startswith(("-   **", "    "))
        lines[k] = f"    {plain.strip()}" if goes_on else item


def is_private(app: Any, kind: str, name: str, value: Any, skip: bool, options: Any) -> bool:
    return skip or name.startswith("_") or name in ("form", "trajectory", "record", "full_record", "basis")


def setup(app: Any) -> None:
    app.connect("source-read", typeset)
    app.connect("autodoc-process-docstring", from_plain_text)
    app.connect("autodoc-skip-member", is_private)
