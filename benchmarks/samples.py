"""Random campaigns over wide ranges, for the benchmarks and the property tests."""

from __future__ import annotations

import numpy as np

import transcribe as tr
from epicampaign import profiles, sir, sis


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wide(seed: int, model: str | None = None, *, varying: bool = True) -> tr.Problem:
    """Horizons from 0.05 to 100, rates up to 30, and weights and caps over several decades."""
    rng = np.random.default_rng(seed)
    T, top = log_uniform(rng, 0.05, 100), log_uniform(rng, 0.01, 30)
    shapes = [
        profiles.rising(low=top / 100, high=top, steepness=log_uniform(rng, 1, 50) / T, midpoint=T / 2),
        profiles.cosine(mean=top, amplitude=top, period=T / log_uniform(rng, 0.5, 8)),
        profiles.step(T * np.append(0, np.sort(rng.random(4))), top * rng.random(5)),
        profiles.table(np.linspace(0, T, 8), top * rng.random(8)),
    ]
    beta: tr.Varying = shapes[rng.integers(4)] if rng.random() < 0.4 and varying else top
    gamma, b, i0 = log_uniform(rng, 0.003, 5), log_uniform(rng, 0.01, 1e4), log_uniform(rng, 1e-6, 1)
    cap, u2_max, c = log_uniform(rng, 0.003, 10), log_uniform(rng, 0.01, 10), log_uniform(rng, 0.003, 100)
    if (model or ("sis", "sir")[seed % 2]) == "sis":
        return sis(beta=beta, gamma=gamma, T=T, b=b, u_max=cap, i0=i0)
    return sir(beta=beta, gamma=gamma, T=T, b=b, c=c, u1_max=cap, u2_max=u2_max, i0=i0)


def ignitable(seed: int) -> tr.Problem:
    """SIR where recruiting is dear and word of mouth is cheap, which often has two local optima."""
    rng = np.random.default_rng(seed)
    return sir(
        beta=log_uniform(rng, 0.01, 0.1),
        gamma=log_uniform(rng, 0.05, 0.2),
        T=log_uniform(rng, 8, 20),
        b=log_uniform(rng, 700, 5000),
        c=log_uniform(rng, 0.1, 0.3),
        u2_max=log_uniform(rng, 1, 3),
        i0=log_uniform(rng, 3e-4, 2e-3),
    )


def near_default(seed: int) -> tr.Problem:
    """SIR with every number within a factor of 3 of the paper's."""
    rng = np.random.default_rng(seed)
    return sir().replace(**{k: v * log_uniform(rng, 1 / 3, 3) for k, v in sir().parameters.items()})


def tuberculosis() -> tr.Problem:
    """Two strains of tuberculosis, after Jung, Lenhart and Feng. B1 and B2 weigh the two controls."""
    m = tr.Model("tuberculosis")
    starts = {"S": 19000, "T": 250, "L1": 9000, "I1": 1000, "L2": 500, "I2": 250}
    S, T, L1, I1, L2, I2 = (m.state(name, value) for name, value in starts.items())
    u1, u2 = (m.control(name, lower=0.05, upper=0.95) for name in ("u1", "u2"))
    N, mu = 30000, 0.0143
    a, b, v = 13 * I1 / N, 0.029 * I2 / N, 1 - u2
    m.dynamics(
        S=mu * N - (a + b + mu) * S,
        T=2 * u1 * L1 + (1 - 0.5 * v) * I1 - (a + b + mu) * T,
        L1=a * (S + T) - (mu + 0.5 + 2 * u1 + b) * L1 + 0.4 * v * I1,
        I1=0.5 * L1 - (mu + 1) * I1,
        L2=0.1 * v * I1 - (mu + 1) * L2 + b * (S + L1 + T),
        I2=L2 - mu * I2,
    )
    m.minimize(running=L2 + I2 + m.parameter("B1", 50.0) / 2 * u1**2 + m.parameter("B2", 500.0) / 2 * u2**2)
    return m.problem(5)
