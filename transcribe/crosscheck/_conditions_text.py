"""Pontryagin's conditions as lines of text."""

from __future__ import annotations

from collections.abc import Mapping

from .._types import Expr
from ..numerics import spell
from ._statements import Balance, Crossing, Delay, Extras, Law


def in_text(H: Expr, adjoint: Mapping[str, Expr], final: Mapping[str, Expr], extras: Extras) -> str:
    problem, lam = extras.problem, extras.costates
    taken, horizon = (
        {*problem.states, *problem.controls, *problem.form.declared},
        problem.form.written.horizon,
    )
    # A model may have an H or a T of its own, for those in hospital or under treatment.
    hamiltonian, T = "Hamiltonian" if "H" in taken else "H", horizon if "T" in taken else "T"
    lines = [f"{hamiltonian} = {spell(H)}"]
    lines += [f"{lam[name]}' = {spell(rate)}" for name, rate in adjoint.items()]
    lines += [f"{lam[name]}({T}) = {spell(value)}" for name, value in final.items()]
    lines += [_law(name, law, hamiltonian) for name, law in extras.laws.items()]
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
    lines += [f"{name} is the multiplier of {of}{times.get(when, '')}" for name, of, when in extras.prices]
    lines += [f"{own} is the costate of {name}" for name, own in lam.items() if own != f"lambda_{name}"]
    return "\n".join([*lines, *extras.remarks])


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
