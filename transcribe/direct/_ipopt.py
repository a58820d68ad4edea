"""IPOPT on an NLP."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..numerics import Bound
from ._nlp import NLP

Options = tuple[tuple[str, Any], ...]

_ALWAYS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt in the working folder must not change results
    "max_iter": 500,
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",  # the NLP is scaled already
    "warm_start_init_point": "yes",
    # On these small banded systems, MUMPS spends most of its time preparing.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,
}


def _from_nearby(barrier: float, tol: float) -> dict[str, Any]:
    """IPOPT's default barrier, 0.1, forgets the start and can end on a plan worse than doing nothing."""
    pushes = ("bound_push", "bound_frac", "mult_bound_push")
    return {"mu_init": barrier, "tol": tol} | {f"warm_start_{push}": 10 * barrier for push in pushes}


SEARCH = tuple(_from_nearby(1e-6, 1e-5).items())
FINISH = tuple(
    (
        _from_nearby(1e-6, 1e-13)
        | {"max_iter": 200}
        | {"compl_inf_tol": 1e-16, "acceptable_tol": 1e-11, "acceptable_iter": 5}
    ).items()
)
# With constraints a start is infeasible, and the systems need MUMPS's own scaling. Its permutation
# stays off: with it, one factorisation of a degenerate or many-state system can take seconds.
_SCALED = (("mumps_scaling", 77), ("mumps_mem_percent", 500))
PHASED_SEARCH = (*_from_nearby(1e-4, 1e-7).items(), *_SCALED, ("max_iter", 300))
# A constraint that only just acts is approached linearly, so this run is given longer to finish.
PHASED_FINISH = (*FINISH, *_SCALED, ("acceptable_iter", 15), ("barrier_tol_factor", 1e3))


class Result(NamedTuple):
    w: Array
    y: Array
    iterations: int
    status: str

    @property
    def converged(self) -> bool:
        """Near enough to go on from. The error estimate, not this status, accepts a solution."""
        stopped = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
        return self.status in stopped


def run_ipopt(nlp: NLP, options: Options, w: Array, y: Array, p: Array, box: tuple[Array, Array]) -> Result:
    if options not in nlp.built:
        nlp.built[options] = _build(nlp, options)
    return call_ipopt(nlp.built[options], w, y, p, box, (0.0, 0.0))


def call_ipopt(solver: Bound, w: Array, y: Array, p: Array, box: Any, limits: Any) -> Result:
    w, _, _, _, y, _ = solver(np.clip(w, box[0], box[1]), p, *box, *limits, 0.0, y)
    stats = solver.stats()
    if stats["return_status"] == "NonIpopt_Exception_Thrown":  # how Ctrl-C comes back
        raise KeyboardInterrupt
    return Result(w, y, stats.get("iter_count", 0), stats["return_status"])


def _build(nlp: NLP, options: Options) -> Bound:
    w, p, sigma, y = nlp.symbols
    f, g, _ = nlp.values
    derivatives = {
        "grad_f": ca.Function("grad_f", [w, p], nlp.first[:2]),
        "jac_g": ca.Function("jac_g", [w, p], nlp.first[2:]),
        "hess_lag": ca.Function("hess_lag", [w, p, sigma, y], [nlp.hessian]),
    }
    return new_solver({"x": w, "p": p, "f": f, "g": g}, options, **derivatives)


def new_solver(program: dict[str, Any], options: Options, **derivatives: Any) -> Bound:
    settings = derivatives | {
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": _ALWAYS | dict(options),
    }
    try:
        return Bound(ca.nlpsol("solver", "ipopt", program, settings))
    except (RuntimeError, NotImplementedError) as error:
        reason = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
        raise ProblemError(f"IPOPT refuses its options: {reason}") from error
