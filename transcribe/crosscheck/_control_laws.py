"""What can truly be said of the controls that maximise H."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from .._types import Expr
from ..problem import price_signs
from ._lagrangian import Lagrangian
from ._law import Dependence, dependences, vertex
from ._ranges import ANY, POSITIVE, Range, known_ranges, range_of, state_ranges
from ._statements import Law, Shape, is_infinite


def control_laws(model: Lagrangian) -> dict[str, Law]:
    H, u, terms = model.H, model.u, model.terms
    slopes, forms = ca.gradient(H, u), dependences(H, u)
    curvatures = [ca.gradient(slopes[k], u[k]) for k in range(u.numel())]
    ranges = _ranges(model, ca.vertcat(*curvatures))
    paths, laws = model.prices_of("path"), {}
    levels = {each.control: each.values for each in model.problem.form.written.levels}
    for k, name in enumerate(model.problem.controls):
        holding = [
            price for price in paths if ca.depends_on(terms.constraints[model.rows[price.constraint]], u[k])
        ]
        laws[name] = Law(
            "levels" if name in levels else _shape(forms[k], curvatures[k], ranges),
            slopes[k],
            curvatures[k],
            vertex(H, u, k) if forms[k] == "explicit" else ca.SX(math.nan),
            terms.lower[k],
            terms.upper[k],
            tuple(price.constraint for price in holding),
            model.priced(terms.constraints, holding),
            levels.get(name, ()),
        )
    return laws


def closed_form(law: Law) -> Expr | None:
    """The maximiser as one expression, if there is one."""
    if law.shape == "linear":
        return ca.if_else(law.slope > 0, law.upper, law.lower)
    clipped = ca.fmin(ca.fmax(law.vertex, law.lower), law.upper)
    if law.shape == "concave":
        return clipped
    if law.shape != "parabola" or law.held_by:
        return None
    if is_infinite(law.lower) or is_infinite(law.upper):  # H has a maximum only where it opens downwards.
        return clipped
    # Otherwise the better bound is the one that the slope half way between them points to.
    rising = law.curvature * ((law.lower + law.upper) / 2 - law.vertex) > 0
    is_rising = ca.if_else(law.curvature == 0, law.slope > 0, rising)
    return ca.if_else(law.curvature < 0, clipped, ca.if_else(is_rising, law.upper, law.lower))


def _shape(form: Dependence, curvature: Expr, ranges: dict[str, Range]) -> Shape:
    if form == "implicit":
        return "smooth"
    if form != "explicit":
        return form
    least, most = range_of(curvature, ranges)
    if np.max(most) < 0:
        return "concave"
    if np.min(least) < 0:
        return "parabola"
    return "linear" if np.max(most) == 0 else "smooth"


def _ranges(model: Lagrangian, curvatures: Expr) -> dict[str, Range]:
    ranges, signs = known_ranges(model.problem), price_signs(np.array(model.problem.form.limits))
    if ca.depends_on(curvatures, model.x) and not model.problem.form.written.jumps:
        ranges |= state_ranges(model.x, model.terms.initial, model.terms.dynamics, ranges)
    # A multiplier counts as off zero, since a law that divides by it has the right limit there.
    by_sign = {1.0: POSITIVE, 0.0: ANY, -1.0: (-POSITIVE[1], -POSITIVE[0])}
    return ranges | {price.name: by_sign[signs[model.rows[price.constraint]]] for price in model.prices}
