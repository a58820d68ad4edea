"""Solve and judge random problems: python -m benchmarks.soak [first seed] [count]."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import statistics
import sys
import traceback
from collections import Counter
from collections.abc import Iterable
from functools import partial

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # one core for each problem

from ..common import print_table
from .interventions import judge_outbreak
from .judge import Verdict, judge
from .outbreak import INTERVENTIONS, PARTNERS, Outbreak, draw_outbreak
from .problems import Case
from .textbook import draw
from .wider import FEATURES, draw_wider

OUTCOMES = ("accurate", "rough", "too rough", "unverified", "no plan", "WRONG")


def judged(case: Case | Outbreak, *, rival: bool) -> Verdict:
    """A crash counts as wrong, and the other cases go on."""
    try:
        return judge_outbreak(case) if isinstance(case, Outbreak) else judge(case, rival=rival)
    except Exception:
        return Verdict(case.seed, "WRONG", f"it crashed.\n{traceback.format_exc()}", 0.0)


def print_totals(verdicts: list[Verdict], *, rival: bool) -> None:
    ours, plain = Counter(each.outcome for each in verdicts), Counter(each.plain for each in verdicts)
    times = [each.seconds for each in verdicts], [each.plain_seconds for each in verdicts]
    rows = [
        (f"{len(verdicts)} problems", "`solve`", "Plain IPOPT"),
        ("Right, to the default tolerance", ours["accurate"], ""),
        ("Right, to 1e-4 of J", ours["accurate"] + ours["rough"], ""),
        ("Within 1e-3 of the best J", "", plain["right"]),
        ("A plan with a larger stated error", ours["too rough"], ""),
        ("A plan that `verify` fails", ours["unverified"], ""),
        ("No plan", ours["no plan"], plain["no plan"]),
        ("Wrong", ours["WRONG"], plain["wrong"]),
        ("Median time", *(f"{statistics.median(each):.2f} s" for each in times)),
        ("Longest time", *(f"{max(each):.0f} s" for each in times)),
    ]
    if not rival:
        rows = [row[:2] for row in rows if row[1] != ""]
    header, *body = (list(map(str, row)) for row in rows)
    print_table(header, body)


def print_features(cases: list[Case | Outbreak], verdicts: list[Verdict], names: Iterable[str]) -> None:
    pairs = zip(cases, verdicts, strict=True)
    counts = Counter((name, verdict.outcome) for case, verdict in pairs for name in case.features)
    rows = [[name, *(str(counts[name, outcome]) for outcome in OUTCOMES)] for name in names]
    print_table(["Feature", *(outcome.capitalize() for outcome in OUTCOMES)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=2000)
    parser.add_argument("count", type=int, nargs="?", default=300)
    parser.add_argument("--textbook", action="store_true", help="draw the ablation's narrower problems")
    parser.add_argument("--interventions", action="store_true", help="draw levels, jumps and delays")
    parser.add_argument("--no-rival", dest="rival", action="store_false", help="skip plain IPOPT")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    args, verdicts = parser.parse_args(), []
    generator = draw_outbreak if args.interventions else draw if args.textbook else draw_wider
    cases = list(map(generator, range(args.first, args.first + args.count)))
    with multiprocessing.Pool(args.workers, maxtasksperchild=20) as pool:
        for case, verdict in zip(cases, pool.imap(partial(judged, rival=args.rival), cases), strict=True):
            verdicts.append(verdict)
            if verdict.outcome != "accurate":
                kind = ", ".join([case.kind, *case.features])
                print(f"Seed {case.seed} ({kind}), {verdict.outcome}: {verdict.remark}", flush=True)
    print()
    print_totals(verdicts, rival=args.rival and not args.interventions)
    if not args.textbook:
        print_features(cases, verdicts, (*INTERVENTIONS, *PARTNERS) if args.interventions else FEATURES)
    sys.exit(any(each.outcome == "WRONG" for each in verdicts))
