"""The conditions of free numbers, as formulas."""

from __future__ import annotations

import casadi as ca

from .._types import Expr
from ..numerics import column, kinked
from ..problem import clock
from ._lagrangian import Lagrangian
from ._statements import Balance


def balance_of(model: Lagrangian, name: str) -> Balance | None:
    """That the Lagrangian is stationary in the number, or None where no short formula says so."""
    if name not in model.symbols or _moves_a_bound_or_time(model, name):
        return None
    terms, number, t = model.terms, model.symbols[name], model.symbols["t"]
    paths = model.prices_of("path")
    along = model.H + model.priced(model.limits, paths)
    final = model.final_cost - model.priced(
        model.limits, model.prices_of("terminal", "end", "integral", "point")
    )
    at_start = model.priced(terms.constraints - model.limits, model.prices_of("start"))
    first = ca.substitute(at_start, model.x, terms.initial) - ca.dot(model.lam, terms.initial)
    if kinked(column([along, final, first]), number):
        return None
    slopes = [ca.gradient(part, number) for part in (along, final, first)]
    if name != model.problem.form.written.horizon:
        return Balance(False, *slopes)
    if not _ends_smoothly(model, final):
        return None
    # A later end moves the clock of the final cost too. A path constraint's term in H is no cost of waiting.
    slopes[1] += ca.gradient(final, t) - model.priced(terms.constraints, paths)
    return Balance(True, *slopes)


def _moves_a_bound_or_time(model: Lagrangian, name: str) -> bool:
    form, terms = model.problem.form, model.terms
    if any(form.slots[name] in switch.reads(1) for switch in clock(form.system).switches):
        return True
    points = model.priced(terms.constraints, model.prices_of("point"))
    points = column([points, terms.jump_states, terms.jump_costs, terms.histories])
    return bool(ca.depends_on(column([terms.lower, terms.upper, terms.times, points]), model.symbols[name]))


def _ends_smoothly(model: Lagrangian, final: Expr) -> bool:
    """Whether J has a slope at every horizon within the limits, and one that the model's symbols can say."""
    form = model.problem.form
    profiles = column([model.symbols[name] for name in form.profiles])
    if ca.depends_on(final, profiles) or kinked(final, model.symbols["t"]):
        return False
    return not (form.longest.breaks[1:-1] > form.free[form.written.horizon].limits.low * (1 + 1e-9)).any()
