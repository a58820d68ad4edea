"""The levels, jumps and delays that a model has declared, and the checks of how they are written."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca

from .._errors import ProblemError, finite_number, unknown_name, whole_number
from .._types import Expr
from ..numerics import column
from ._equations import Jump, Levels
from ._groups import elements, for_each
from ._scope import Scope, uses

MAX_VALUES = 32
MAX_SWITCHES = 10_000
MAX_JUMP_TIMES = 1000


class _Jumping(NamedTuple):
    times: list[Expr]
    to: dict[str, Expr]
    cost: Expr


class _Delayed(NamedTuple):
    source: Expr
    lag: Expr
    history: Expr


@dataclass
class Interventions:
    scope: Scope
    levels: dict[Levels, Expr] = field(default_factory=dict)  # with the least duration of a run
    jumps: dict[Jump, _Jumping] = field(default_factory=dict)
    delayed: dict[str, _Delayed] = field(default_factory=dict)  # by a name that no user can give

    def add_levels(
        self, name: str, values: object, duration: Expr, switches: int | None
    ) -> tuple[float, ...]:
        if values is None:
            raise ProblemError(
                f"min_duration and max_switches limit levels, so {name} needs values=[...] too."
            )
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ProblemError(f"The values of {name} must be a list of numbers, got {values!r}.")
        given = [finite_number(f"A value of {name}", each) for each, _ in zip(values, range(MAX_VALUES + 1))]  # noqa: B905
        whole_number(f"The number of values of {name}", len(given), 1, MAX_VALUES)
        if len(set(given)) < len(given):
            raise ProblemError(f"The values of {name} must differ, got {given}.")
        if duration.is_constant() and not float(duration) >= 0:
            raise ProblemError(f"min_duration of {name} cannot be negative, got {float(duration):g}.")
        most = (
            None if switches is None else whole_number(f"max_switches of {name}", switches, 0, MAX_SWITCHES)
        )
        self.levels[own := Levels(name, tuple(sorted(given)), most)] = duration
        return own.values

    def add_jump(
        self, jump: Jump, times: list[Expr], to: object, cost: Expr, states: Collection[str], known: set[str]
    ) -> None:
        """`known` are the names that it may read."""
        name = jump.name
        if not isinstance(name, str) or not name.strip() or any(name == each.name for each in self.jumps):
            raise ProblemError(f"Each jump needs a name of its own, got {name!r}.")
        whole_number(
            f"The number of times of the jump {name}", len(times), 1, 1 if jump.optional else MAX_JUMP_TIMES
        )
        if not isinstance(to, Mapping) or not all(isinstance(state, str) for state in to):
            raise ProblemError(f'to of the jump {name} must map names to values, as in {{"S": 0.5 * S}}.')

        def checked(subject: str, value: Expr) -> Expr:
            return self.scope.only_of(subject, value, known, "states, parameters and time")

        after = {}
        for state, value in to.items():
            members = self.scope.groups.get(state, (state,))
            if members[0] not in states:
                raise unknown_name("state", state, states)
            own = (
                for_each(f"{state} after the jump {name}", value, members) if members != (state,) else [value]
            )
            for member, each in zip(members, own, strict=True):
                if member in after:
                    raise ProblemError(f"The jump {name} sets {member} twice.")
                after[member] = checked(f"{member} after the jump {name}", each)
        if len(elements(cost)) > 1:
            raise ProblemError(
                f"The cost of the jump {name} must be a single value. Add it up with casadi.sum1."
            )
        self.jumps[jump] = _Jumping(times, after, checked(f"The cost of the jump {name}", cost))

    def add_delay(
        self, source: Expr, lag: Expr, history: Expr | None, bounds: Mapping[str, tuple[Expr, Expr]]
    ) -> Expr:
        if lag.is_constant() and not float(lag) >= 0:
            raise ProblemError(f"A delay cannot be negative, got {float(lag):g}.")
        if lag.is_zero():
            return source
        name = f"delayed term {len(self.delayed) + 1}"
        self.delayed[name] = _Delayed(
            source, lag, self._at_rest(source, bounds) if history is None else history
        )
        self.scope.symbols[name] = ca.SX.sym(name)
        return self.scope.symbols[name]

    def _at_rest(self, source: Expr, bounds: Mapping[str, tuple[Expr, Expr]]) -> Expr:
        """Before the start the controls are idle, and any delayed term is in its own history."""
        t, resting = self.scope.time, {k: ca.fmin(ca.fmax(0, low), high) for k, (low, high) in bounds.items()}
        resting |= {each.control: each.idle for each in self.levels}
        resting |= {k: ca.substitute(each.history, t, t - each.lag) for k, each in self.delayed.items()}
        symbols = column([self.scope.symbols[name] for name in resting])
        return ca.substitute(source, symbols, column(list(resting.values())))

    def refuse_delays(self, subject: str, value: Expr) -> None:
        if uses(value) & self.delayed.keys():
            raise ProblemError(
                f"{subject} holds a delayed term; it may not. A point constraint can read an earlier time."
            )

    @property
    def jumping(self) -> set[str]:
        """The states that some jump sets."""
        return {state for each in self.jumps.values() for state in each.to}

    def substitute(self, varying: Callable[[Expr], Expr], constant: Callable[[Expr], Expr]) -> None:
        """Each changes an expression: one that may read the controls, and one that may not."""
        self.levels = {each: constant(duration) for each, duration in self.levels.items()}
        for jump, (times, to, cost) in self.jumps.items():
            after = {name: constant(value) for name, value in to.items()}
            self.jumps[jump] = _Jumping(list(map(constant, times)), after, constant(cost))
        for name, (source, lag, history) in self.delayed.items():
            self.delayed[name] = _Delayed(varying(source), constant(lag), constant(history))

    def _by(self, horizon: Expr, jump: _Jumping) -> _Jumping:
        is_due = jump.times[0] <= horizon
        to = {name: ca.if_else(is_due, value, self.scope.symbols[name]) for name, value in jump.to.items()}
        return _Jumping([ca.fmin(jump.times[0], horizon)], to, is_due * jump.cost)

    def terms(self, states: Iterable[str], horizon: Expr) -> dict[str, Expr]:
        jumps = [self._by(horizon, each) if jump.optional else each for jump, each in self.jumps.items()]
        delayed = self.delayed.values()
        lists = {
            "durations": list(self.levels.values()),
            "jump_times": [time for each in jumps for time in each.times],
            "jump_states": [each.to.get(k, self.scope.symbols[k]) for each in jumps for k in states],
            "jump_costs": [each.cost for each in jumps],
            "sources": [each.source for each in delayed],
            "lags": [each.lag for each in delayed],
            "histories": [each.history for each in delayed],
        }
        return {name: column(items) for name, items in lists.items()}
