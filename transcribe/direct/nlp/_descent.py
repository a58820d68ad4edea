"""A start's states and costates, and its damped descent towards the optimum of its own basin.

IPOPT's first steps are long, and can clear the basin in which a start lies. So a start that is far from
any optimum first goes part of the way, in damped steps of steepest descent.
"""

from __future__ import annotations

import numpy as np

from ...numerics import REPRICING
from ...problem import linear_controls, price_signs
from ..transcription._nlp import LARGE
from ..transcription._program import Iterate, Program
from ._newton import newton_step, run_newton

DESCENTS = (16, 3)  # for a small NLP, and for a large one, where each costs more than a step of IPOPT
DAMPING = 0.4  # the share of each step that is taken
SETTLED = 0.1  # with the controls held the conditions are nearly linear, so a step this small is the last
NEAR = (0.15, 0.04)  # it ends once a step is below this share of the controls, plus this of their scale
FIRST_PRICE = 0.3  # scaled. Under a budget, J has no curvature in the controls until spending has a price.


def settle(program: Program, at: Iterate, tol: float = SETTLED) -> tuple[Iterate | None, int]:
    """The states and costates that belong to these controls, free numbers and prices, by Newton's method."""
    nlp, box = program.nlp, program.box
    is_chosen = nlp.is_control.copy()
    is_chosen[nlp.unknown_index[0]] = True
    if program.layout.stepwise:  # The later levels of a period follow from its first.
        is_chosen[nlp.unknown_index[1:][~program.starts_phase]] = False
    return run_newton(program, at, np.where(is_chosen, at.w.clip(*box), box), priced=True, tol=tol)


def can_descend(program: Program) -> bool:
    """Steps of descent need curvature, move only controls, and keep to no path constraint or equality."""
    form = program.problem.form
    is_one_sided = np.isinf(form.limits).any(axis=0).all() and not form.equations.of_kind("path")
    return bool(is_one_sided) and not form.free and not linear_controls(form.system).any()


def first_prices(program: Program, at: Iterate) -> Iterate:
    final, y = program.nlp.final_index, at.y.copy()
    y[final] = FIRST_PRICE * price_signs(program.limits[:, final])
    return Iterate(at.w, y)


def descend(program: Program, at: Iterate) -> tuple[Iterate, int]:
    """From a settled start. Returns the last settled point, and the number of Newton steps."""
    is_control, final, steps = program.nlp.is_control, program.nlp.final_index, 0
    for _ in range(DESCENTS[program.nlp.nonzeros > LARGE]):
        dw, dy, _ = newton_step(program, at, program.box, diagonal=True)
        change = np.where(is_control, (at.w + dw).clip(*program.reach) - at.w, 0).clip(-1, 1)
        y = at.y.copy()
        y[final] *= (1 + dy[final] / y[final]).clip(1 / REPRICING, REPRICING)
        if not np.abs(change).sum() > (NEAR[0] * np.abs(at.w[is_control]) + NEAR[1]).sum():
            break
        # The states change fastest just where a basin is near, so a step that they cannot follow is halved.
        for share in DAMPING * 0.5 ** np.arange(4):
            settled, count = settle(program, Iterate(at.w + share * change, y))
            steps += count
            if settled:
                break
        else:
            break
        at = settled
    return at, steps
