"""Sums that couple many equations, such as a network's Θ, as variables of their own.

Left in place, one such sum fills the Jacobian and the Hessian. As a variable with an equation of its
own, it adds one row and one column.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import casadi as ca

from .._types import Function
from ..numerics import ARITY, Kernel, Tape, column, kernel, record, replay, replay_steps
from ._system import System, per_system

WIDE = 6  # a value is lifted if it depends on this many variables, and this many steps use it


class Lifted(NamedTuple):
    size: int
    equations: Function  # t, x, [u; a], p -> f, L, the constraints
    defects: Function  # t, x, [u; a], p -> what each a should be, less a
    values: Kernel  # t, x, u, p -> a


@per_system
def lifted(system: System) -> Lifted | None:
    if system.nx < WIDE or system.equations.delays:
        return None
    tape = record(system.arguments, [system.f, system.L, system.terms.constraints])
    users = Counter(k for name, *args in tape.steps if name in ARITY for k in set(args))
    steps, reads, chosen = list(tape.steps), [], []  # type: ignore[var-annotated]
    for k, (name, *args) in enumerate(tape.steps):
        own = {k} if name == "input" and args[0] in (1, 2) else set()
        reads.append(own.union(*(reads[a] for a in args)) if name in ARITY else own)
        if len(reads[k]) >= WIDE and users[k] >= WIDE:
            steps[k], reads[k] = ("input", 4, len(chosen)), {k}
            chosen.append(k)
    if not chosen:
        return None
    a, values = ca.SX.sym("a", len(chosen)), replay_steps(tape, system.arguments)
    definitions = tuple(range(len(steps), len(steps) + len(chosen)))
    split = Tape((*steps, *(tape.steps[k] for k in chosen)), (*tape.outputs, definitions))
    *terms, wanted = replay(split, [*system.arguments, a])
    arguments = [system.t, system.x, ca.vertcat(system.u, a), system.p]
    return Lifted(
        len(chosen),
        ca.Function("equations", arguments, terms),
        ca.Function("defects", arguments, [wanted - a]),
        kernel(system.arguments, [column([values[k] for k in chosen])]),
    )
