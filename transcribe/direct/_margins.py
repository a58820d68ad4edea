"""Path constraints drawn in, so that a rough plan keeps them between the nodes too."""

from __future__ import annotations

import contextlib

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import TINY, Array
from ._attempt import FEASIBLE, Attempt, Stopped
from ._floors import guarded_states
from ._optimise import on_mesh

CHEAP = 0.02  # the share of the error that a margin may cost
AMPLE = 10  # times the breach: the widest margin that is of use
WIDEST = 0.5  # of its size: beyond that, a margin may leave no plan at all
BINDS = 1e-3  # of J: a constraint whose whole size is worth less does not bind
CLEAR = 1e-5  # of its size: far enough above a floor that the true path does not cross it
BACK_OFFS = (2, 6, 20, 64)  # times the breach, by which each restoration draws a constraint in


def cheap_margins(attempt: Attempt, knots: Array) -> Array | None:
    """By how much each path constraint is drawn in on each new interval, at next to no cost.

    Where J hardly cares, no mesh would mend a breach. A constraint on the states may start on its bound,
    so it gets a margin only if the equations fail beyond it.
    """
    problem, masses = attempt.job.problem, np.abs(attempt.point.masses).sum(axis=1)
    if not masses.size:
        return None
    margins: Array = np.zeros_like(masses)
    spare = CHEAP * attempt.estimate.error
    if not attempt.is_feasible:
        size = attempt.constraints.size[problem.form.equations.of_kind("path")]
        widest = np.minimum(AMPLE * attempt.leaks.breach.max(axis=1), WIDEST * size)
        margins = np.minimum(spare / (masses * masses.shape[1] + TINY), widest[:, None])
        margins[problem.form.equations.paths_on_states] = 0
    for j, state in guarded_states(problem).items():
        if (price := masses[j].sum()) * (start := problem.form.x0[state]) > BINDS * abs(attempt.cost):
            margins[j] = min(spare / price, CLEAR * start)
    return margins[:, np.searchsorted(attempt.knots, (knots[:-1] + knots[1:]) / 2) - 1]


def restore_feasibility(attempt: Attempt) -> None:
    """Optimise again with the path constraints drawn in, wherever they are broken between the nodes."""
    if (margins := None if attempt.is_feasible else cheap_margins(attempt, attempt.knots)) is None:
        return
    on_states = attempt.job.problem.form.equations.paths_on_states[:, None]
    with contextlib.suppress(Stopped):
        for back_off in BACK_OFFS:
            breach = attempt.leaks.breach * (attempt.violation > FEASIBLE / 2)
            # A state's breach tends to move to the next interval.
            beside = sliding_window_view(np.pad(breach, [(0, 0), (1, 1)]), 3, axis=1).max(axis=2)
            margins = margins + back_off * np.where(on_states, beside, breach)
            attempt = on_mesh(attempt, attempt.knots, attempt.layout, margins=margins)
            if attempt.is_feasible:
                return
