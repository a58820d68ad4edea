"""The states and outputs on which a path constraint stands, as a limit on hospital beds does."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ._problem import Problem

DEPTH = 20  # to which two expressions are compared


def limited_curves(problem: Problem) -> dict[str, list[float]]:
    """By name, the finite bounds of each."""
    form, found = problem.form, dict[str, list[float]]()
    written, system = form.written, form.written_system
    curves = dict(zip(problem.states, ca.vertsplit(system.x), strict=True))
    curves |= {
        each.name: system.terms.outputs[k] for k, each in enumerate(written.outputs) if not each.cumulative
    }
    for k in written.of_kind("path"):
        for name in (n for n, own in curves.items() if ca.is_equal(own, system.terms.constraints[k], DEPTH)):
            found.setdefault(name, []).extend(float(side[k]) for side in form.limits if np.isfinite(side[k]))
    return found
