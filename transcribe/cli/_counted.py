"""What the values of a series count, where the user has not said."""

from __future__ import annotations

from collections.abc import Callable

from .._errors import ProblemError
from ..estimation import Fit, has_levelled_off, is_called_total, is_total_by_fit, may_be_total, total_or_level
from ..formats import Series
from ..problem import Problem

LEVEL, TOTAL = "i", "reach"


def usual_quantity(
    problem: Problem,
    series: Series,
    free: list[str],
    fit_to: Callable[..., Fit],
    *,
    new_cases: bool,
    is_paid: bool,
) -> str:
    """A level fits a running total well too, with next to no recovery, so that must not be assumed."""
    looks_total = is_called_total(series) or has_levelled_off(series)
    if new_cases:
        if looks_total and may_be_total(problem, series, LEVEL, free):
            raise ProblemError(
                f"The values of {series.name} only rise, so they may be a running total. If so, pass "
                f"--observe {TOTAL} without --new-cases. If they are new cases, add --observe {LEVEL}."
            )
        return LEVEL
    if not may_be_total(problem, series, LEVEL, free):
        if is_paid:  # Sign-ups are then far likelier than a level, and either may fit.
            raise ProblemError(
                f"Say what {series.name} counts. Pass --new-cases if each value is the people who are new in "
                f"its period, or --observe {LEVEL} if it is all who are passing the message on at that time."
            )
        return LEVEL
    if TOTAL in (*problem.states, *problem.outputs):
        fits = {name: fit_to(name, share=0.5) for name in (LEVEL, TOTAL)}
        misfits = {name: each.sum_of_squares for name, each in fits.items()}
        if not all(each.finished for each in fits.values()):  # Then neither is known to fit better.
            misfits = dict.fromkeys(fits, 0.0)
        return TOTAL if is_total_by_fit(series, LEVEL, TOTAL, misfits.__getitem__) else LEVEL
    if looks_total:
        raise total_or_level(series, LEVEL, "with the state or output that counts them")
    return LEVEL


def reading_in_words(observed: list[str], new_cases: bool) -> str:
    """Either reading can fit the same data well, so nothing else would show a wrong one."""
    names = " and ".join(observed)
    if new_cases:
        return f"Each value is read as the new cases of {names} in one period."
    if observed == [TOTAL]:
        return f"Each value is read as the {TOTAL} so far, and not as those who are new in its period."
    return (
        f"Each value is read as a level: all who are in {names} at that time. "
        "If it counts only those who are new in its period, fit again with --new-cases."
    )
