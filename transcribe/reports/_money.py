"""What the terminal and the report both say about a plan's money."""

from __future__ import annotations

import casadi as ca

from ..decisions import constraints_along
from ..numerics import replay
from ..problem import Terms
from ..solution import Solution
from ._page import in_words

LITTLE = 0.1  # of a bound
NAMED = 6  # prices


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
