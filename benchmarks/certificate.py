"""How often the SIR certificate holds, and that it never holds for an extremal which another one beats."""

from __future__ import annotations

import itertools
import multiprocessing
import statistics

import transcribe as tr

from . import samples
from .common import print_table, timed

COUNT = 200


def near_default(seed: int) -> tuple[bool, float]:
    report = tr.verify(tr.solve(samples.near_default(seed)))
    optimality, seconds = timed(lambda: report.optimality)
    return optimality == "global", seconds


def extremals(seed: int) -> list[bool]:
    """Whether each is certified, best first. A saddle is put to the certificate too, as if it had passed."""
    from epicampaign._certificates import certify_sir

    found = tr.find_extremals(samples.ignitable(seed))
    return [bool(certify_sir(tr.simulate(each.problem, each), 1e-8)) for each in found]


def main() -> None:
    with multiprocessing.Pool() as pool:
        holds, seconds = zip(*pool.map(near_default, range(1000, 1000 + COUNT)), strict=True)
        searched = pool.imap(extremals, range(1000, 1000 + 10 * COUNT))
        several = list(itertools.islice((each for each in searched if len(each) > 1), COUNT))
    worse = [certified for each in several for certified in each[1:]]
    rows = [
        ("The best plan, within a factor of 3 of the default", len(holds), sum(holds)),
        ("The best of several extremals", len(several), sum(each[0] for each in several)),
        ("The worse ones of those", len(worse), sum(worse)),
    ]
    print_table(["SIR", "Plans", "Certified"], [list(map(str, row)) for row in rows])
    print(f"The certificate takes {statistics.median(seconds):.2f} s in the median.\n")
