"""The numbers behind the paper's figures. Every optimum here has passed `verify`."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

import transcribe as tr
from epicampaign import profiles, sir, sis, strategies

from .printed import printed_plan

MODELS = {"sis": sis, "sir": sir}
PROFILES = {"rising": profiles.rising(), "falling": profiles.falling(), "cosine": profiles.cosine()}
# The paper's text gives no ranges. These hold its defaults, and run on until the curves level off.
SWEEPS = {
    "beta": np.linspace(0, 3, 31),
    "gamma": np.linspace(0, 1.5, 31),
    "T": np.linspace(0.5, 15, 30),
    "b": np.linspace(1, 59, 30),
    "c": np.linspace(0.1, 3, 30),
}


def verified(solution: tr.Solution) -> tr.Solution:
    if not (report := tr.verify(solution)).passed:
        raise tr.SolveError(f"{solution.problem}: {report.verdict}")
    return solution


@cache
def plan(model: str, beta: float | str) -> tr.Solution:
    """The optimum at a constant β, or under a profile by its name."""
    return verified(tr.solve(MODELS[model](beta=PROFILES[beta] if isinstance(beta, str) else beta)))


@cache
def no_campaign(model: str, beta: float | str) -> tr.Solution:
    return tr.simulate(plan(model, beta).problem)


@cache
def printed(beta: float | str) -> tr.Solution:
    return printed_plan(plan("sir", beta).problem)


@cache
def shapes() -> strategies.Comparison:
    comparison = strategies.compare(sis(i0=0.1))
    verified(comparison.solutions["optimal"])
    return comparison


@cache
def sweep(model: str, parameter: str) -> pd.DataFrame:
    """J of the four strategies, indexed by the parameter."""
    result = tr.solve_batch(MODELS[model](), {parameter: SWEEPS[parameter]}, verify=True, progress=False)
    if not result.table["verified"].all():
        raise tr.SolveError(
            f"A row of the {model} sweep over {parameter} failed: {set(result.table['status'])}"
        )
    costs = {"optimal": result.table["cost"].tolist()}
    for strategy in (strategies.none, strategies.constant, strategies.follow):
        costs[strategy.__name__] = [tr.simulate(row.problem, strategy(row.problem)).cost for row in result]
    return pd.DataFrame(costs, pd.Index(SWEEPS[parameter].round(10), name=parameter))
