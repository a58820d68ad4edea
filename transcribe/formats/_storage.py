"""Solutions and problems as versioned JSON. docs/files.md gives the format."""

from __future__ import annotations

import dataclasses
import json
import math
from os import PathLike
from typing import Any, get_args

import numpy as np

from .._errors import ProblemError, finite_number, whole_number
from ..numerics import ARITY, Piecewise, Tape
from ..problem import (
    Constraint,
    Decision,
    Equations,
    Formula,
    Free,
    Jump,
    Kind,
    Levels,
    Multipliers,
    Output,
    Parameter,
    Problem,
    Profile,
    Table,
    Terms,
    digest,
    digests,
    periods_of,
    table,
    with_decisions,
)
from ..solution import Solution, Stats, audience_of, solution_from
from ..text import read_text, spelt, write_atomically

FORMAT = "transcribe-solution"
# Version 2 is the same without levels, jumps and delays; version 1 also lacks free numbers, point constraints
# and bounds that vary.
VERSION = 3


def as_json(solution: Solution) -> bytes:
    record = {
        "format": FORMAT,
        "version": VERSION,
        "problem": encode_problem(solution.problem),
    }
    if audience := solution.audience:
        record["audience"] = dataclasses.asdict(audience) | {
            "start": audience.start and spelt(audience.start)
        }
    if solution.basis:  # An interval may have no end.
        record["basis"] = json.loads(json.dumps(solution.basis), parse_constant=str)
    return (json.dumps(record | encode_solution(solution), allow_nan=False) + "\n").encode()


def save(solution: Solution, path: str | PathLike[str]) -> None:
    write_atomically(path, as_json(solution))


def load(path: str | PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote. The file holds data and arithmetic; no code runs."""
    text = read_text(path)
    try:
        record = json.loads(text)
    except RecursionError:
        raise ProblemError(f"{path} is not a saved solution: it is nested too deeply.") from None
    except ValueError as error:
        raise ProblemError(f"{path} is not a saved solution: it is not valid JSON ({error}).") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ProblemError(f"{path} is not a saved solution. Expected a file from Solution.save or --save.")
    if record.get("version") not in range(1, VERSION + 1):
        raise ProblemError(
            f"{path} has format version {record.get('version')!r}, and this release reads versions "
            f"up to {VERSION}. Upgrade transcribe."
        )
    try:
        audience = audience_of(**record["audience"]) if "audience" in record else None
        return dataclasses.replace(
            decode_solution(decode_problem(record["problem"]), record),
            audience=audience,
            basis=record.get("basis"),
        )
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        reason = f"{error} is missing" if type(error) is KeyError else str(error).rstrip(".")
        raise ProblemError(f"{path} is damaged: {reason}.") from error


def encode_solution(solution: Solution) -> dict[str, Any]:
    """All but its problem."""
    multipliers = solution.trajectory.multipliers
    optional = {"decisions": solution.decisions, "relaxed_cost": solution.relaxed_cost}
    return {
        "cost": solution.cost,
        "error": _number(solution.error),
        "label": solution.label,
        "periods": solution.periods,
        "stats": dataclasses.asdict(solution.stats),
        "states": _encode_curves(solution.trajectory.x),
        "controls": _encode_curves(solution.trajectory.u),
        "costates": solution.trajectory.lam and _encode_curves(solution.trajectory.lam),
        "multipliers": multipliers and multipliers.values.tolist(),
        "densities": multipliers and multipliers.densities and _encode_curves(multipliers.densities),
    } | {name: value for name, value in optional.items() if value not in (None, {})}


def decode_solution(problem: Problem, record: dict[str, Any]) -> Solution:
    problem = with_decisions(
        problem, {k: finite_number(k, record["decisions"][k]) for k in problem.form.free}
    )
    nx, nu, T = len(problem.states), len(problem.controls), problem.horizon
    multipliers = None
    if record["multipliers"] is not None:
        paths = len(problem.form.equations.of_kind("path"))
        densities = _decode_curves(record["densities"], paths, T) if paths else None
        multipliers = Multipliers(
            np.array(record["multipliers"], float).reshape(len(problem.constraints)), densities
        )
    solution = solution_from(
        problem,
        finite_number("cost", record["cost"]),
        _decode_curves(record["states"], nx, T),
        _decode_curves(record["controls"], nu, T),
        record["costates"] and _decode_curves(record["costates"], nx, T),
        float(record["error"]),
        Stats(**record["stats"]),
        periods=periods_of(problem, record["periods"] or None),
        multipliers=multipliers,
    )
    relaxed = finite_number("relaxed_cost", record["relaxed_cost"]) if "relaxed_cost" in record else None
    return dataclasses.replace(solution, label=str(record["label"]), relaxed_cost=relaxed)


def _number(value: float) -> float | str:
    """JSON has no infinity; `float` reads the word back."""
    return value if math.isfinite(value) else str(value)


def _encode_curves(curves: Piecewise) -> dict[str, Any]:
    box = curves.box and [[_number(value) for value in side.tolist()] for side in curves.box]
    return {"knots": curves.knots.tolist(), "coefficients": curves.coefficients.tolist(), "box": box}


def _decode_curves(record: dict[str, Any], elements: int, horizon: float) -> Piecewise:
    knots, coefficients = np.array(record["knots"], float), np.array(record["coefficients"], float)
    coefficients = coefficients if elements else np.empty((0, 1, knots.size - 1))
    if knots.ndim != 1 or knots[0] != 0 or knots[-1] != horizon or not (np.diff(knots) > 0).all():
        raise ValueError("the knots do not run from 0 to the horizon")
    if (
        coefficients.ndim != 3
        or coefficients.shape[::2] != (elements, len(knots) - 1)
        or not coefficients.shape[1]
    ):
        raise ValueError("the coefficients do not match the knots")
    if not np.isfinite(coefficients).all():
        raise ValueError("a coefficient is not finite")
    if record["box"] is None:
        return Piecewise(knots, coefficients)
    lower, upper = np.array(record["box"], float).reshape(2, elements)
    return Piecewise(knots, coefficients, (lower, upper))


def encode_problem(problem: Problem) -> dict[str, Any]:
    equations = problem.form.written
    terms = dict(zip(Terms._fields, equations.tape.outputs, strict=True))
    return (
        {
            "name": equations.name,
            "states": equations.states,
            "controls": equations.controls,
            "parameters": [
                {
                    "name": parameter.name,
                    "value": _encode_value(value),
                    "lower": _number(parameter.lower),
                    "upper": _number(parameter.upper),
                    "positive": parameter.positive,
                }
                for parameter, value in zip(equations.parameters, problem.form.values, strict=True)
            ],
            "outputs": [dataclasses.asdict(output) for output in equations.outputs],
            "constraints": [dataclasses.asdict(constraint) for constraint in equations.constraints],
            "horizon": equations.horizon,
            "maximize": equations.maximize,
            "proof": equations.proof,
            "certificate": equations.certificate,
            "steps": _encode_steps(equations.tape),
            "terms": {
                name: steps for name, steps in terms.items() if steps or name not in Terms._field_defaults
            },
        }
        | {name: dict(pairs) for name in ("groups", "labels") if (pairs := getattr(equations, name))}
        | {name: list(own) for name in ("compartments", "channels") if (own := getattr(equations, name))}
        | {
            name: list(map(dataclasses.asdict, own))
            for name in ("levels", "jumps")
            if (own := getattr(equations, name))
        }
    )


def decode_problem(record: dict[str, Any]) -> Problem:
    states, controls = tuple(record["states"]), tuple(record["controls"])
    parameters = tuple(
        Parameter(item["name"], float(item["lower"]), float(item["upper"]), bool(item["positive"]))
        for item in record["parameters"]
    )
    outputs = tuple(Output(**item) for item in record["outputs"])
    names = [*states, *controls, *(item.name for item in (*parameters, *outputs))]  # type: ignore[attr-defined]
    if not all(name.isidentifier() for name in names) or len(set(names)) < len(names):
        raise ValueError("its names are not distinct identifiers")
    constraints = tuple(Constraint(**item) for item in record["constraints"])
    if not all(constraint.kind in get_args(Kind) for constraint in constraints):
        raise ValueError("a constraint is of no known kind")
    levels = tuple(_decode_levels(item, controls) for item in record.get("levels", ()))
    jumps = tuple(
        Jump(str(item["name"]), whole_number("A count", item["count"], 1, 10**6), bool(item.get("optional")))
        for item in record.get("jumps", ())
    )
    nx, nu, ng = len(states), len(controls), len(constraints)
    terms = Terms(**dict.fromkeys(Terms._field_defaults, ()) | record["terms"])
    points, delays = sum(constraint.kind == "point" for constraint in constraints), len(terms.sources)
    sizes = nx, 1, 1, nx, nu, nu, len(outputs), 1, ng, ng, ng, points, len(levels)
    of_jumps = sum(each.count for each in jumps), nx * len(jumps), len(jumps), 0
    if tuple(map(len, terms)) != (*sizes, *of_jumps, delays, delays, delays):
        raise ValueError("the equations do not match the names")
    equations = Equations(
        name=str(record["name"]),
        states=states,
        controls=controls,
        parameters=parameters,
        outputs=outputs,
        constraints=constraints,
        horizon=record["horizon"],
        maximize=bool(record["maximize"]),
        proof=str(record["proof"]),
        tape=_decode_tape(record["steps"], list(terms), (1, nx, nu, len(parameters), delays)),
        certificate=str(record.get("certificate", "")),
        groups=tuple((name, tuple(map(str, members))) for name, members in record.get("groups", {}).items()),
        labels=tuple((name, str(label)) for name, label in record.get("labels", {}).items()),
        compartments=tuple(map(str, record.get("compartments", ()))),
        levels=levels,
        jumps=jumps,
        delays=delays,
        channels=tuple(name for name in controls if name in record.get("channels", ())),
    )
    return Problem(equations, tuple(_decode_value(item["value"]) for item in record["parameters"]))


def _decode_levels(record: dict[str, Any], controls: tuple[str, ...]) -> Levels:
    values = tuple(finite_number("A level", value) for value in record["values"])
    most, running = record["max_switches"], record["running"]
    if (
        record["control"] not in controls
        or not values
        or (np.diff(values) <= 0).any()
        or running not in (None, *values)
    ):
        raise ValueError("its levels do not fit its controls")
    most = most and whole_number("max_switches", most, 0, 10**6)
    return Levels(record["control"], values, most, running, finite_number("held", record["held"]))


def fingerprint(problem: Problem) -> str:
    """A digest of the problem's equations and values that does not depend on the order of a tape's steps."""
    equations = problem.form.written
    values = [
        (digests(v.tape), _encode_numbers(v)) if isinstance(v, Formula) else _encode_value(v)
        for v in problem.form.values
    ]
    names = problem.states, problem.controls, list(problem.form.declared), problem.outputs, equations.horizon
    kinds = [output.cumulative for output in equations.outputs], [each.kind for each in equations.constraints]
    # The theorem of uniqueness is no part of the problem: a sharper one changes no solution.
    terms = Terms(*digests(equations.tape))._replace(unique=[])
    parts = list(terms)
    # A problem without the later terms keeps the digest that its stores were made under.
    while not parts[-1] and len(parts) > len(Terms._fields) - len(Terms._field_defaults):
        parts.pop()
    own = [*map(dataclasses.astuple, equations.levels), *map(dataclasses.astuple, equations.jumps)]
    return digest(names, kinds, equations.maximize, parts, values, *own)


def _encode_numbers(formula: Formula) -> tuple[tuple[str, Any], ...]:
    return tuple((name, _encode_value(value)) for name, value in formula.numbers)


def _encode_value(value: float | Profile) -> Any:
    if isinstance(value, Table):
        return {"times": value.times, "values": value.values, "stepped": value.stepped}
    if isinstance(value, Formula):
        steps, result = _encode_steps(value.tape), value.tape.outputs[0][0]
        return {"formula": value.name, "numbers": _encode_numbers(value), "steps": steps, "result": result}
    if isinstance(value, Decision):
        limits = [_number(value.limits.low), _number(value.limits.high)]
        return {"free": limits, "value": float(value), "chosen": value.is_chosen}
    return value


def _decode_number(name: str, record: Any) -> float:
    if not isinstance(record, dict):
        return finite_number(name, record)
    value, limits = finite_number(name, record["value"]), Free(*map(float, record["free"]))
    if not limits.low <= value <= limits.high:
        raise ValueError(f"{name} is {value:g}, outside {limits}")
    return Decision(value, limits, bool(record["chosen"]))


def _decode_value(record: Any) -> float | Profile:
    if not isinstance(record, dict) or "free" in record:
        return _decode_number("a parameter", record)
    if "formula" not in record:
        return table(record["times"], record["values"], stepped=record["stepped"])
    numbers = tuple((str(name), _decode_number(name, value)) for name, value in record["numbers"])
    tape = _decode_tape(record["steps"], [[record["result"]]], (1, len(numbers)))
    return Formula(str(record["formula"]), tape, numbers)


def _encode_steps(tape: Tape) -> list[Any]:
    return [("const", _number(step[1])) if step[0] == "const" else step for step in tape.steps]


def _decode_tape(steps: list[Any], outputs: list[Any], sizes: tuple[int, ...]) -> Tape:
    def below(limit: int, *indices: Any) -> bool:
        return all(type(index) is int and 0 <= index < limit for index in indices)

    decoded: list[tuple[Any, ...]] = []
    for k, (name, *args) in enumerate(steps):
        if name == "const":
            args, valid = [float(args[0])], True
        elif name == "input":
            valid = len(args) == 2 and below(len(sizes), args[0]) and below(sizes[args[0]], args[1])
        else:
            valid = ARITY.get(name) == len(args) and below(k, *args)
        if not valid:
            raise ValueError(f"step {k} of an expression, {name!r}, is not arithmetic on earlier steps")
        decoded.append((name, *args))
    if not all(below(len(decoded), *output) for output in outputs):
        raise ValueError("an expression names a step that does not exist")
    return Tape(tuple(decoded), tuple(tuple(output) for output in outputs))
