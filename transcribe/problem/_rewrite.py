"""New equations from old ones. Every reformulation, surrogate and derived problem is made this way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._types import Expr
from ..numerics import column, record, replay_steps
from ._equations import Equations, Terms


class Rewrite:
    """Replay the old tape on the symbols t, x, u, p and z, change its terms, and record them.

        new = Rewrite(equations)
        terms = new.replay(x=2 * new.x)
        new.record(terms._replace(running=0))

    `changes` are the fields that the new equations have instead. Their names set the sizes of the symbols.
    """

    def __init__(self, equations: Equations, **changes: Any) -> None:
        self._tape, self._draft = equations.tape, replace(equations, **changes)
        self.t, self.x, self.u, self.p, self.z = self.inputs = self._draft.symbols()

    def replay(self, step: Callable[[int, list[Expr]], Expr | None] | None = None, **inputs: Expr) -> Terms:
        """`inputs` stand in for any of those. `step` may give another value for a step of the tape,
        from its number and its operands.
        """
        values = replay_steps(self._tape, [inputs.get(name, getattr(self, name)) for name in "txupz"], step)
        return Terms(*(column([values[k] for k in output]) for output in self._tape.outputs))

    def record(self, terms: Terms, p: Expr | None = None, **changes: Any) -> Equations:
        """`p` holds the symbols of the new parameters, if those are among the `changes`."""
        tape = record([self.t, self.x, self.u, self.p if p is None else p, self.z], terms)
        return replace(self._draft, tape=tape, **changes)
