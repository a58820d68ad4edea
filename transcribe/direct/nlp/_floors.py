"""A floor at zero under a state by which the equations divide, as when doses go to those who are left.

The equations fail below it. IPOPT keeps every iterate within the bounds of its unknowns, but keeps a row
only at the end, so it gets such a floor as a bound.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._types import Array, Indices
from ...numerics import column, record, replay_steps
from ...problem import Problem, System, per_system
from .._options import Mechanism, Options
from ..transcription._program import Program

CHEAP = 0.02  # the share of the error that a margin over such a floor may cost
BINDS = 1e-3  # of J: a floor whose state is worth less does not bind
CLEAR = 1e-5  # of the state's size: far enough above its floor that the true path does not cross it


class Floors(NamedTuple):
    rows: Indices
    unknowns: Indices
    slopes: Array  # of each row in its unknown


@per_system
def _divisors(system: System) -> dict[int, int]:
    """For each path constraint that is on such a state alone, that state."""
    g = system.terms.constraints[system.equations.of_kind("path"), :]
    bare = {j: k for j in range(g.numel()) for k in range(system.nx) if ca.is_equal(g[j], system.x[k])}
    if not bare:
        return {}
    tape = record(system.arguments, [system.f])
    values = replay_steps(tape, system.arguments)
    below = column([values[args[-1]] for name, *args in tape.steps if name in ("div", "inv")])
    return {j: k for j, k in bare.items() if ca.depends_on(below, system.x[k])}


def floors_of(program: Program, options: Options) -> Floors:
    nlp, scales, path = program.nlp, program.scales, program.problem.form.equations.of_kind("path")
    found = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    for j, state in _divisors(nlp.system).items():
        is_floor = program.problem.form.limits[0][path[j]] == 0 and not scales.logarithmic[state]
        if is_floor and program.scheme.has_inner_states and options.uses(Mechanism.FLOORS):
            rows = nlp.row_index[:, nlp.interval.rows.path][:, len(path) + j :: len(path)]
            unknowns = nlp.unknown_index[1:, nlp.interval.unknowns.states][:, state :: nlp.system.nx]
            slopes = (scales.x[state] / scales.g[path[j]]).repeat(program.scheme.degree)
            found.append((rows.ravel(), unknowns.ravel(), slopes))
    return Floors(*map(np.concatenate, zip(*found, strict=True)))


def floor_margins(problem: Problem, mu: Array, cost: float, error: float) -> Array | None:
    """For each path constraint, by how much it is drawn in so that the plan can be simulated."""
    margins, prices, limits = np.zeros((len(mu), 1)), np.abs(mu).sum(axis=(1, 2)), problem.form.path_limits
    for j, state in _divisors(problem.form.system).items():
        if (
            limits is not None
            and limits[0, j] == 0
            and prices[j] * (start := problem.form.x0[state]) > BINDS * abs(cost)
        ):
            margins[j] = min(CHEAP * error / prices[j], CLEAR * start)
    return margins if margins.any() else None
