"""Whether the least durations of levels, the times of jumps and the delays fit a problem's numbers."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._errors import ProblemError
from ..numerics import CLOSE, column
from ._form import Form
from ._scope import uses

MAX_LAGS = 2000  # in the horizon, since a delayed term is integrated one lag at a time


def check_timing(form: Form) -> None:
    if not (written := form.written).interventions:
        return
    t, x, u, _, z = written.symbols()
    terms = written.terms([t, x, u, column([ca.SX.sym(name) for name in form.declared]), z])
    for name in sorted(uses(column([terms.durations, terms.jump_times, terms.lags])) & form.profiles.keys()):
        raise ProblemError(
            f"{name} sets a min_duration, the time of a jump or a delay, so it must be a number."
        )
    for subject, term in (("a min_duration", terms.durations), ("a delay", terms.lags)):
        for name in sorted(uses(term) & form.free.keys()):
            raise ProblemError(
                f"{name} sets {subject}, so it cannot be free. A batch can try several values."
            )
    for each, duration in zip(written.levels, form.durations.tolist(), strict=True):
        if not 0 <= duration < np.inf:
            raise ProblemError(f"min_duration of {each.control} cannot be {duration:g}.")
    for lag in form.lags.tolist():
        if not 0 <= lag < np.inf:
            raise ProblemError(f"A delay cannot be negative, got {lag:g}.")
        if 0 < lag * MAX_LAGS < form.longest.horizon:
            raise ProblemError(
                f"The delay {lag:g} fits over {MAX_LAGS:,} times into the horizon, {form.longest.horizon:g}, "
                "which is the limit. So short a delay can be left out, or written as a state that relaxes."
            )
    _check_jumps(form)


def _check_jumps(form: Form) -> None:
    T = form.horizon
    for k, jump in enumerate(form.written.jumps):
        times = np.sort(form.jump_times[form.jump_kinds == k])
        for time in times[~((times >= 0) & (times <= T * (1 + 1e-12)))].tolist():
            raise ProblemError(
                f"The time of the jump {jump.name} must be from 0 to the horizon, {T:g}; got {time:g}."
            )
        for time in times[1:][np.diff(times) <= 4 * CLOSE * T].tolist():
            raise ProblemError(
                f"The jump {jump.name} has the time {time:g} twice. Declare a second jump for that."
            )
