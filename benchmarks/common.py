"""What the benchmarks share: clocks, true values and output."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import transcribe as tr

OUT = Path("out/bench")
COLOURS = ("#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#CC79A7", "#000000", "#009E73", "#777777")
T = TypeVar("T")


def timed(run: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def true_cost(problem: tr.Problem) -> float:
    """J from the indirect solver. Its error bound is cautious: at this tol it is right to about 1e-11."""
    return tr.solve_pmp(problem, tol=1e-9).cost


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n", flush=True)


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.0f} ms" if seconds >= 0.01 else f"{1e3 * seconds:.2g} ms"


def microseconds(seconds: float) -> str:
    return f"{1e6 * seconds:.0f} µs" if seconds < 1e-3 else milliseconds(seconds)


def share_by_ipopt(result: tr.BatchResult) -> float:
    """Of the rows: those that the compiled solver did not settle."""
    shelf = result._best.shelf
    return sum(len(shelf.outline(name).settled) for name in shelf.names() if name.startswith("search")) / len(
        result
    )
