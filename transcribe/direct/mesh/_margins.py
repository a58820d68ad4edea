"""Path constraints drawn in, so that a rough plan keeps them between the nodes too."""

from __future__ import annotations

import contextlib

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._types import TINY, Array
from .._local import on_mesh
from .._options import Mechanism
from ..estimate._attempt import Attempt, Stopped

CHEAP = 0.02  # the share of the error that a margin may cost
AMPLE = 10  # times the violation: the widest margin that is of use
WIDEST = 0.5  # of its size: beyond that, a margin may leave no plan at all
BACK_OFFS = (1, 3, 10, 30, 100)  # times its excess, by which each restoration draws a constraint in


def with_margins(attempt: Attempt) -> list[Attempt]:
    """Optima with the path constraints drawn in ever further, until they hold between the nodes too."""
    options, found = attempt.job.options, list[Attempt]()
    if holds(attempt) or not attempt.point.mu.size or not options.uses(Mechanism.RESTORATION):
        return found
    on_states, margins = attempt.job.problem.form.equations.paths_on_states[:, None], _cheap_margins(attempt)
    with contextlib.suppress(Stopped):
        for back_off in BACK_OFFS:
            excess = (attempt.true_violation - options.feasible_violation / 2).clip(0)
            violation = excess * _sizes(attempt)[:, None]
            # A state's violation tends to move to the next interval.
            beside = sliding_window_view(np.pad(violation, [(0, 0), (1, 1)]), 3, axis=1).max(axis=2)
            margins = margins + back_off * np.where(on_states, beside, violation)
            found.append(attempt := on_mesh(attempt, attempt.knots, attempt.layout, margins=margins))
            if holds(attempt):
                break
    return found


def holds(attempt: Attempt) -> bool:
    """Whether it is feasible along the true states too."""
    return attempt.is_feasible and attempt.job.options.is_feasible(attempt.true_violation.max(initial=0))


def _sizes(attempt: Attempt) -> Array:
    return attempt.constraints.size[attempt.job.problem.form.equations.of_kind("path")]


def _cheap_margins(attempt: Attempt) -> Array:
    """Those that cost next to nothing. A constraint on the states may start on its bound, and gets none."""
    equations, mu = attempt.job.problem.form.equations, np.abs(attempt.point.mu).sum(axis=1)
    widest = np.minimum(AMPLE * attempt.true_violation.max(axis=1), WIDEST) * _sizes(attempt)
    margins: Array = np.minimum(CHEAP * attempt.estimate.error / (mu * mu.shape[1] + TINY), widest[:, None])
    margins[equations.paths_on_states] = 0
    return margins
