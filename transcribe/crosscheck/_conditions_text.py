"""Pontryagin's conditions as lines of text."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._types import Expr
from ..numerics import spell
from ._statements import Balance, Crossing, Delay, Extras, Indexing, Law, Limit, Posed, Printed, is_infinite


def in_text(printed: Printed) -> str:
    _, posed, H, adjoint, final, extras, indexing = printed
    problem, lam = extras.problem, extras.costates
    taken, horizon = (
        {*problem.states, *problem.controls, *problem.form.declared},
        problem.form.written.horizon,
    )
    # A model may have an H or a T of its own, for those in hospital or under treatment.
    hamiltonian, T = "Hamiltonian" if "H" in taken else "H", horizon if "T" in taken else "T"
    lines = [*_posed(posed, extras, T), "", f"{hamiltonian} = {spell(H)}"]
    lines += [f"{lam[name]}' = {spell(rate)}" for name, rate in adjoint.items()]
    lines += [f"{lam[name]}({T}) = {spell(value)}" for name, value in final.items()]
    lines += [_law(name, law, hamiltonian) for name, law in extras.laws.items()]
    lines += [
        f"the switching function of {name} is {spell(law.slope)}; while that stays 0, {name} is singular"
        for name, law in extras.laws.items()
        if law.shape == "linear"
    ]
    lines += [f"{lam[name]} jumps by {spell(size)} at t = {spell(t)}" for name, t, size in extras.jumps]
    lines += [line for each in extras.crossings for line in _crossing(each, lam, hamiltonian)]
    lines += [line for each in extras.delays for line in _delay(each, T)]
    for name, balance in extras.balances.items():
        if balance is None:
            best = "maximises" if problem.form.written.maximize else "minimises"
            lines.append(f"{name} {best} the objective within its limits")
        else:
            lines.append(f"off its limits, {name} makes {_balance(balance, hamiltonian, T)}")
    times = {"start": " at t = 0", "end": f" at t = {T}"}
    limits = {each.name: each for each in posed.limits}
    for name, of, when in extras.prices:
        lines += [
            f"{name} is the multiplier of {of}{times.get(when, '')}",
            _slackness(name, limits[of], when, T),
        ]
    lines += [f"{own} is the costate of {name}" for name, own in lam.items() if own != f"lambda_{name}"]
    return "\n".join([*lines, *extras.remarks, *(["", *_indices(indexing)] if indexing else [])])


def _posed(posed: Posed, extras: Extras, T: str) -> list[str]:
    form, costs = extras.problem.form, []
    if not posed.running.is_zero():
        costs.append(f"the integral of ({spell(posed.running)}) from 0 to {T}")
    if not posed.terminal.is_zero():
        costs.append(f"({spell(posed.terminal)}) at t = {T}")
    costs += [f"({spell(cost)}) at the jump {name}" for name, _, cost in posed.jumps if not cost.is_zero()]
    lines = [f"{name}' = {spell(rate)}" for name, rate in posed.dynamics.items()]
    lines.append(", ".join(f"{name}(0) = {spell(value)}" for name, value in posed.initial.items()))
    for (name, after, _), crossing in zip(posed.jumps, extras.crossings, strict=True):
        changes = ", ".join(f"{state} becomes {spell(value)}" for state, value in after.items())
        lines.append(
            f"{name}: at t = {', '.join(map(spell, crossing.times))}, {changes or 'no state changes'}"
        )
    lines += [_between(name, law.lower, law.upper) for name, law in extras.laws.items()]
    lines += [
        f"{each.limits.low:g} <= {name} <= {each.limits.high:g}"
        for name, each in form.free.items()
        if not each.is_peak
    ]
    for each in posed.limits:
        always = " at all times" if each.kind == "path" else ""
        lines.append(f"{each.name}: {_between(_value(each, T), each.floor, each.ceiling)}{always}")
    goal = "maximise" if form.written.maximize else "minimise"
    return [f"{goal} J = {' + '.join(costs) or 0}, subject to", *(f"  {line}" for line in lines if line)]


def _between(value: str, lower: Expr, upper: Expr) -> str:
    if is_infinite(lower):
        return "" if is_infinite(upper) else f"{value} <= {spell(upper)}"
    if is_infinite(upper):
        return f"{value} >= {spell(lower)}"
    return (
        f"{value} = {spell(lower)}"
        if spell(lower) == spell(upper)
        else f"{spell(lower)} <= {value} <= {spell(upper)}"
    )


def _value(limit: Limit, T: str) -> str:
    value, time = spell(limit.value), T if limit.kind == "terminal" else spell(limit.time)
    return {"path": value, "integral": f"the integral of ({value})"}.get(
        limit.kind, f"({value} at t = {time})"
    )


def _slackness(name: str, limit: Limit, when: str, T: str) -> str:
    """The condition of complementarity."""
    if limit.is_equality:
        return f"  {name} may have either sign"
    if all(limit.sides):
        return f"  {name} >= 0 on the upper bound, {name} <= 0 on the lower, and {name} = 0 between them"
    sign, bound = (">=", limit.ceiling) if limit.sides[1] else ("<=", limit.floor)
    gap = _value(limit, T) + (
        ""
        if bound.is_zero()
        else f" - {spell(bound)}"
        if bound.is_symbolic() or (bound.is_constant() and float(bound) > 0)
        else f" - ({spell(bound)})"
    )
    moment = {"along": " at all times", "start": " at t = 0", "end": f" at t = {T}"}.get(when, "")
    return f"  {name} {sign} 0, and {name}*({gap}) = 0{moment}"


def _indices(indexing: Indexing) -> list[str]:
    lines = [f"{name} = the sum over {index} of {spell(term)}" for name, index, term in indexing.sums]
    for name, table in indexing.tables.items():
        lines.append(f"{name} = {np.vectorize(lambda value: float(f'{value:.6g}'))(table).tolist()}")
    return [*lines, f"{' and '.join(indexing.indices)} run over {', '.join(indexing.labels)}"]


def _law(name: str, law: Law, hamiltonian: str) -> str:
    if law.shape == "levels":
        values = ", ".join(f"{value:g}" for value in law.values)
        return f"{name} is one of {values}; {hamiltonian} is the same on both sides of a free switch"
    lower, upper = spell(law.lower), spell(law.upper)
    clipped = f"clip({spell(law.vertex)}, {lower}, {upper})"
    if law.shape == "concave":
        return f"{name} = {clipped}"
    if law.shape == "linear":
        return f"{name} = {upper} where {spell(law.slope)} > 0, {lower} where it is < 0"
    argmax = f"{name} maximises {hamiltonian} on [{lower}, {upper}]"
    if law.held_by:
        argmax = (
            f"{name} maximises {hamiltonian} + {spell(law.held_terms)} on [{lower}, {upper}], "
            f"subject to {' and '.join(law.held_by)}"
        )
    if law.shape == "parabola":
        return f"{argmax}; where {spell(law.curvature)} < 0, that is {clipped}"
    if law.shape == "smooth":
        return f"{argmax}; inside, {spell(law.slope)} = 0"
    return argmax


def _crossing(jump: Crossing, costates: Mapping[str, str], hamiltonian: str) -> list[str]:
    when = f"at the jump {jump.name}, t = {', '.join(map(spell, jump.times))}"
    lines = [f"  {costates[state]} before = {spell(value)}" for state, value in jump.costates.items()]
    if jump.gain is not None:
        lines.append(
            f"  if that time is free to move, {hamiltonian} after - {hamiltonian} before = {spell(jump.gain)}"
        )
    return [f"{when}, with the states before it and the costates after:", *lines] if lines else []


def _delay(delay: Delay, T: str) -> list[str]:
    lag = spell(delay.lag) if delay.lag.is_leaf() else f"({spell(delay.lag)})"
    return [
        f"{delay.term} = ({spell(delay.source)}) at t - {lag}, which before 0 is {spell(delay.history)}",
        f"{delay.price} = ({spell(delay.slope)}) at t + {lag}, and 0 once that is past {T}",
    ]


def _balance(balance: Balance, hamiltonian: str, T: str) -> str:
    left = [f"{hamiltonian}({T})"] if balance.is_horizon else []
    if not balance.along.is_zero():
        left.append(f"the integral of {spell(balance.along)}")
    ends = (balance.final, T), (balance.first, "0")
    right = [f"({spell(part)}) at t = {t}" for part, t in ends if not part.is_zero()]
    return f"{' + '.join(left) or 0} = {' + '.join(right) or 0}"
