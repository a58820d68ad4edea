"""What is left of a problem at a later time, as a problem that starts at 0."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from .._errors import InfeasibleError, ProblemError
from .._types import Expr
from ..numerics import CLOSE, column, gauss, merge_times, record, replay, times_at
from ..problem import (
    Constraint,
    Decision,
    Formula,
    Free,
    Parameter,
    Problem,
    Profile,
    Rewrite,
    Table,
    Terms,
    delayed_terms,
    only_at,
)
from ._carried import as_history, inherited_levels
from ._past import Past
from ._record import ELAPSED, Entry, highest_of, recorded, spent_of, start_of

SLIVER = 1e-10
SOONEST = 1e-4  # of what may be left of a free horizon
RULE = gauss(5)


@dataclass(frozen=True, eq=False)
class _Draft:
    """The rest's equations, in the symbols of the whole campaign."""

    terms: Terms
    constraints: tuple[Constraint, ...]

    def without(self, rows: list[int]) -> _Draft:
        kept = [k for k in range(len(self.constraints)) if k not in rows]
        parts = {
            name: column([getattr(self.terms, name)[k] for k in kept])
            for name in ("constraints", "floor", "ceiling")
        }
        return _Draft(self.terms._replace(**parts), tuple(self.constraints[k] for k in kept))


def remainder(problem: Problem, past: Past, still_open: Mapping[str, Free]) -> Problem:
    """From the past's state, with what it spent taken off the bounds, and no peak below what it reached.

    The equations see the original clock and horizon. A state s starts from the parameter `s_start`.
    A free horizon and the peaks are chosen again, and so are the numbers that are `still_open`, within
    those limits. Other free numbers are in force by now, and stay.
    """
    form = problem.form
    numbers = {name: float(each) for name, each in form.free.items() if not _spans_the_past(problem, name)}
    numbers |= {name: Decision(numbers[name], still_open[name]) for name in numbers.keys() & still_open}
    problem = problem.replace(**numbers)
    equations, entries = problem.form.written, _entries(problem, past)
    new = Rewrite(equations)
    t, x, _, p, _ = inputs = new.inputs
    symbols = {entry: ca.SX.sym(entry.name) for entry in entries}
    whole = new.replay()
    used = _used(problem, past, whole, p)
    original = p + ca.DM([used.get(j, 0.0) for j in range(p.numel())])
    terms = _less_the_past(problem, past, new.replay(t=t + past.time, p=original), original)
    terms = terms._replace(
        initial=column([symbols[start_of(state)] for state in problem.states]),
        # A theorem of uniqueness that says nothing of the states may rest on the model's own start.
        unique=terms.unique if ca.depends_on(terms.unique, x) else 0,
    )
    if len(past.histories) != equations.delays:
        raise ProblemError(f"The delayed terms of {problem.name} are not those of the plan so far.")
    terms, jumps = only_at(problem.form, terms, problem.form.jump_times > past.time + CLOSE * problem.horizon)
    terms = terms._replace(
        jump_times=terms.jump_times - past.time,
        histories=column([as_history(each, t) for each in past.histories]),
    )
    draft = _without_settled(problem, past.time, _Draft(terms, equations.constraints), inputs)
    names = list(problem.form.declared)
    for peak in past.peaks:
        draft = _held_up(draft, peak, p[names.index(peak)], symbols[highest_of(peak)])

    kept, parameters, values = [], [], []
    for j, (parameter, value) in enumerate(zip(equations.parameters, problem.form.values, strict=True)):
        if j in used:
            assert isinstance(value, float)
            is_minimum = _is_among(p[j], whole.floor) and not _is_among(p[j], whole.ceiling)
            parameter, value = _what_is_left(parameter, value, used[j], is_minimum)
        elif not ca.depends_on(column(draft.terms), p[j]):
            continue  # It only set the initial state, or recorded an earlier past.
        kept.append(p[j])
        parameters.append(parameter)
        values.append(value if isinstance(value, float) else _shifted(value, past.time))
    labels = _labels(problem, parameters, list(entries))
    earlier = [pair for pair in equations.labels if pair[0] not in labels and pair[1] not in labels.values()]
    equations = new.record(
        draft.terms,
        column([*kept, *symbols.values()]),
        parameters=(*parameters, *map(Parameter, labels)),
        constraints=draft.constraints,
        labels=(*earlier, *labels.items()),
        levels=inherited_levels(problem, past.levels),
        jumps=jumps,
    )
    return Problem(equations, (*values, *entries.values()))


def _spans_the_past(problem: Problem, name: str) -> bool:
    """Whether it is a free horizon or a peak, which may be chosen again though the past depends on it."""
    form = problem.form
    return name in form.free and (form.free[name].is_peak or name == form.written.horizon)


def _entries(problem: Problem, past: Past) -> dict[Entry, float]:
    """The rest's own parameters. Times and amounts add to those of any plan before this one."""
    entries = dict(zip(map(start_of, problem.states), past.state.tolist(), strict=True))
    entries |= {highest_of(peak): value for peak, value in past.peaks.items()}
    totals = {ELAPSED: past.time} | {spent_of(name): amount for name, amount in past.spent.items()}
    return entries | {entry: amount + (recorded(problem, entry) or 0.0) for entry, amount in totals.items()}


def _labels(problem: Problem, parameters: list[Parameter], entries: list[Entry]) -> dict[str, str]:
    """Each entry's label, under a name that the model does not have."""
    taken = {*problem.states, *problem.controls, *problem.outputs, *(each.name for each in parameters)}
    labels: dict[str, str] = {}
    for name, label in entries:
        free_name = name
        while free_name in taken or free_name in labels:
            free_name += "_"
        labels[free_name] = label
    return labels


def _used(problem: Problem, past: Past, whole: Terms, p: Expr) -> dict[int, float]:
    """A parameter that is the horizon or a bound shows what is left of it. By its place, what is gone."""
    used = {list(problem.form.declared).index(problem.form.written.horizon): past.time}
    for name, amount in past.spent.items():
        k = problem.constraints.index(name)
        for j in range(p.numel()):
            if ca.is_equal(whole.floor[k], p[j]) or ca.is_equal(whole.ceiling[k], p[j]):
                used.setdefault(j, amount)
    return used


def _is_among(symbol: Expr, bounds: Expr) -> bool:
    return any(ca.is_equal(bounds[k], symbol) for k in range(bounds.numel()))


def _what_is_left(
    parameter: Parameter, value: float, used: float, is_minimum: bool
) -> tuple[Parameter, float]:
    if isinstance(value, Decision):
        left = value.limits.high - used
        return Parameter(parameter.name, positive=parameter.positive), Decision(
            value - used, Free(max(value.limits.low - used, SOONEST * left), left)
        )
    if is_minimum or not parameter.positive:  # A minimum may have been passed already.
        return Parameter(parameter.name), value - used
    if used > value * (1 + 1e-6):
        raise InfeasibleError(
            f"Nothing is left to plan with: {parameter.name} is {value:g}, and {used:g} is spent. "
            f"To go on, raise {parameter.name} in the campaign file and pass that file as --model, "
            "or pass problem= in Python."
        )
    # A bound that is just used up keeps a sliver, so that doing nothing lies inside it.
    return Parameter(parameter.name, positive=True), max(value - used, SLIVER * value)


def _less_the_past(problem: Problem, past: Past, terms: Terms, original: Expr) -> Terms:
    """With what is spent taken off the bounds, and with what a new choice adds to the integrals so far."""
    constraints = problem.form.written.constraints
    added = _repriced(problem, past, original)
    taken = column(
        [
            past.spent[each.name] + added[1 + k] if each.name in past.spent else 0
            for k, each in enumerate(constraints)
        ]
    )
    return terms._replace(
        terminal=terms.terminal + added[0], floor=terms.floor - taken, ceiling=terms.ceiling - taken
    )


def _repriced(problem: Problem, past: Past, original: Expr) -> Expr:
    """How the past's cost, and then each of its integrals, changes with the numbers that are chosen again.

    A rent on the peak, for instance, falls due for the days that have passed too.
    """
    form, equations = problem.form, problem.form.written
    inputs = equations.symbols()
    terms, integrals = equations.terms(inputs), equations.of_kind("integral")
    rates = column(
        [
            terms.running,
            *(terms.constraints[k] if k in integrals else 0 for k in range(terms.constraints.numel())),
        ]
    )
    chosen = [j for j, name in enumerate(form.declared) if _spans_the_past(problem, name)]
    if past.run is None or past.time == 0 or not ca.depends_on(rates, inputs[3][chosen, :]):
        return ca.SX.zeros(rates.numel())
    path = past.run.trajectory
    knots = merge_times(path.x.knots, path.u.knots)
    knots = np.append(knots[knots < past.time], past.time)
    times, weights = times_at(RULE.nodes, knots).ravel(), np.outer(RULE.weights, np.diff(knots)).ravel()
    numbers = np.array([np.full_like(times, v) if isinstance(v, float) else v(times) for v in form.values])
    anew = ca.SX(numbers)
    anew[chosen, :] = ca.repmat(original[chosen], 1, len(times))
    along = ca.Function("rates", inputs, [rates]).map(len(times))
    z = delayed_terms(past.run.problem, path.x, path.u)(times)
    before, after = (along(times[None], path.x(times), path.u(times), each, z) for each in (numbers, anew))
    return ca.SX(after @ weights - before @ weights)


def _without_settled(problem: Problem, time: float, draft: _Draft, inputs: list[Expr]) -> _Draft:
    """A constraint is settled once its time has passed, or if it holds only numbers that are in force."""
    form, terms, (_, x, u, p, z) = problem.form, draft.terms, inputs
    changing = column([x, u, z, *(p[j] for j, name in enumerate(form.declared) if name in form.free)])
    settled = [
        k
        for k in range(len(draft.constraints))
        if not ca.depends_on(column([terms.constraints[k], terms.floor[k], terms.ceiling[k]]), changing)
    ]
    points, times = form.written.of_kind("point"), form.written_system.times((), form.p(0.0))[0]
    settled += [k for k, at in zip(points, times, strict=True) if at <= time]
    to_come = column([terms.times[j] - time for j, k in enumerate(points) if k not in settled])
    return _Draft(terms._replace(times=to_come), draft.constraints).without(settled)


def _held_up(draft: _Draft, name: str, peak: Expr, so_far: Expr) -> _Draft:
    """With the highest value so far as one more of those that the peak is the largest of."""
    own = Constraint(f"{name} so far", "path", True)
    draft = draft.without([k for k, each in enumerate(draft.constraints) if each == own])
    terms = draft.terms._replace(
        constraints=column([draft.terms.constraints, so_far]),
        floor=column([draft.terms.floor, -np.inf]),
        ceiling=column([draft.terms.ceiling, peak]),
    )
    return _Draft(terms, (*draft.constraints, own))


def _shifted(profile: Profile, time: float) -> Profile:
    if isinstance(profile, Formula):
        t, numbers = ca.SX.sym("t"), ca.SX.sym("numbers", len(profile.numbers))
        return replace(profile, tape=record([t, numbers], replay(profile.tape, [t + time, numbers])))
    later = np.array(profile.times) > time
    times, values = np.array(profile.times)[later] - time, np.array(profile.values)[later]
    return Table((0.0, *times.tolist()), (float(profile(time)), *values.tolist()), profile.stepped)
