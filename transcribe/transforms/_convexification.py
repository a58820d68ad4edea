"""Outer convexification: each equation is replaced by its chord between a control's bounds."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._types import Array, Mask
from ..numerics import Kernel, Piecewise, kernel, merge_times
from ..problem import (
    Problem,
    Rewrite,
    System,
    controls_in_constraints,
    linear_controls,
    per_system,
    price_signs,
)
from ..screening import Screening

MOST_CONTROLS = 4  # each doubles the size of the equations
LEVELS = 9  # of a control, at which its cost must be concave
FULL = 0.99  # of its range: with no pulses, a lower control is dropped
AT_BOUND = 1e-7  # of its range


def with_convexified_controls(problem: Problem, controls: list[int]) -> Problem:
    """With every equation made linear in each of these controls, and unchanged at its bounds."""
    new = Rewrite(problem.form.equations)
    terms, names = new.replay(), ("dynamics", "running", "constraints")
    parts = [getattr(terms, name) for name in names]
    for k in controls:
        u, lower, upper = new.u[k], terms.lower[k], terms.upper[k]
        low, high = (ca.substitute(parts, [u], [bound]) for bound in (lower, upper))
        parts = [a + (u - lower) / (upper - lower) * (b - a) for a, b in zip(low, high, strict=True)]
    terms = terms._replace(unique=0, **dict(zip(names, parts, strict=True)))
    return Problem(new.record(terms), problem.form.values)


def as_pulses(problem: Problem, u: Piecewise, convex: Mask, count: int) -> Piecewise:
    """The way back. Each pulse is centred in its cell and keeps the control's mean there."""
    lower, upper = problem.form.lower[convex, None], problem.form.upper[convex, None]

    def shares(knots: Array) -> Array:
        share = (u.on(knots).coefficients[convex, 0] - lower) / (upper - lower)
        return np.where(np.abs(share - 0.5) > 0.5 - AT_BOUND, share > 0.5, share if count else share > FULL)

    # The ripple grows with the spacing and with share * (1 - share), and this makes it even.
    widths = np.diff(u.knots) * (0.25 - (shares(u.knots) - 0.5) ** 2).max(axis=0)
    pieces = np.maximum(widths * count / (widths.sum() or 1.0), 1)
    ends = np.append(0, np.cumsum(np.ceil(pieces)))
    cells = np.interp(np.arange(ends[-1] + 1), ends, u.knots)
    middles, halves = (cells[:-1] + cells[1:]) / 2, shares(cells) * np.diff(cells) / 2
    edges = np.array([middles - halves, middles + halves])[:, halves > 0]
    pulsed = u.on(merge_times(cells, edges.ravel()))
    t = (pulsed.knots[:-1] + pulsed.knots[1:]) / 2
    cell = np.searchsorted(cells, t) - 1
    pulsed.coefficients[convex] = 0
    pulsed.coefficients[convex, 0] = np.where(np.abs(t - middles[cell]) < halves[:, cell], upper, lower)
    return pulsed


def can_pulse(problem: Problem, controls: Mask) -> bool:
    """Whether pulses of these controls can realise any mean.

    A path constraint on them would be violated, and a delay would let two trains of pulses meet.
    """
    system = problem.form.system
    direct = controls_in_constraints(system)[problem.form.equations.of_kind("path")]
    is_delayed = ca.depends_on(system.terms.sources, system.u[np.flatnonzero(controls).tolist(), :])
    return bool(0 < controls.sum() <= MOST_CONTROLS and not direct[:, controls].any() and not is_delayed)


def concave_controls(known: Screening) -> Mask:
    """Those that act linearly, with a cost and use of any budget that are concave along the best plan."""
    form = known.problem.form
    curvatures, acts_linearly = _curvatures(form.system)
    concave: Mask = acts_linearly & np.isfinite(form.upper - form.lower)
    if not concave.any():
        return concave
    t, u = known.knots, np.linspace(known.span.lowest, known.span.highest, LEVELS).T[..., None]
    (found,) = curvatures((LEVELS, len(t)), [t], known.runs.x[..., 0], u, form.p(t))
    found = found.reshape(len(u), -1, LEVELS * len(t))
    sides = np.append(1, price_signs(np.array(form.limits)))[:, None]
    concave &= ((found * sides < 0) | (found == 0)).all(axis=(1, 2)) & found.any(axis=(1, 2))
    return concave


@per_system
def _curvatures(system: System) -> tuple[Kernel, Mask]:
    """Of the cost and each constraint in each control; and the controls in which only those are curved."""
    terms = ca.vertsplit(ca.vertcat(system.L, system.terms.constraints))
    curvatures = ca.horzcat(*(ca.diag(ca.hessian(term, system.u)[0]) for term in terms)).T
    acts_linearly = ~np.array(ca.which_depends(system.f, system.u, 2, False), bool)
    return kernel(system.arguments, [curvatures]), acts_linearly & ~linear_controls(system)
