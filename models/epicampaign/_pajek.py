"""Pajek's networks. NetworkX skips their lists of neighbours, and joins nodes that share a label."""

import re
from collections import Counter
from collections.abc import Iterator
from os import PathLike

import transcribe as tr

from ._lines import NUMBER, check_edges
from ._weights import Listing

Section = tuple[str, list[str], list[tuple[int, str]]]  # its title, the words after it, and its lines
_WORD = re.compile(r'"[^"]*"|\S+')
_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")


def read_pajek(path: str | PathLike[str], text: str) -> Listing:
    check_edges(path, text.count("\n") - 100, "lines")
    (title, sizes, vertices), *sections = _sections(path, text)
    if title != "vertices" or not sizes or not all(map(str.isdecimal, sizes)):
        raise tr.ProblemError(f"{path} looks like Pajek, but does not start with *Vertices and their number.")
    check_edges(path, int(sizes[0]), "nodes")
    names = _names(path, int(sizes[0]), vertices)
    known = {name: name for name in names} | {str(k): name for k, name in enumerate(names, 1)}
    pairs, weights = [], []
    for title, _, lines in sections:
        # In a network of two modes, a matrix has the first in its rows and the second in its columns.
        for number, a, b, weight in _links(title, lines, int(sizes[1]) if len(sizes) > 1 else 0):
            if a not in known or b not in known:
                raise tr.ProblemError(
                    f"{path}, line {number}: expected two of the {len(names):,} nodes, got {a!r} and {b!r}."
                )
            pairs.append((known[a], known[b]))
            weights.append(weight)
            check_edges(path, len(pairs))
    return Listing(pairs, weights, names)


def _sections(path: str | PathLike[str], text: str) -> list[Section]:
    """Those of the network. A project file goes on with partitions and vectors."""
    if len(re.findall(r"(?im)^[ \t]*\*network", text)) > 1:
        raise tr.ProblemError(f"{path} holds several networks. Save the one to use as a file of its own.")
    found: list[Section] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("*"):
            title, *words = line[1:].lower().split() or [""]
            if found and title in ("partition", "vector", "permutation", "cluster", "hierarchy"):
                break
            if found and title not in _LINKS:
                raise tr.ProblemError(f"{path}, line {number}: {line[:40]} is no part of a Pajek network.")
            if title != "network":
                found.append((title, words, []))
        elif found and line and not line.startswith(("%", "#", "```")):
            found[-1][2].append((number, line))
    return found


def _words(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)]


def _names(path: str | PathLike[str], count: int, lines: list[tuple[int, str]]) -> list[str]:
    """Each node's label, with its number if another has the same."""
    labels = [str(k) for k in range(1, count + 1)]
    for number, line in lines:
        node, *rest = _words(line)
        if not (node.isdecimal() and 1 <= int(node) <= count):
            raise tr.ProblemError(f"{path}, line {number}: expected a node from 1 to {count}, got {node!r}.")
        labels[int(node) - 1] = rest[0] if rest else node
    uses = Counter(labels)
    return [label if uses[label] == 1 else f"{label} ({k})" for k, label in enumerate(labels, 1)]


def _links(title: str, lines: list[tuple[int, str]], offset: int) -> Iterator[tuple[int, str, str, str]]:
    """Each with its line, its ends and its weight."""
    for row, (number, line) in enumerate(lines, 1):
        first, *rest = words = _words(line)
        if title == "matrix":
            for column, weight in enumerate(words, offset + 1):
                if weight.strip("0."):
                    yield number, str(row), str(column), weight
        elif title.endswith("list"):
            yield from ((number, first, other, "1") for other in rest)
        else:
            weight = rest[1] if len(rest) > 1 and NUMBER.fullmatch(rest[1]) else "1"
            yield number, first, rest[0] if rest else "", weight
