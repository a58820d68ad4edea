"""The paper's common-sense strategies. Each is a schedule for `transcribe.simulate`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import transcribe as tr

from ._comparison import Comparison

__all__ = ["Comparison", "compare", "constant", "follow", "none"]


def none(problem: tr.Problem) -> tr.Schedule:
    """No campaign."""
    return {name: float(np.clip(0.0, *bounds)) for name, bounds in problem.bounds.items()}


def constant(problem: tr.Problem) -> tr.Schedule:
    """Each control at half its cap."""
    if not np.isfinite(list(problem.bounds.values())).all():
        raise tr.ProblemError(f"The constant strategy needs bounds on every control of {problem.name}.")
    return {name: (lower + upper) / 2 for name, (lower, upper) in problem.bounds.items()}


def follow(problem: tr.Problem) -> tr.Schedule:
    """Recruit in proportion to s, and reward word of mouth in proportion to s i, of the idle run."""
    targets = {"u": ["s"], "u1": ["s"], "u2": ["s", "i"]}
    if not (set(problem.controls) <= set(targets) and {"s", "i"} <= {*problem.states, *problem.outputs}):
        raise tr.ProblemError(
            f"The follow strategy is defined for the SIS and SIR models, not {problem.name}."
        )
    run = tr.simulate(problem)
    shares = {**run.states, **run.outputs}

    def following(cap: float, names: list[str]) -> Callable[[Any], Any]:
        return lambda t: cap * np.prod([shares[name](t) for name in names], axis=0).clip(0, 1)

    return {name: following(upper, targets[name]) for name, (_, upper) in problem.bounds.items()}


def compare(problem: tr.Problem) -> Comparison:
    """The optimum beside the three strategies."""
    runs = {
        strategy.__name__: tr.simulate(problem, strategy(problem)) for strategy in (none, constant, follow)
    }
    return Comparison({"optimal": tr.solve(problem), **runs})
