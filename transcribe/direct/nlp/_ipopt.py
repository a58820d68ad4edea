"""IPOPT on a program."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..._errors import ProblemError
from ..._types import Array
from ...numerics import Bound, time_left
from ...problem import parabolic_controls
from .._context import Status
from .._options import Options
from ..transcription._nlp import NLP
from ..transcription._program import Iterate, Program
from ._floors import floors_of

Settings = tuple[tuple[str, Any], ...]

MET = 1e-6  # a run that is cut short, as at a flat optimum, still gives a plan if its rows hold this well
_STATUSES = {  # Any other word of IPOPT's means that it diverged.
    "Solve_Succeeded": Status.CONVERGED,
    "Solved_To_Acceptable_Level": Status.ACCEPTABLE,
    "Search_Direction_Becomes_Too_Small": Status.ACCEPTABLE,
    "Maximum_Iterations_Exceeded": Status.OUT_OF_WORK,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}
_ALWAYS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt in the working folder must not change results
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",  # the NLP is scaled already
    "warm_start_init_point": "yes",
    # On these banded systems, MUMPS spends most of its time preparing. With its permutation, one
    # factorisation of a degenerate or many-state system can take seconds.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,
    # Far from the dynamics J means nothing, and by default IPOPT strays ten thousand times as far.
    "theta_max_fact": 3,
}
# Active constraints and linear controls make systems that need MUMPS's own scaling, and room to pivot.
# IPOPT would ask for ever more careful pivots, which fill the band until one factorisation takes seconds.
_DEGENERATE = (
    ("mumps_scaling", 77),
    ("mumps_mem_percent", 500),
    ("mumps_pivtolmax", 1e-5),
)


class Run(NamedTuple):
    """How far one run goes. IPOPT's default barrier, 0.1, forgets the start, so each has its own."""

    barrier: float  # at the start
    tol: float
    iterations: int
    # The weight on the controls' distance from the start. It keeps those that hardly affect J, as late in
    # a discounted horizon, from being pushed away by the barrier, and picks one of many equal optima.
    proximal: float
    slack: float = 0.0  # by which inequalities are widened, so that one which leaves no room has an interior
    options: Settings = ()


SEARCH = Run(barrier=1e-6, tol=1e-5, iterations=200, proximal=1e-7)
# Where the optimum is unique, Newton's method can take over sooner, as it has no other to stray to.
BRIEF_SEARCH = SEARCH._replace(
    tol=1e-2, options=(("constr_viol_tol", 1e-2), ("compl_inf_tol", 1e-2), ("fast_step_computation", "yes"))
)
CAUTIOUS_SEARCH = Run(barrier=1e-4, tol=1e-7, iterations=300, proximal=1e-7, slack=1e-7, options=_DEGENERATE)
# For a start at the optimum of another mesh. Only complementarity biases J, so only that is pressed hard.
_ONWARD = (*_DEGENERATE, ("barrier_tol_factor", 1e3), ("acceptable_tol", 1e-8), ("acceptable_iter", 8))
NEARBY = Run(
    barrier=1e-6,
    tol=1e-8,
    iterations=80,
    proximal=1e-9,
    slack=1e-9,
    options=(*_ONWARD, ("mu_target", 1e-11), ("compl_inf_tol", 1e-10), ("acceptable_compl_inf_tol", 1e-9)),
)


def finishing(tol: float) -> Run:
    """The last run. Its barrier adds up over thousands of bounds, so a tight tolerance needs a lower one."""
    barrier = min(max(1e-4 * tol, 1e-15), 1e-14)
    ends = (
        ("mu_target", barrier),
        ("compl_inf_tol", 10 * barrier),
        ("acceptable_compl_inf_tol", 100 * barrier),
    )
    return Run(
        barrier=1e-6, tol=1e-11, iterations=100, proximal=1e-11, slack=1e-11, options=(*_ONWARD, *ends)
    )


class Result(NamedTuple):
    at: Iterate
    iterations: int
    status: Status  # The error estimate, and not this, accepts a plan.
    word: str  # IPOPT's own
    gap: float  # by how much the objective may lie above the optimum


def run_ipopt(program: Program, run: Run, at: Iterate, options: Options) -> Result:
    own = options.ipopt
    # Ties hold only in the end, and a root or a power has no value at a level that strays past its bound.
    bounds = program.box if all(parabolic_controls(program.problem.form.system)) else program.reach
    built, box, (floor, ceiling) = program.nlp.built, bounds.copy(), program.limits
    is_widened = floor < ceiling
    is_widened[program.nlp.row_index[:, program.nlp.interval.rows.gap]] = False
    limits = program.limits + np.outer([-run.slack, run.slack], is_widened)
    floors, z, y = floors_of(program, options), np.zeros_like(at.w), at.y.copy()
    box[:, floors.unknowns] = program.limits[:, floors.rows] / floors.slopes
    limits[:, floors.rows], z[floors.unknowns] = [[-np.inf], [np.inf]], y[floors.rows] * floors.slopes
    y[floors.rows] = 0
    if (left := time_left()) < math.inf:  # IPOPT takes a limit only when it is built.
        solver = _build(program.nlp, run, (("max_wall_time", left), *own))
    else:
        solver = built[run, own] = built.get((run, own)) or _build(program.nlp, run, own)
    w, _, g, z, y, _ = solver(at.w.clip(*box), program.data(run.proximal), *box, *limits, z, y)
    stats = solver.stats()
    status = _STATUSES.get(word := stats["return_status"], Status.DIVERGED)
    if word == "NonIpopt_Exception_Thrown":  # how Ctrl-C comes back
        raise KeyboardInterrupt
    if word == "Invalid_Option":
        raise _refusal(own, "one of them asks for a library that this build of IPOPT lacks")
    time_left()
    y[floors.rows] = z[floors.unknowns] / floors.slopes
    # Elsewhere the estimate counts what better controls would gain, by costates that can be trusted.
    if program.layout.stepwise or (status is Status.OUT_OF_WORK and not program.is_coarse.any()):
        gap = _descent(w, program.nlp.slopes(w, y, program.data())[0], bounds)
    else:
        gap = _complementarity(w, z, bounds)
    gap += _complementarity(g, y, program.limits)
    if (
        status is Status.OUT_OF_WORK
        and "max_iter" not in dict(own)
        and np.abs(g - g.clip(*limits)).max() < MET
    ):
        status = Status.ACCEPTABLE
    return Result(Iterate(w, y), stats.get("iter_count", 0), status, word, gap)


@np.errstate(all="ignore")
def _complementarity(values: Array, multipliers: Array, bounds: Array) -> float:
    slack = np.where(multipliers > 0, bounds[1], bounds[0]) - values
    return float(np.abs(multipliers * slack)[np.isfinite(slack) & (bounds[0] < bounds[1])].sum())


def _descent(w: Array, slopes: Array, bounds: Array) -> float:
    """What the Lagrangian gains if each unknown goes downhill, to its bound or by its scale.

    Besides the barrier's bias, that holds the pull of the proximal term and whatever IPOPT left unsolved.
    """
    room = np.where(slopes < 0, bounds[1] - w, w - bounds[0]).clip(0, 1)
    return float(np.abs(slopes[room > 0]) @ room[room > 0])


def _build(nlp: NLP, run: Run, own: Settings) -> Bound:
    (w, data, sigma, y), (f, g) = nlp.symbols, nlp.values
    pushes = {
        f"warm_start_{push}": 10 * run.barrier for push in ("bound_push", "bound_frac", "mult_bound_push")
    }
    options = {"mu_init": run.barrier, "tol": run.tol, "max_iter": run.iterations, **pushes}
    settings = {
        "grad_f": ca.Function("grad_f", [w, data], nlp.first[:2]),
        "jac_g": ca.Function("jac_g", [w, data], nlp.first[2:]),
        "hess_lag": ca.Function("hess_lag", [w, data, sigma, y], [nlp.hessian]),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,  # It prints a warning where fixed unknowns and ties repeat each other.
        "ipopt": _ALWAYS | options | dict(run.options) | dict(own),
    }
    try:
        return Bound(ca.nlpsol("solver", "ipopt", {"x": w, "p": data, "f": f, "g": g}, settings))
    except (RuntimeError, NotImplementedError) as error:
        reason = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
        raise _refusal(own, reason) from error


def _refusal(own: Settings, reason: str) -> ProblemError:
    given = ", ".join(f"{name}={value!r}" for name, value in own if name != "max_wall_time")
    return ProblemError(f"IPOPT refuses its options ({given}): {reason.rstrip('.')}.")
