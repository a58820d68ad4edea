"""How often each solver finds the best J, over wide random samples."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import transcribe as tr

from . import samples
from .baseline import Baseline
from .common import SEARCH, print_table
from .precision import METHODS

COUNT = 40
WITHIN = 1e-6  # loose enough that the baseline's fixed mesh is not what fails


def sample(draw: Callable[[int], tr.Problem], keep: Callable[[tr.Problem], bool]) -> list[tr.Problem]:
    return [problem for problem in map(draw, range(1000, 1000 + 30 * COUNT)) if keep(problem)][:COUNT]


def cost(method: Callable[[tr.Problem], tr.Solution], problem: tr.Problem) -> float:
    try:
        return method(problem).cost
    except tr.SolveError:
        return np.nan


def main() -> None:
    constant = partial(samples.wide, varying=False)
    groups = {
        "Wide ranges": sample(constant, lambda p: True),
        "T over 30": sample(constant, lambda p: p.horizon > 30),
        "β over 10": sample(constant, lambda p: p.parameters["beta"] > 10),
        "Two optima": sample(samples.ignitable, lambda p: p.horizon > 12),
    }
    baselines = {model: Baseline(model) for model in ("sis", "sir")}
    methods = {"collocation, in a loop": tr.solve} | METHODS | {"collocation": partial(tr.solve, **SEARCH)}
    solvers = {name: partial(cost, method) for name, method in methods.items()}
    solvers["baseline"] = lambda problem: baselines[problem.name].solve(problem.parameters)  # type: ignore[assignment]
    rows = {name: [name] for name in solvers}
    for problems in groups.values():
        # The truth is the best extremal that the search finds, with its cost integrated afresh.
        best = np.array([tr.simulate(p, tr.find_extremals(p)[0].controls).cost for p in problems])
        for name, solve in solvers.items():
            errors = np.abs(np.array([solve(problem) for problem in problems]) - best)
            counts = (errors <= WITHIN).sum(), (errors > WITHIN).sum(), np.isnan(errors).sum()
            rows[name].append(" / ".join(map(str, counts)))
    print_table(["Right / wrong / gave up", *groups], list(rows.values()))
