"""The least sum of squares, from many starts."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._errors import SolveError
from .._types import Array
from ..numerics import is_out_of_time
from ._squares import FINE, ROUGH, SCREEN, Point, Squares
from ._trials import natural_trials, usual_trials

TRIALS = 28  # points that are screened, for each parameter
MOST_STARTS = 12
WIDE_ROUNDS = 3
SUSPECT = (
    0.03  # of the data's variance: a fit that leaves more is searched further, unless it leaves only noise
)


def minima(squares: Squares) -> list[Point]:
    """The ends of descents from the problem's own values and from the best of many trials, best first."""
    count, noise = TRIALS * (len(squares.first) - 1), 1e-10 * float(squares.data @ squares.data)
    trials = sorted(_screened(squares, usual_trials(squares, count)), key=_squares)
    found: list[Point] = []
    for start in [squares.first, *(trial.values for trial in trials[: MOST_STARTS - 1])]:
        found = sorted([*found, squares.descend(start, ROUGH)], key=_squares)
        if len(found) >= 4 and found[2].squares <= 1.001 * found[0].squares + noise < math.inf:
            break
        if len(found) >= 2 and is_out_of_time():  # The best trial is among them.
            break
    for seed in range(WIDE_ROUNDS):
        before = found[0]
        if is_out_of_time() or not _is_suspect(squares, before):
            break
        found = sorted([*found, *_wide_round(squares, 2 * count, seed)], key=_squares)
        agreeing = sum(each.squares <= 1.001 * found[0].squares for each in found)
        if (
            found[0].squares > 0.999 * before.squares
            and agreeing >= 3
            and _unexplained(squares, before) < 0.9
        ):
            break
    if not math.isfinite(found[0].squares) and is_out_of_time():
        raise SolveError(
            f"Time ran out before {squares.predict.problem.name} could be integrated from any start. "
            "Give it more time, or the free parameters values nearer the truth."
        )
    if not math.isfinite(found[0].squares):
        raise SolveError(
            f"{squares.predict.problem.name} cannot be integrated over the data from any start. "
            "Give the free parameters values nearer the truth."
        )
    return [finished(squares, found[0]), *found[1:]]


def finished(squares: Squares, near: Point) -> Point:
    best = squares.descend(near.values, FINE, 300)
    return _on_limits(squares, best) if math.isfinite(best.squares) else near


def _screened(squares: Squares, trials: Array) -> list[Point]:
    """As many as there is time for."""
    return [squares.at(each, SCREEN) for each in itertools.takewhile(lambda _: not is_out_of_time(), trials)]


def _squares(point: Point) -> float:
    return point.squares


def _unexplained(squares: Squares, point: Point) -> float:
    return point.squares / (float(squares.data.var()) * len(squares.data) + 1e-300)


def _is_suspect(squares: Squares, best: Point) -> bool:
    """Whether the model might be blamed: it leaves much unexplained, or leaves errors in streaks."""
    if not math.isfinite(best.squares):
        return True
    r, share = squares.data - best.predicted, _unexplained(squares, best)
    return bool(
        share > 10 * SUSPECT
        or (share > SUSPECT / 100 and r[1:] @ r[:-1] > 0.5 * (r @ r))
        or (share > SUSPECT and len(r) < 15)
    )


def _wide_round(squares: Squares, count: int, seed: int) -> list[Point]:
    """A curve of the right shape may be far off in size, so trials are ranked in the logarithm too."""
    trials = _screened(squares, natural_trials(squares, count, seed))
    floor = 1e-3 * np.abs(squares.data).max()

    def in_logarithm(trial: Point) -> float:
        gaps: Array = np.log(np.abs(trial.predicted) + floor) - np.log(np.abs(squares.data) + floor)
        return float(gaps @ gaps) if math.isfinite(trial.squares) else math.inf

    picked = {id(each): each for key in (_squares, in_logarithm) for each in sorted(trials, key=key)[:4]}
    return [squares.descend(each.values, ROUGH) for each in picked.values()]


def _on_limits(squares: Squares, best: Point) -> Point:
    """A logarithm only nears a limit such as zero. If the limit fits as well, it is the estimate."""
    for k in np.flatnonzero(squares.free & ~squares.is_size):
        for limit in (squares.lower[k], squares.upper[k]):
            if abs(best.values[k] - limit) < 1e-4 * squares.usual[k]:
                there = squares.at(np.where(np.arange(len(squares.free)) == k, limit, best.values), FINE)
                best = there if there.squares <= best.squares * (1 + 1e-8) else best
    return best
