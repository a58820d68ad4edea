"""Solve and judge random problems: python -m benchmarks.soak [first seed] [count]."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import statistics
import sys
from collections import Counter
from functools import partial

if __name__ == "__main__":
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # one core for each problem
    from ..common import print_table
    from .judge import judge
    from .problems import draw

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=2000)
    parser.add_argument("count", type=int, nargs="?", default=500)
    args, verdicts = parser.parse_args(), []
    with multiprocessing.Pool(maxtasksperchild=20) as pool:
        cases = map(draw, range(args.first, args.first + args.count))
        for verdict in pool.imap(partial(judge, rival=True), cases):
            verdicts.append(verdict)
            if verdict.outcome != "accurate":
                print(f"Seed {verdict.seed}, {verdict.outcome}: {verdict.remark}", flush=True)
    ours, plain = Counter(each.outcome for each in verdicts), Counter(each.plain for each in verdicts)
    times = [each.seconds for each in verdicts], [each.plain_seconds for each in verdicts]
    rows = [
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
    print()
    print_table([f"{len(verdicts)} problems", "`solve`", "Plain IPOPT"], [list(map(str, r)) for r in rows])
    sys.exit(ours["WRONG"] > 0)
