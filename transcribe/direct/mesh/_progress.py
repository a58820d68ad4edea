"""When finer meshes are given up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._context import Budget
from ..estimate._attempt import Attempt, Stopped

MISREAD = 1e-3  # of the error: a smaller part from the mesh leaves only the arcs to blame
UNCHECKABLE = 10  # times their tolerance: rougher paths would fail `verify`, however good J is
PACES = (4, 1e3)  # the least and the most by which the next meshes are expected to divide the error


@dataclass
class Progress:
    """Of the meshes under one form of the controls."""

    budget: Budget
    until: float  # the share of the budget after which each mesh must help greatly
    record: float = math.inf  # the least excess so far, give or take a factor of 2
    idle_meshes: int = 0  # since that was set
    used: float | None = None  # of the budget, before the last mesh

    def check(self, tried: list[Attempt]) -> None:
        """Raise Stopped unless the last attempt is worth another mesh."""
        attempt, options = tried[-1], tried[-1].job.options
        pace, used = self.record / attempt.excess if attempt.excess else math.inf, self.budget.used
        work, self.used = used - (used if self.used is None else self.used), used
        self.idle_meshes += 1
        if pace > 2:
            self.record, self.idle_meshes = attempt.excess, 0
        if is_at_rounding(attempt):
            raise Stopped("rounding in double precision allows no less")
        # What a coarse mesh may hide says nothing of the arcs.
        error = attempt.estimate.error - attempt.estimate.unseen
        if attempt.layout.is_read and error > attempt.job.screening.cost_size:
            raise Stopped("the arcs were misread")
        surely = min(each.cost + each.error for each in tried)
        if attempt.cost - attempt.error > surely + options.adequate * abs(surely):
            raise Stopped("a finer mesh led to a worse optimum")
        has_relapsed = pace < 1 / options.great_help and any(map(_is_adequate, tried))
        if self.idle_meshes >= _patience(attempt) or has_relapsed or len(tried) >= options.most_meshes:
            raise Stopped(f"the error stopped falling at {len(attempt.knots) - 1:,} intervals")
        is_needed = self.until >= 1 and not self.idle_meshes and not _is_adequate(attempt)
        extra = options.extra_share if pace > options.great_help or is_needed else 0
        if used > self.until + extra or self._is_out_of_reach(attempt, pace, work):
            raise Stopped("at this pace, finer meshes would take more work than is allowed")

    def _is_out_of_reach(self, attempt: Attempt, pace: float, work: float) -> bool:
        """Whether a plan that is adequate would stay rough anyway, if each further mesh divided the error by
        `pace` and took twice the `work` of the last.
        """
        options, is_uncheckable = attempt.job.options, attempt.is_accurate and attempt.excess > UNCHECKABLE
        if (
            options.strict
            or self.budget.used < options.early_share
            or is_uncheckable
            or not _is_adequate(attempt)
        ):
            return False
        meshes = np.log(max(attempt.excess, 2)) / np.log(np.clip(pace, *PACES))
        return bool(self.budget.used + 2 * work * (2 ** np.ceil(meshes) - 1) > 1)


def is_at_rounding(attempt: Attempt) -> bool:
    return not attempt.is_accurate and attempt.error < 2 * attempt.estimate.rounding


def _patience(attempt: Attempt) -> int:
    """No mesh mends arcs that were misread, which shows as an error that does not come from the mesh."""
    if attempt.layout.is_read and attempt.estimate.mesh.sum() < MISREAD * attempt.error:
        return 2 if attempt.excess < 1e3 else 1
    if attempt.is_accurate:
        return 2 if len(attempt.knots) < 100 else 1
    return attempt.job.options.patience


def _is_adequate(attempt: Attempt) -> bool:
    return attempt.is_feasible and attempt.error <= attempt.job.options.adequate * abs(attempt.cost)
