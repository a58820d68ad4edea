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

    def halfway(name: str) -> Callable[[Any], Any] | float:
        (lower, upper), cap = problem.bounds[name], _moving_cap(problem, name)
        if cap is None:
            return (lower + upper) / 2
        return lambda t: (lower + cap(t)) / 2

    return {name: halfway(name) for name in problem.controls}


def follow(problem: tr.Problem) -> tr.Schedule:
    """Recruit in proportion to s, and reward word of mouth in proportion to s i, of the idle run."""
    targets = {"u": ["s"], "u1": ["s"], "u2": ["s", "i"]}
    if not (set(problem.controls) <= set(targets) and {"s", "i"} <= {*problem.states, *problem.outputs}):
        raise tr.ProblemError(
            f"The follow strategy is defined for the SIS and SIR models, not {problem.name}."
        )
    run = tr.simulate(problem)
    shares = {**run.states, **run.outputs}

    def following(control: str) -> Callable[[Any], Any]:
        cap = _moving_cap(problem, control) or (lambda t: problem.bounds[control][1])
        return lambda t: cap(t) * np.prod([shares[name](t) for name in targets[control]], axis=0).clip(0, 1)

    return {name: following(name) for name in problem.controls}


def _moving_cap(problem: tr.Problem, control: str) -> Callable[[Any], Any] | None:
    """Such as a cap with a dark week. The members of a group, u_g1 and u_g2, share u_max."""
    return problem.profiles.get(f"{control}_max") or problem.profiles.get(f"{control.partition('_')[0]}_max")


def compare(problem: tr.Problem) -> Comparison:
    """The optimum beside the three strategies, which take its choice of any free number."""
    best = tr.solve(problem)
    runs = {each.__name__: tr.simulate(best.problem, each(best.problem)) for each in (none, constant, follow)}
    return Comparison({"optimal": best, **runs})
