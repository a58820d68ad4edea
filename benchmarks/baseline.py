"""The baseline: what a skilled CasADi user writes by hand.

Radau collocation of degree 3 on 100 uniform intervals, with a control at every node, in SX. It is
built once with the model's numbers as parameters, and solved by IPOPT at tol=1e-10. It has no error
control and one start: flat when cold, the previous solution and multipliers when warm.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

NAMES = {"sis": ("gamma", "T", "b"), "sir": ("gamma", "T", "b", "c")}
COSINE = ("beta_mean", "beta_amplitude", "beta_period")
QUIET = {"print_time": False, "show_eval_warnings": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
WARM = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.mu_init": 1e-9,
    "ipopt.warm_start_bound_push": 1e-9,
    "ipopt.warm_start_bound_frac": 1e-9,
    "ipopt.warm_start_mult_bound_push": 1e-9,
}


def equations(model: str, t: Any, x: Any, u: Any, p: Mapping[str, Any], cos: Any = ca.cos) -> tuple[Any, Any]:
    """The rates of the states and the running cost, with a constant or a cosine β."""
    beta = p["beta"] if "beta" in p else p[COSINE[0]] + p[COSINE[1]] * cos(2 * np.pi * t / p[COSINE[2]])
    if model == "sis":
        return [(beta * x[0] + u[0]) * (1 - x[0]) - p["gamma"] * x[0]], p["b"] * u[0] ** 2
    i = 1 - x[0] - x[1]
    rates = [-(beta + u[1]) * x[0] * i - u[0] * x[0], p["gamma"] * i]
    return rates, p["b"] * u[0] ** 2 + p["c"] * u[1] ** 2


def terminal(model: str, x: Any) -> Any:
    return -x[0] if model == "sis" else x[0] - 1


def start_and_caps(model: str, p: Mapping[str, Any]) -> tuple[list[Any], list[Any]]:
    if model == "sis":
        return [p["i0"]], [p["u_max"]]
    return [1 - p["i0"], 0.0], [p["u1_max"], p["u2_max"]]


def _interval(
    model: str, p: Mapping[str, Any], t: Any, h: Any, start: Any, X: Any, U: Any
) -> tuple[Any, Any]:
    """The defects and the running cost, from the states and controls at three Radau nodes."""
    tau = ca.collocation_points(3, "radau")
    slopes, _, weights = ca.collocation_coeff(tau)
    rates, running = zip(
        *(equations(model, t + h * tau[j], X[:, j], U[:, j], p) for j in range(3)), strict=True
    )
    F = ca.horzcat(*(ca.vertcat(*each) for each in rates))
    return ca.vec(ca.horzcat(start, X) @ slopes - h * F), h * ca.horzcat(*running) @ weights


class Baseline:
    def __init__(self, model: str = "sir", *, cosine: bool = False, intervals: int = 100) -> None:
        self.model, self.nodes = model, 3 * intervals
        self.names = (*(COSINE if cosine else ("beta",)), *NAMES[model], "i0")
        n = 1 if model == "sis" else 2
        numbers = ca.SX.sym("p", len(self.names))
        p = dict(zip(self.names, ca.vertsplit(numbers), strict=True))
        w, h = ca.SX.sym("w", 2 * n, self.nodes), p["T"] / intervals
        end = ca.vertcat(p["i0"]) if model == "sis" else ca.vertcat(1 - p["i0"], 0)
        cost, defects = 0, []
        for k in range(intervals):
            X, U = w[:n, 3 * k : 3 * k + 3], w[n:, 3 * k : 3 * k + 3]
            own, running = _interval(model, p, k * h, h, end, X, U)
            defects.append(own)
            cost, end = cost + running, X[:, -1]
        self.nlp = {"x": ca.vec(w), "p": numbers, "f": cost + terminal(model, end), "g": ca.vertcat(*defects)}
        self.solvers: dict[bool, Any] = {}
        self.last: dict[str, Any] | None = None

    def solve(self, p: Mapping[str, float], *, warm: bool = False) -> float:
        """J, or NaN if IPOPT reports failure."""
        warm = warm and self.last is not None
        if warm not in self.solvers:
            options = QUIET | {"ipopt.tol": 1e-10} | (WARM if warm else {})
            self.solvers[warm] = ca.nlpsol("baseline", "ipopt", self.nlp, options)
        x0, caps = start_and_caps(self.model, p)

        def tiled(states: list[float], controls: list[float]) -> Any:
            return ca.repmat(ca.DM(states + controls), self.nodes, 1)

        free = [np.inf] * len(x0)
        start = self.last if warm and self.last else {"x0": tiled(x0, [cap / 2 for cap in caps])}
        box = {"lbx": tiled([-np.inf] * len(x0), [0.0] * len(x0)), "ubx": tiled(free, caps)}
        result = self.solvers[warm](p=[p[name] for name in self.names], lbg=0, ubg=0, **box, **start)
        if not self.solvers[warm].stats()["success"]:
            self.last = None
            return self.solve(p) if warm else np.nan
        self.last = {"x0": result["x"], "lam_x0": result["lam_x"], "lam_g0": result["lam_g"]}
        return float(result["f"])


class Staged:
    """The same collocation of SIR, stage by stage for fatrop. Each row starts from the last."""

    def __init__(self, intervals: int = 100) -> None:
        self.names, self.intervals = ("beta", *NAMES["sir"], "i0"), intervals
        numbers = ca.SX.sym("p", len(self.names))
        p = dict(zip(self.names, ca.vertsplit(numbers), strict=True))
        knots, nodes, h = ca.SX.sym("x", 2, intervals + 1), ca.SX.sym("w", 12, intervals), p["T"] / intervals
        cost, rows = terminal("sir", knots[:, -1]), []
        for k in range(intervals):
            X, U = ca.vertsplit(ca.reshape(nodes[:, k], 4, 3), 2)
            defects, running = _interval("sir", p, k * h, h, knots[:, k], X, U)
            rows += [knots[:, k + 1] - X[:, -1], defects]
            rows += [] if k else [knots[:, 0] - ca.vertcat(1 - p["i0"], 0)]
            cost += running
        unknowns, g = ca.vertcat(ca.vec(ca.vertcat(knots[:, :-1], nodes)), knots[:, -1]), ca.vertcat(*rows)
        settings = {"print_level": 0, "tol": 1e-10, "mu_init": 1e-7, "bound_push": 1e-7, "bound_frac": 1e-7}
        options = {"structure_detection": "auto", "equality": [True] * g.numel(), "print_time": False}
        nlp = {"x": unknowns, "p": numbers, "f": cost, "g": g}
        self.solver, self.last = ca.nlpsol("staged", "fatrop", nlp, options | {"fatrop": settings}), None

    def solve(self, p: Mapping[str, float]) -> float:
        """J, or NaN if fatrop reports failure."""
        x0, caps = start_and_caps("sir", p)

        def tiled(states: list[float], controls: list[float]) -> Any:
            return ca.vertcat(ca.repmat(ca.DM(states + 3 * (states + controls)), self.intervals), *states)

        box = {"lbx": tiled([-np.inf] * 2, [0.0] * 2), "ubx": tiled([np.inf] * 2, caps)}
        start = tiled(x0, [cap / 2 for cap in caps]) if self.last is None else self.last
        result = self.solver(x0=start, p=[p[name] for name in self.names], lbg=0, ubg=0, **box)
        self.last = result["x"] if self.solver.stats()["success"] else None
        return np.nan if self.last is None else float(result["f"])
