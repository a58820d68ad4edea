"""The times at which an event's trigger turns true, as expressions in the parameters."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

from ..._errors import ProblemError
from ..._types import Expr
from ...numerics import LOGICAL, column, record, replay_steps

COMPARISONS = ("lt", "le", "eq", "ne")


def firings(
    trigger: Expr, t: Expr, usual: Callable[[Expr], float], *, was_true: bool
) -> list[tuple[Expr, Expr]]:
    """Each time at which it may fire, with the condition under which it does.

    `usual` gives the value of an expression at the file's own numbers.
    """
    others = column([each for each in ca.symvar(trigger) if not ca.is_equal(each, t)])
    tape, inputs = record([t, others], [trigger]), [t, others]
    values, roots, logical = replay_steps(tape, inputs), {}, {"const", *LOGICAL}
    for k, (name, *operands) in enumerate(tape.steps):
        if name in COMPARISONS and ca.depends_on(gap := values[operands[0]] - values[operands[1]], t):
            slope = ca.gradient(gap, t)
            if ca.depends_on(slope, t) or not usual(slope):
                raise ProblemError("Its trigger is no plain comparison of the time.")
            roots[k] = -ca.substitute(gap, t, 0) / slope, usual(slope) > 0

    def truth(time: Expr, side: int) -> Expr:
        """Just before the time, at it, or just after."""

        def compared(k: int, _: list[Expr]) -> Expr | None:
            if k not in roots:
                return None
            (root, rises), name = roots[k], tape.steps[k][0]
            is_at = ca.SX(1) if ca.is_equal(root, time, 20) else root == time
            is_early = ca.SX(0) if is_at.is_one() else time < root
            is_late = ca.SX(0) if is_at.is_one() else root < time
            before, at, after = (
                is_early + is_at * (side < 0),
                is_at * (side == 0),
                is_late + is_at * (side > 0),
            )
            below = before if rises else after
            return ca.SX({"lt": below, "le": below + at, "eq": at, "ne": 1 - at}[name])

        return replay_steps(tape, inputs, compared)[tape.outputs[0][0]]

    if ca.depends_on(truth(ca.SX(0), 0), t) or tape.steps[tape.outputs[0][0]][0] not in logical:
        raise ProblemError("Its trigger is no plain comparison of the time.")
    found: list[tuple[Expr, Expr]] = [] if was_true else [(ca.SX(0), truth(ca.SX(0), 0))]
    times: list[Expr] = []
    for time, _ in roots.values():
        before, at, after = (truth(time, side) for side in (-1, 0, 1))
        fires = (time > 0) * (1 - before) * at + (time >= 0) * (1 - at) * after
        for earlier in times:  # Two comparisons may name one time.
            fires *= 0 if ca.is_equal(earlier, time, 20) else earlier != time
        times.append(time)
        found.append((time, fires))
    return [(time, fires) for time, fires in found if not fires.is_zero()]
