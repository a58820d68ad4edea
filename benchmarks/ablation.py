"""What each mechanism of the solver is worth: python -m benchmarks.ablation [first seed] [count].

Every problem is solved as usual, and then again without each mechanism that it used.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import os
import runpy
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # one core for each problem

import transcribe as tr
from transcribe.direct import Mechanism, Options

from .common import print_table
from .samples import ignitable
from .soak.judge import ROUGH
from .soak.problems import Case
from .soak.textbook import draw, hard_cases

SLOW = (1279, 1448, 6030, 11118)  # hard seeds that would take longer than all the rest
IGNITABLE = (40, 124, 1424, *range(1000, 1017))  # seeds of the paper's SIR, with two optima or a narrow basin
EXAMPLES = Path(__file__).parents[1] / "models" / "examples"


class Outcome(NamedTuple):
    cost: float  # the minimised objective
    error: float
    grade: int  # 0 if accurate, 1 if within 1e-4 of J, 2 if rougher, and 3 with no plan
    seconds: float


class Effect(NamedTuple):
    """Of leaving a mechanism out of one solve."""

    usual: Outcome
    without: Outcome

    @property
    def is_false(self) -> bool:
        """Whether the stated error fails to reach a plan that is known."""
        return self.without.cost - self.without.error > self.usual.cost + self.usual.error

    @property
    def is_worse(self) -> bool:
        return self.is_false or self.without.grade > self.usual.grade

    @property
    def is_better(self) -> bool:
        return Effect(self.without, self.usual).is_worse


def outcome_of(solve: Callable[[], tr.Solution], off: Mechanism | None) -> tuple[Outcome, set[Mechanism]]:
    """With the mechanisms that were asked for on the way."""
    asked, began = set[Mechanism](), time.process_time()

    def uses(options: Options, mechanism: Mechanism) -> bool:
        asked.add(mechanism)
        return mechanism is not off and mechanism not in options.without

    with mock.patch.object(Options, "uses", uses), warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.AccuracyWarning)
        try:
            plan = solve()
        except tr.SolveError:
            return Outcome(math.inf, math.inf, 3, time.process_time() - began), asked
    grade = 0 if not plan.label else 1 if plan.error < ROUGH * abs(plan.cost) else 2
    cost = plan.problem.form.equations.sign * plan.cost
    return Outcome(cost, plan.error, grade, time.process_time() - began), asked


def effects(solve: Callable[[], tr.Solution]) -> dict[Mechanism, Effect]:
    usual, asked = outcome_of(solve, None)
    return {each: Effect(usual, outcome_of(solve, each)[0]) for each in Mechanism if each in asked}


def effects_on(source: Case | int | Path) -> dict[Mechanism, Effect]:
    if isinstance(source, Case):
        return effects(lambda: tr.solve(source.problem(), steps=source.steps, progress=False))
    problem = ignitable(source) if isinstance(source, int) else runpy.run_path(str(source))["problem"]
    return effects(lambda: tr.solve(problem, progress=False))


def row(mechanism: Mechanism, drawn: list[Effect], hard: list[Effect]) -> list[str]:
    counts = [len(drawn), *(sum(getattr(e, key) for e in drawn) for key in ("is_worse", "is_better"))]
    counts += [sum(e.is_worse for e in hard), sum(e.is_false for e in drawn + hard)]
    seconds = [sum(effect[k].seconds for effect in drawn + hard) for k in (0, 1)]
    return [mechanism.value, *map(str, counts), f"{seconds[1] / seconds[0]:.1f}" if seconds[0] else ""]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=20000)
    parser.add_argument("count", type=int, nargs="?", default=300)
    args, hard = parser.parse_args(), [case for case in hard_cases().values() if case.seed not in SLOW]
    hard += [*IGNITABLE, *sorted(EXAMPLES.glob("*.py"))]
    cases, found = [*map(draw, range(args.first, args.first + args.count)), *hard], []
    with multiprocessing.Pool(maxtasksperchild=20) as pool:
        for case, each in zip(cases, pool.imap(effects_on, cases), strict=True):
            found.append(each)
            if worse := [mechanism.name for mechanism, effect in each.items() if effect.is_worse]:
                print(f"{getattr(case, 'seed', case)} needs {', '.join(worse)}.", flush=True)
    groups = found[: args.count], found[args.count :]
    print()
    print_table(
        [
            "Mechanism",
            f"Used, of {args.count}",
            "Worse",
            "Better",
            f"Worse, of {len(hard)} hard",
            "False errors",
            "Time",
        ],
        [row(m, *([each[m] for each in group if m in each] for group in groups)) for m in Mechanism],
    )
