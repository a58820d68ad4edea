"""What the terminal and the report both say about a plan's money and its constraints."""

from __future__ import annotations

import re
from typing import NamedTuple

import casadi as ca

from ..solution import Audience, Solution, constraints_along
from ._page import in_words

LITTLE = 0.1  # of a bound
NAMED = 6  # prices
LISTED = 8  # constraints
KEPT = 1e-5  # of a constraint's size
TOUCHES = 1e-4  # of a constraint's size
SLIVER = 1e-8  # of what is spent. `replan` leaves less than this of a budget that is used up.
USED_UP = "The budget is used up, so the rest runs with no campaign."


def is_used_up(plan: Solution, audience: Audience) -> bool:
    return bool(plan.problem.parameters.get("budget", float("inf")) < SLIVER * audience.spent)


def broken_by(run: Solution) -> str:
    """The model's own constraint that it breaks most, or "". Every run keeps the bounds of its controls."""
    if not (own := run.problem.form.written.constraints):
        return ""
    excess = constraints_along(run).excess[: len(own)].max(axis=(1, 2))
    return "" if excess.max() <= KEPT else own[int(excess.argmax())].name


class Hold(NamedTuple):
    """How a plan stands to a constraint."""

    name: str
    price: float | None  # the slope of J in the bound, if the plan is on it
    reached: float
    bound: float


def holds_of(plan: Solution) -> list[Hold]:
    """The model's own constraints, those that bind first. One that only defines a peak is left out."""
    form, prices, found = plan.problem.form, plan.shadow_prices, []
    if not (form.written.constraints and prices):
        return []
    values, peaks = constraints_along(plan), {name for name, each in form.free.items() if each.is_peak}
    for k, constraint in enumerate(form.written.constraints):
        if {constraint.name, re.sub(r"(_\d+| so far)$", "", constraint.name)} & peaks:
            continue
        g, floor, ceiling = values.g[k], form.limits[0][k], form.limits[1][k]
        slack, reached, bound = min((g.min() - floor, g.min(), floor), (ceiling - g.max(), g.max(), ceiling))
        price = prices[constraint.name] if slack <= TOUCHES * values.size[k] else None
        found.append(Hold(constraint.name, price, reached, bound))
    return sorted(found, key=lambda hold: not hold.price)[:LISTED]


def unpriced(plan: Solution, hold: Hold) -> str:
    """What to say of a constraint with no price. Levels may leave it slack, although it decides the plan."""
    room = f"the plan reaches {hold.reached:.6g}, and its bound is {hold.bound:.6g}."
    if plan.problem.form.written.levels:
        return f"is kept: {room} Another bound may allow another calendar."
    return f"does not bind: {room}"


def price_cautions(plan: Solution) -> list[str]:
    """A budget that is hardly touched suggests that the prices are in another unit."""
    form, lines = plan.problem.form, []
    if not (integrals := form.written.of_kind("integral")):
        return []
    totals, symbols = constraints_along(plan).g, form.written.symbols()
    terms = form.written.terms(list(symbols))
    for k in integrals:
        used, bound = totals[k].max(), form.limits[1][k]
        if not 0 < used < LITTLE * bound < float("inf"):
            continue
        prices = [
            in_words(plan.problem, name) + (f" is {value:g}" if isinstance(value, float) else " varies")
            for j, (name, value) in enumerate(form.declared.items())
            if ca.depends_on(terms.constraints[k], symbols[3][j])
        ]
        lines.append(
            f"The plan uses only {used:.3g} of {form.written.constraints[k].name}, which is {bound:,g}. "
            "Check that the model's costs are in the same unit as that bound"
            + (f": {'; '.join(prices[:NAMED])}." if prices else ".")
        )
    return lines
