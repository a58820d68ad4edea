"""`read_sbml`: a document's ids as the symbols of a Model."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from os import PathLike
from typing import NamedTuple

import casadi as ca

from ..._errors import ProblemError
from ..._types import Expr
from ...numerics import column
from ...problem import Model
from ._document import Document, Event, read_document
from ._formulas import Formula, evaluated, leaves
from ._triggers import firings

KEPT = ("t", "horizon")  # names that mean something else in a Model
TIME = "the time"  # no id
MAX_FIRINGS = 200


def read_sbml(path: str | PathLike[str], *, events: bool = True) -> Model:
    """The model in an SBML file, named by the file's ids. It needs the extra `sbml`.

    Species and whatever has a rate rule are states. Rules and the rates of reactions are definitions, which
    `m[name]` gives and `substitute` replaces. Events at fixed times change those, or make the states jump.
    What cannot be taken is refused by name.

    events: False leaves them out. They are often the measures that were really taken.
    """
    try:
        document = read_document(path)
        return _Translation(document if events else replace(document, events=[])).finished()
    except ProblemError as error:
        raise ProblemError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    except RecursionError:
        raise ProblemError(f"{path}: Its rules depend on each other in a circle, or too deeply.") from None


class _Firing(NamedTuple):
    event: Event
    time: Expr
    acts: Expr  # 1 or 0


class _Translation:
    def __init__(self, document: Document) -> None:
        self.document, self.m = document, Model(document.name)
        self.start, self.now, self.reads = cache(self._start), cache(self._now), cache(self._reads)
        self.settings: dict[tuple[int, int, str], Expr] = {}  # by round, firing and id
        self.events = [each for each in document.events if self.needed.intersection(each.assignments)]
        self.changed = {name for each in document.events for name in each.assignments}
        self.parameters = {
            name: self.m.parameter(self.named(name), value)
            for name, value in document.values.items()
            if name not in {*document.rules, *document.initial, *self.states}
        }

    def named(self, name: str) -> str:
        own = name
        while name in KEPT and (own == name or own in self.document.labels):
            own += "_"
        return own

    def _reads(self, name: str) -> frozenset[str]:
        """Through the rules, all ids on which its value rests, with TIME and with itself."""
        rule = self.document.rules.get(name)
        return frozenset({name}).union(self.read_by(rule) if rule else ())

    def read_by(self, *formulas: Formula) -> set[str]:
        own = [each for formula in formulas for each in leaves(formula)]
        names = (self.reads(each.value) for each in own if each.operation == "name")
        return {TIME for each in own if each.operation == "time"}.union(*names)

    @cached_property
    def needed(self) -> set[str]:
        """All that bears on a species or a rate rule. An event that sets nothing of it is left out."""
        document = self.document
        changes = (change for each in document.reactions.values() for _, change in each)
        found = self.read_by(
            *document.rates.values(), *changes, *(each.factor for each in document.species.values())
        )
        found = found.union(*map(self.reads, (*document.species, *document.rates, *document.reactions)))
        found = found.union(*(self.reads(each.compartment) for each in document.species.values()))
        for _ in document.events:
            for each in document.events:
                if values := [value for name, value in each.assignments.items() if name in found]:
                    found |= self.read_by(each.trigger, *values, *filter(None, [each.delay]))
        return found

    @cached_property
    def states(self) -> list[str]:
        """A parameter that an event sets from the states is one too."""
        document = self.document
        found = {name for name, each in document.species.items() if not each.is_constant} - set(
            document.rules
        )
        found |= set(document.rates)
        for _ in self.events:
            pairs = (
                pair for each in self.events for pair in each.assignments.items() if pair[0] in self.needed
            )
            found |= {name for name, value in pairs if self.read_by(value) & found}
        return [name for name in document.labels if name in found]

    def varies(self, names: Iterable[str]) -> bool:
        return not {TIME, *self.states, *self.changed}.isdisjoint(names)

    def _start(self, name: str) -> Expr:
        """Its value at t = 0, in the parameters alone."""
        document = self.document
        if formula := document.rules.get(name) or document.initial.get(name):
            with _about(name):
                return evaluated(formula, self.start, lambda: 0)
        if name in self.parameters or name in document.values:
            return self.parameters[name] if name in self.parameters else ca.SX(document.values[name])
        raise ProblemError(f"{name} has no value." if name in document.labels else f"{name} is not declared.")

    def _now(self, name: str) -> Expr:
        """Its symbol, which is defined when it is first asked for."""
        document, m = self.document, self.m
        if name in self.states or (name in self.parameters and name not in self.changed):
            return m[self.named(name)]
        if name in document.rules:
            with _about(name):
                value = evaluated(document.rules[name], self.now, lambda: m.time)
        elif name in self.changed:
            value = self.after(name, lambda each: m.time >= each.time, self.rounds)
        elif name in document.initial:  # A copy of a constant follows it, also into a substitution.
            with _about(name):
                value = evaluated(document.initial[name], self._constant, lambda: 0)
        else:
            return self.start(name)
        is_size = name in {each.compartment for each in document.species.values()}
        is_start = name not in {*document.rules, *self.changed} and self.varies(
            self.read_by(document.initial[name])
        )
        return value if is_size and value.is_one() else m.define(self.named(name), value, constant=is_start)

    def _constant(self, name: str) -> Expr:
        return self.start(name) if self.varies(self.reads(name)) else self.now(name)

    @cached_property
    def firings(self) -> list[_Firing]:
        """In the order in which they come at the file's own numbers."""
        t, found = ca.SX.sym("t"), []
        for event in self.events:
            with _about(f"the event {event.name}"):
                reads = self.read_by(event.trigger, *filter(None, [event.delay])) - {TIME}
                for name in sorted(name for name in reads if self.varies([name])):
                    raise ProblemError(
                        f"Its time depends on {name}. Only events at fixed times can be taken."
                    )
                if event.fault:
                    raise ProblemError(f"It has {event.fault}, which cannot be taken.")
                for time, acts in firings(
                    self._at(event.trigger, t), t, self._usual, was_true=event.was_true
                ):
                    found.append(
                        _Firing(event, time + (self._at(event.delay, time) if event.delay else 0), acts)
                    )
        if len(found) > MAX_FIRINGS:
            raise ProblemError(f"Its events fire {len(found):,} times, and the limit is {MAX_FIRINGS}.")
        return sorted(found, key=lambda each: self._usual(each.time))

    def _usual(self, value: Expr) -> float:
        numbers = ca.DM([self.document.values[name] for name in self.parameters])
        return float(ca.evalf(ca.substitute(value, column(list(self.parameters.values())), numbers)))

    def _at(self, formula: Formula, time: Expr, other: Callable[[str], Expr] | None = None) -> Expr:
        """With the rules written out at that time. `other` gives what is no rule."""

        @cache
        def value_of(name: str) -> Expr:
            rule = self.document.rules.get(name)
            return evaluated(rule, value_of, lambda: time) if rule else (other or self.start)(name)

        return evaluated(formula, value_of, lambda: time)

    @cached_property
    def rounds(self) -> int:
        """How long a chain of events can be in which each reads what the one before has set."""
        return sum(
            bool(self.read_by(*each.event.assignments.values()) & self.changed) for each in self.firings
        )

    def after(self, name: str, has_come: Callable[[_Firing], Expr], rounds: int) -> Expr:
        """What the latest firing that has come set it to. Other numbers may put them in another order."""
        value, own = (
            self.start(name),
            [k for k, each in enumerate(self.firings) if name in each.event.assignments],
        )
        for position, k in enumerate(own):
            counts = self.firings[k].acts * has_come(self.firings[k])
            for other in (self.firings[j] for j in own[:position]):
                counts *= 1 - (self.firings[k].time < other.time) * other.acts * has_come(other)
            if not counts.is_zero():
                new = self._setting(k, name, rounds)
                value = new if counts.is_one() else ca.if_else(counts, new, value)
        return value

    def _setting(self, k: int, name: str, rounds: int) -> Expr:
        """The new value, which is worked out once, as the event fires."""
        if (rounds, k, name) in self.settings:
            return self.settings[rounds, k, name]
        formula, time = self.firings[k].event.assignments[name], self.firings[k].time
        if formula.operation == "earlier":
            formula, delay = formula.parts
            if self.read_by(formula).intersection(self.states) or TIME in self.read_by(delay):
                raise ProblemError(
                    f"The event {self.firings[k].event.name} holds a state over a delay, "
                    "which cannot be taken."
                )
            time = time - self._at(delay, time)

        def before(other: str) -> Expr:
            if other in self.states:
                return self.now(other)
            return (
                self.after(other, lambda each: each.time < time, rounds - 1) if rounds else self.start(other)
            )

        with _about(f"the event {self.firings[k].event.name}"):
            self.settings[rounds, k, name] = self._at(formula, time, before)
        return self.settings[rounds, k, name]

    def finished(self) -> Model:
        document, m = self.document, self.m
        if not self.states:
            raise ProblemError("Nothing in it changes with time.")
        for name in self.states:
            with _about(name):
                m.flow(None, m.state(self.named(name), self.start(name)), 0)
        for name, rate in document.rates.items():
            with _about(name):
                m.flow(None, self.now(name), evaluated(rate, self.now, lambda: m.time))
        for name, each in document.species.items():
            if (
                not each.is_amount
                and name not in document.rules
                and self.varies(self.reads(each.compartment))
            ):
                raise ProblemError(
                    f"The compartment {each.compartment} changes its size, which cannot be taken."
                )
        for reaction, changes in document.reactions.items():
            for name, change in changes:
                self._add_flow(reaction, name, change)
        self._add_jumps()
        for name in document.labels:
            self._add_name(name)
        return m

    def _add_flow(self, reaction: str, name: str, change: Formula) -> None:
        species = self.document.species[name]
        if species.is_boundary or species.is_constant:
            return
        if name in self.document.rules or name in self.document.rates:
            raise ProblemError(f"{name} is changed both by a rule and by the reaction {reaction}.")
        count = evaluated(Formula("times", parts=(change, species.factor)), self.now, lambda: self.m.time)
        rate = count * self.now(reaction)
        self.m.flow(None, self.now(name), rate if species.is_amount else rate / self.now(species.compartment))

    def _add_jumps(self) -> None:
        """Events at one time all read the states as they were before any of them."""
        jumps: list[tuple[str, Expr, dict[str, Expr]]] = []
        for k, (event, time, acts) in enumerate(self.firings):
            for name in (name for name in event.assignments if name in self.states):
                if not any(ca.is_equal(time, other, 20) for _, other, _ in jumps):
                    jumps.append(
                        (event.name + "'" * sum(each.startswith(event.name) for each, *_ in jumps), time, {})
                    )
                to = next(to for _, other, to in jumps if ca.is_equal(time, other, 20))
                new, old = self._setting(k, name, self.rounds), to.get(self.named(name), self.now(name))
                to[self.named(name)] = new if acts.is_one() else ca.if_else(acts, new, old)
        for name, time, to in jumps:
            self.m.jump(name, time=ca.fmax(time, 0), to=to, optional=True)

    def _add_name(self, name: str) -> None:
        """One that nothing needs is left out if it cannot be taken."""
        document, reads = self.document, self.reads(name)
        if name not in self.needed and reads & (self.changed - self.needed):
            return
        with contextlib.suppress(*(() if name in document.species else (ProblemError,))):
            symbol = self.now(name)
            is_worked_out = name not in self.states and name not in self.parameters
            if (
                is_worked_out
                and name not in document.reactions
                and (name in document.species or self.varies(reads))
            ):
                self.m.output(self.named(name), symbol, plot=name in document.species)
            if document.labels[name] not in ("", name):
                self.m.describe(**{self.named(name): document.labels[name]})


@contextlib.contextmanager
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except ProblemError as error:
        raise ProblemError(str(error) if str(error).startswith("In ") else f"In {subject}: {error}") from None
