"""A paid campaign in weeks and euros, integrated by SciPy alone."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

PEOPLE = 500_000
TRUTH = {"beta": 0.45, "gamma": 0.8, "i0": 0.002, "baseline": 2e-4, "video": 5e7, "rewards": 4e4}


def reached(video, rewards, /, carry=0.0, **changes):
    """The share that has heard, at the start and after each week."""
    n, stock = TRUTH | changes, 0.0
    path = [(1 - n["i0"], n["i0"])]
    for paid, promised in zip(video, rewards, strict=True):
        stock = carry * stock + (1 - carry) * paid
        pull, push = n["baseline"] + (stock / n["video"]) ** 0.5, n["beta"] + (promised / n["rewards"]) ** 0.5

        def rates(t, x, pull=pull, push=push):
            joining = x[0] * (pull + push * x[1])
            return -joining, joining - n["gamma"] * x[1]

        path.append(solve_ivp(rates, (0, 1), path[-1], rtol=1e-10, atol=1e-13).y[:, -1])
    return 1 - np.array(path)[:, 0]


def record(seed=0, weeks=20, noise=0.05, spend=None, first="2025-03-03", **changes):
    rng = np.random.default_rng(seed)
    if spend is None:
        spend = [np.repeat(rng.choice([0, 0, 400, 1200, 2000], weeks), run)[:weeks] for run in (2, 3)]
    joined = PEOPLE * np.diff(reached(*spend, **changes)) * (1 + noise * rng.standard_normal(weeks))
    dates = pd.date_range(first, periods=weeks, freq="7D")
    return pd.DataFrame({"week": dates, "signups": joined.round(), "video": spend[0], "rewards": spend[1]})
