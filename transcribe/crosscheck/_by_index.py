"""The printed conditions with one line for all the members of a group."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from .._types import Expr
from ..typeset import Indexer, Unlike
from ._statements import Indexing, Law, Limit, Price, Printed

T = TypeVar("T")
Fold = Callable[[list[Expr]], Expr]
# By the shape of a law, the parts of it that are printed.
PRINTED = {
    "concave": ["vertex"],
    "parabola": ["vertex", "curvature"],
    "linear": ["slope"],
    "smooth": ["slope"],
}


def by_index(printed: Printed) -> Printed:
    """For the groups of the first state that has any. What their members do not share stays as it is."""
    problem, groups = printed.extras.problem, dict(printed.extras.problem.form.written.groups)
    if (
        first := next(
            (head for head, own in groups.items() if own[0] in problem.states and len(own) > 1), None
        )
    ) is None:
        return printed
    extras, posed = printed.extras, printed.posed
    labels = [member.removeprefix(f"{first}_") for member in groups[first]]
    named = _families([*problem.states, *problem.controls, *problem.form.declared], labels)
    named = {head: own for head, own in named.items() if head in groups}
    costates = {
        extras.costates[own[0]].replace(own[0], head, 1): tuple(extras.costates[member] for member in own)
        for head, own in named.items()
        if own[0] in problem.states
    }
    limited = _families([each.name for each in posed.limits], labels)
    priced = [
        (head, prices)
        for head, own in limited.items()
        for when in ("once", "along", "start", "end")
        if len(prices := [each for each in extras.prices if each.constraint in own and each.when == when])
        == len(own)
    ]
    multipliers = {prices[0].name: tuple(each.name for each in prices) for _, prices in priced}
    indexer = Indexer(named | costates | multipliers, printed.symbols)

    def folded(
        items: Mapping[str, T], families: Mapping[str, Sequence[str]], fold: Callable[[list[T], Fold], T]
    ) -> dict[str, T]:
        """What belongs to no group keeps its name, and has its sums folded."""
        found: dict[str, tuple[str, T]] = {}
        for head, own in families.items():
            with contextlib.suppress(Unlike):
                if own[0] in items:
                    one = fold([items[member] for member in own], indexer.family)
                    found |= dict.fromkeys(own, (f"{head}_{indexer.i}", one))
        members = {member for own in families.values() for member in own}
        for name in (name for name in items if name not in members):
            found[name] = name, fold([items[name]], lambda alone: scalar(alone[0]))
        return dict(found.get(name, (name, item)) for name, item in items.items())

    def scalar(expression: Expr) -> Expr:
        with contextlib.suppress(Unlike):
            return indexer.scalar(expression)
        return expression

    dynamics, initial = (folded(each, named, _expression) for each in (posed.dynamics, posed.initial))
    limits = folded({each.name: each for each in posed.limits}, limited, _limit)
    one = {
        each: Price(f"{prices[0].name}_{indexer.i}", f"{head}_{indexer.i}", each.when)
        for head, prices in priced
        for each in prices
    }
    prices = [one[each] if each in one and one[each].constraint in limits else each for each in extras.prices]
    posed = posed._replace(
        running=scalar(posed.running),
        terminal=scalar(posed.terminal),
        dynamics=dynamics,
        initial=initial,
        limits=tuple(each._replace(name=name) for name, each in limits.items()),
    )
    H, adjoint, final = (
        scalar(printed.H),
        *(folded(each, named, _expression) for each in (printed.adjoint, printed.final)),
    )
    laws = folded(extras.laws, named, _law)
    shown = [H, posed.running, posed.terminal, *(part for each in posed.limits for part in each[2:])]
    shown += [value for each in (dynamics, initial, adjoint, final) for value in each.values()]
    shown += [part for each in laws.values() for part in each[1:6]]
    indices = indexer.i, indexer.j
    states = [head for head, own in named.items() if own[0] in problem.states]
    indexed = {
        f"{head}_{k}": f"{own}_{k}" for head, own in zip(states, costates, strict=True) for k in indices
    }
    for head in indexer.families:
        for k in indices:
            indexer.symbol(f"{head}_{k}")
    timed = [
        head
        for head, own in named.items()
        if own[0] in (*problem.states, *problem.controls, *problem.profiles)
    ]
    indexing = Indexing(
        indices, tuple(labels), tuple(named), tuple(timed), tuple(multipliers), *indexer.used_by(shown)
    )
    extras = extras._replace(
        laws=laws, prices=tuple(dict.fromkeys(prices)), costates={**extras.costates, **indexed}
    )
    return Printed(indexer.symbols, posed, H, adjoint, final, extras, indexing)


def _expression(members: list[Expr], fold: Fold) -> Expr:
    return fold(members)


def _law(members: list[Law], fold: Fold) -> Law:
    first = members[0]
    if len({(each.shape, each.values) for each in members}) > 1:
        raise Unlike
    if len(members) > 1 and first.held_by and first.shape not in ("concave", "linear"):
        raise Unlike
    fields = ["lower", "upper", *PRINTED.get(first.shape, ())]
    return first._replace(**{field: fold([getattr(each, field) for each in members]) for field in fields})


def _limit(members: list[Limit], fold: Fold) -> Limit:
    if len({each.kind for each in members}) > 1:
        raise Unlike
    fields = "value", "floor", "ceiling", "time"
    return members[0]._replace(
        **{field: fold([getattr(each, field) for each in members]) for field in fields}
    )


def _families(names: Sequence[str], labels: Sequence[str]) -> dict[str, tuple[str, ...]]:
    heads = (name.removesuffix(f"_{labels[0]}") for name in names if name.endswith(f"_{labels[0]}"))
    found = {head: tuple(f"{head}_{label}" for label in labels) for head in heads}
    return {head: own for head, own in found.items() if set(own) <= set(names)}
