"""Digests of expressions, which tell whether two are the same whatever the order of their tapes' steps."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from ..numerics import ARITY, Tape


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def digests(tape: Tape, parameters: Sequence[str] = ()) -> list[list[str]]:
    """Of each element of each output. With `parameters`, those count by their names and not their places."""
    steps: list[str] = []
    for name, *args in tape.steps:
        operands = [steps[k] for k in args] if name in ARITY else args
        if parameters and name == "input" and args[0] == 3:
            operands = [parameters[args[1]]]
        steps.append(digest(name, sorted(operands) if name in ("add", "mul") else operands))
    return [[steps[k] for k in output] for output in tape.outputs]
