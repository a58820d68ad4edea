"""A floor at zero under a state that is never negative, handed to IPOPT as a bound on its unknowns.

Such a constraint says that the equations fail below zero, as when doses are shared among those who are
left. IPOPT keeps every iterate within the bounds of its unknowns, but a row only at the end.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Array, Indices, Mask
from ._program import Program


class Floors(NamedTuple):
    rows: Indices
    unknowns: Indices
    slopes: Array  # of each row in its unknown


def floors_of(program: Program, positive: Mask) -> Floors:
    nlp, form, scales, degree = program.nlp, program.problem.form, program.scales, program.scheme.degree
    system, path = form.system, form.equations.of_kind("path")
    found = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    for j, k in enumerate(path if program.scheme.has_inner_states else []):
        if not (system.terms.constraints[k].is_symbolic() and form.limits[0][k] == 0):
            continue
        for state in np.flatnonzero(positive & ~scales.logarithmic).tolist():
            if ca.is_equal(system.terms.constraints[k], system.x[state]):
                rows = nlp.row_index[:, nlp.interval.rows.path][:, len(path) + j :: len(path)]
                unknowns = nlp.unknown_index[1:, nlp.interval.unknowns.states][:, state :: system.nx]
                found.append((rows.ravel(), unknowns.ravel(), (scales.x[state] / scales.g[k]).repeat(degree)))
    return Floors(*map(np.concatenate, zip(*found, strict=True)))
