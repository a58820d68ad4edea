"""From an approximate solution z = (x, lam) of the Hamiltonian system to a plan, its cost and its error."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..numerics import Piecewise, apply, basis, gauss, slopes, times_at
from ..problem import Problem
from ._law import final_miss, flow
from ._maximum import maximum_checks
from ._run import Run

_ENDS = np.array([0.0, 1.0])
_HERMITE = np.linalg.inv(np.vstack([basis(_ENDS, 4), slopes(_ENDS, 4)])).astype(float)


class Extremal(NamedTuple):
    z: Piecewise
    u: Piecewise
    cost: float  # the minimised objective, sign * J
    errors: Array  # each interval's part of the error in J

    @property
    def error(self) -> float:
        return float(np.nan_to_num(self.errors.sum(), nan=np.inf, posinf=np.inf)) + 1e-13 * max(
            1, abs(self.cost)
        )

    def meets(self, tol: float) -> bool:
        return bool(np.isfinite(self.cost)) and self.error <= tol * max(1, abs(self.cost))


@dataclass
class Tally:
    iterations: int = 0


class Diverged(Exception):
    """A method did not converge. The message says how."""


def hermite(problem: Problem, knots: Array, z: Array) -> Piecewise:
    """The cubics through values at the knots, with the one-sided slopes that the system gives."""
    t, ends = times_at(_ENDS, knots), np.stack([z[:, :-1], z[:, 1:]], axis=1)
    rates = flow(problem.form.system)(t.shape, [t], ends, problem.form.p_between(knots))[0]
    return Piecewise(knots, apply(_HERMITE, np.concatenate([ends, rates * np.diff(knots)], axis=1)))


@np.errstate(all="ignore")
def finish(problem: Problem, z: Piecewise) -> Extremal:
    """J is the Lagrangian at z, which is right to second order in the residuals r of x and ρ of lam.

    The error counts its first-order correction in full, and the product of the two residuals.
    """
    nx, terms, h = len(problem.states), z.coefficients.shape[1], np.diff(z.knots)
    rule = gauss(terms + 2)
    t, values = times_at(rule.nodes, z.knots), apply(basis(rule.nodes, terms), z.coefficients)
    rates, L, law = flow(problem.form.system)(t.shape, [t], values, problem.form.p_between(z.knots))
    residual = h * rates - apply(slopes(rule.nodes, terms), z.coefficients)
    correction = -rule.weights @ (values[nx:] * residual[:nx]).sum(axis=0)
    start, end = z(z.knots[[0, -1]]).T
    initial = float(start[nx:] @ (start[:nx] - problem.form.x0))
    cost = float((h * (rule.weights @ L[0]) + correction).sum()) + problem.form.final(end[:nx])[0] + initial

    r, rho = np.split(np.abs(apply(rule.weights[None], residual))[:, 0], 2)
    r_size, rho_size = np.split(apply(rule.weights[None], np.abs(residual))[:, 0], 2)
    x_size = np.abs(values[:nx]).max(axis=1)
    errors = np.abs(correction) + (np.abs(values[nx:]).max(axis=1) * r + x_size * rho).sum(axis=0) / 100
    errors += (r_size * rho_size).sum(axis=0) * len(h)
    # Where J has saturated it says nothing of the paths, so their drift counts too, squared.
    drift = (r / (x_size + 1e-2 * x_size.max(axis=1, keepdims=True) + 1e-6 * x_size.max() + 1e-300)).max(
        axis=0
    )
    errors += 10 * max(1, abs(cost)) * drift * drift.sum()
    errors[0] += abs(initial)
    errors[-1] += np.abs(final_miss(problem, end)[0]) @ x_size.max(axis=1)
    u = Piecewise(z.knots, apply(rule.fit, law), (problem.form.lower, problem.form.upper))
    return Extremal(z, u, cost, errors)


def check_maximum(problem: Problem, found: Extremal, tol: float) -> None:
    """The law makes H stationary. Where H is not concave that may be no maximum, and the path no extremal."""
    form, nx = problem.form, len(problem.states)
    run = Run(problem, found.u, found.z.select(slice(nx)), found.z.select(slice(nx, None)), found.cost)
    law = flow(form.system)(run.t.shape, [run.t], found.z(run.t), form.p_between(run.knots))[2]
    run = replace(run, controls=law.T.clip(form.lower, form.upper).T)
    if not all(check.passed for check in maximum_checks(run, tol * max(1, abs(found.cost)), 0.0, None)):
        raise Diverged("H is not concave in the controls, and those that it found do not maximise it")
