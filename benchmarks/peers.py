"""Rockit and yapss, where they are installed.

yapss pins an older CasADi, so this file also runs in yapss's own environment, where it imports nothing
of transcribe: it reads a request from standard input and writes the answer to standard output.
"""

from __future__ import annotations

import importlib.util
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .baseline import COSINE, NAMES, QUIET, WARM, equations, start_and_caps, terminal

YAPSS_PYTHON = os.environ.get("YAPSS_PYTHON", "")
HAS_ROCKIT = importlib.util.find_spec("rockit") is not None
Solver = Callable[[Mapping[str, float]], float]


def rockit_solver(model: str, first: Mapping[str, float], intervals: int, *, warm: bool = False) -> Solver:
    """Built once with the numbers as parameters, expanded to SX, and called as a CasADi function.

    Controls are piecewise linear, which needs far fewer intervals than rockit's default of constant.
    Time is scaled to [0, 1], so that the horizon is a parameter too.
    """
    import rockit

    names = (*(("beta",) if "beta" in first else COSINE), *NAMES[model], "i0")
    ocp, n = rockit.Ocp(T=1), 1 if model == "sis" else 2
    numbers, caps = ocp.parameter(len(names)), ocp.parameter(n)
    p = {name: numbers[k] for k, name in enumerate(names)}
    x, u = ocp.state(n), ocp.control(n, order=1)
    rates, running = equations(model, p["T"] * ocp.t, x, u, p)
    ocp.set_der(x, p["T"] * ca.vertcat(*rates))
    cost = ocp.integral(p["T"] * running) + ocp.at_tf(terminal(model, x))
    ocp.add_objective(cost)
    ocp.subject_to(ocp.at_t0(x) == (p["i0"] if n == 1 else ca.vertcat(1 - p["i0"], 0)))
    ocp.subject_to(0 <= (u <= caps))  # noqa: SIM300
    ocp.set_value(numbers, [first[name] for name in names])
    ocp.set_value(caps, start_and_caps(model, first)[1])
    ocp.set_initial(x, ca.DM(start_and_caps(model, first)[0]))
    ocp.method(rockit.DirectCollocation(N=intervals, degree=3))
    options = QUIET | {"expand": True, "detect_simple_bounds": True, "ipopt.tol": 1e-10}
    ocp.solver("ipopt", options | (WARM if warm else {}))
    inputs, opti = [ocp.value(numbers), ocp.value(caps)], ocp._augmented._method.opti
    run = opti.to_function("run", [*inputs, opti.x, opti.lam_g], [opti.f, opti.x, opti.lam_g])
    start = [opti.value(opti.x, opti.initial()), 0]

    def solve(p: Mapping[str, float]) -> float:
        J, *end = run([p[name] for name in names], start_and_caps(model, p)[1], *start)
        start[:] = end if warm else start
        return float(J)

    return solve


def yapss_solver(model: str, segments: int, *, warm: bool) -> Solver:
    """LGR collocation with six points a segment and exact derivatives. `warm` reuses the last solution."""
    import yapss
    import yapss.math

    n, p, last = 1 if model == "sis" else 2, {}, []
    ocp = yapss.Problem(name=model, nx=[n], nu=[n], nq=[1])

    def objective(arg: Any) -> None:
        arg.objective = arg.phase[0].integral[0] + terminal(model, arg.phase[0].final_state)

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        rates, running = equations(model, phase.time, phase.state, phase.control, p, yapss.math.cos)
        phase.dynamics[:], phase.integrand[:] = rates, [running]

    ocp.functions.objective, ocp.functions.continuous = objective, continuous
    ocp.derivatives.method, ocp.derivatives.order, ocp.spectral_method = "auto", "second", "lgr"
    ocp.mesh.phase[0].collocation_points, ocp.mesh.phase[0].fraction = (
        [6] * segments,
        [1 / segments] * segments,
    )
    ocp.ipopt_options.print_level, ocp.ipopt_options.sb, ocp.ipopt_options.tol = 0, "yes", 1e-10

    def solve(numbers: Mapping[str, float]) -> float:
        p.update(numbers)
        (x0, caps), bounds, guess = start_and_caps(model, p), ocp.bounds.phase[0], ocp.guess.phase[0]
        bounds.initial_time.lower = bounds.initial_time.upper = 0.0
        bounds.final_time.lower = bounds.final_time.upper = p["T"]
        bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = x0
        bounds.control.lower[:], bounds.control.upper[:] = 0.0, caps
        if warm and last:
            ocp.guess(last.pop())
        else:
            guess.time, guess.state, guess.control = (
                [0, p["T"]],
                np.outer(x0, [1, 1]),
                np.outer(caps, [0.5, 0.5]),
            )
        last.append(ocp.solve())
        return float(last[-1].objective)

    return solve


def timed_sweep(solve: Solver, rows: list[dict[str, float]]) -> tuple[list[float], float]:
    """Each row's J, and the median seconds a row, after one solve that builds what is needed."""
    solve(rows[0])
    costs, seconds = [], []
    for row in rows:
        began = time.perf_counter()
        costs.append(solve(row))
        seconds.append(time.perf_counter() - began)
    return costs, float(np.median(seconds))


def yapss_sweep(model: str, segments: int, rows: list[dict[str, float]], *, warm: bool = False) -> Any:
    request = json.dumps([model, segments, rows, warm])
    command, root = [YAPSS_PYTHON, "-m", "benchmarks.peers"], Path(__file__).parents[1]
    answer = subprocess.run(command, input=request, stdout=subprocess.PIPE, text=True, check=True, cwd=root)
    return json.loads(answer.stdout.splitlines()[-1])


if __name__ == "__main__":
    model, segments, rows, warm = json.load(sys.stdin)
    print(json.dumps(timed_sweep(yapss_solver(model, segments, warm=warm), rows)))
