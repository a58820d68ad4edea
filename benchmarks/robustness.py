"""How often each solver finds the best J, over wide random samples."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable
from functools import partial

import numpy as np

import transcribe as tr

from . import samples
from .baseline import Baseline
from .common import print_table
from .precision import METHODS

COUNT = 40
WITHIN = 1e-6  # loose enough that the baseline's fixed mesh is not what fails
CONSTANT = partial(samples.wide, varying=False)
GROUPS = {
    "Wide ranges": (CONSTANT, lambda p: True),
    "T over 30": (CONSTANT, lambda p: p.horizon > 30),
    "β over 10": (CONSTANT, lambda p: p.parameters["beta"] > 10),
    "Two optima": (samples.ignitable, lambda p: p.horizon > 12),
}


def sample(draw: Callable[[int], tr.Problem], keep: Callable[[tr.Problem], bool]) -> list[tr.Problem]:
    return [problem for problem in map(draw, range(1000, 1000 + 30 * COUNT)) if keep(problem)][:COUNT]


def cost(method: Callable[[tr.Problem], tr.Solution], problem: tr.Problem) -> float:
    try:
        return method(problem).cost
    except tr.SolveError:
        return np.nan


def counts_in(group: str) -> dict[str, str]:
    """By solver."""
    problems, baselines = sample(*GROUPS[group]), {model: Baseline(model) for model in ("sis", "sir")}
    solvers = {name: partial(cost, method) for name, method in METHODS.items()}
    solvers["baseline"] = lambda problem: baselines[problem.name].solve(problem.parameters)  # type: ignore[assignment]
    # The truth is the best extremal that the search finds, with its cost integrated afresh.
    best, found = np.array([tr.simulate(p, tr.find_extremals(p)[0].controls).cost for p in problems]), {}
    for name, solve in solvers.items():
        errors = np.abs(np.array([solve(problem) for problem in problems]) - best)
        counts = (errors <= WITHIN).sum(), (errors > WITHIN).sum(), np.isnan(errors).sum()
        found[name] = " / ".join(map(str, counts))
    return found


def main() -> None:
    with multiprocessing.get_context("spawn").Pool() as pool:  # Nothing is timed.
        columns = pool.map(counts_in, GROUPS, chunksize=1)
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print_table(["Right / wrong / gave up", *GROUPS], rows)
