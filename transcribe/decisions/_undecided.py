"""The free numbers that have not acted yet, such as the day of a lockdown that is still to come."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._types import Array
from ..numerics import CLOSE, column
from ..problem import Free, along, jumps_along
from ..solution import Solution

SAMPLES = 1001  # of the past
STEPS, HALVINGS = 32, 60  # of the way to a limit, and then of the first step that changes the past
NO_ROOM = 1e-6  # of a number's range


def still_open(run: Solution, time: float) -> dict[str, Free]:
    """For each such number, the limits within which it leaves the run until `time` as it was."""
    form, found = along(run.problem, run.trajectory.x, run.trajectory.u).form, {}
    names = [name for name, each in form.free.items() if not each.is_peak and name != form.written.horizon]
    if run.problem.controls:  # They may have counted on any other number.
        terms = form.system.terms
        of_jumps = column([terms.jump_times, terms.jump_states, terms.jump_costs])
        names = [name for name in names if ca.depends_on(of_jumps, form.system.p[form.slots[name]])]
    if not names:
        return {}
    passage = jumps_along(run.problem, run.trajectory.x)
    done = passage.t <= time + CLOSE * form.horizon
    beside = np.add.outer(form.breaks, 10 * CLOSE * form.horizon * np.array([-1, 1])).ravel()
    t = np.append(np.linspace(0, np.nextafter(time, 0), SAMPLES), beside[beside > 0])
    t = t[t < time]
    x, u, system = run.trajectory.x(t), run.trajectory.u(t), form.system

    def past(name: str, value: float) -> Array:
        numbers = {name: np.array(value)}
        at = t.shape, [t], x, u, form.p(t, numbers)
        start = system.constants((), [0.0], form.p(0.0, numbers))[0]
        limited = system.constraints(*at)[0][
            form.equations.of_kind("path") + form.equations.of_kind("integral")
        ]
        times = system.timing((), form.p(0.0, numbers))[1]
        given = passage.only(done).forward(numbers) if form.written.jumps else []
        parts = (
            start,
            *system.rates(*at),
            limited,
            *given,
            np.where(times > time + CLOSE * form.horizon, -1, times),
        )
        return np.concatenate([part.ravel() for part in (*parts, system.sources(*at)[0])])

    def furthest(name: str, value: float, limit: float) -> float:
        own = past(name, value)
        for trial in np.linspace(value, limit, STEPS + 1)[1:].tolist():
            if not np.array_equal(past(name, trial), own):
                for _ in range(HALVINGS):
                    middle = (value + trial) / 2
                    value, trial = (
                        (middle, trial) if np.array_equal(past(name, middle), own) else (value, middle)
                    )
                break
            value = trial
        return value

    for name in names:
        each = form.free[name]
        low, high = (furthest(name, float(each), end) for end in (each.limits.low, each.limits.high))
        if high - low > NO_ROOM * (each.limits.high - each.limits.low):
            found[name] = Free(low, high)
    return found
