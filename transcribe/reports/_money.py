"""What the terminal and the report both say about a plan's money."""

from __future__ import annotations

import casadi as ca

from ..decisions import constraints_along
from ..numerics import replay
from ..problem import Terms
from ..solution import Audience, Solution
from ._page import in_words

LITTLE = 0.1  # of a bound
NAMED = 6  # prices
SLIVER = 1e-8  # of what is spent. `replan` leaves less than this of a budget that is used up.
USED_UP = "The budget is used up, so the rest runs with no campaign."


def is_used_up(plan: Solution, audience: Audience) -> bool:
    return bool(plan.problem.parameters.get("budget", float("inf")) < SLIVER * audience.spent)


def price_cautions(plan: Solution) -> list[str]:
    """A budget that is hardly touched suggests that the prices are in another unit."""
    form, lines = plan.problem.form, []
    if not (integrals := form.written.of_kind("integral")):
        return []
    totals, symbols = constraints_along(plan).g, form.written.symbols()
    terms = Terms(*replay(form.written.tape, list(symbols)))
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
