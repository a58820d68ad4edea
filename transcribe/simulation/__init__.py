"""The states and costates under given controls: of one plan accurately, or of many roughly."""

from ._integrate import integrate_costate, integrate_state, interval_data, local_symbols
from ._march import STEP_RTOL, cvodes, march
from ._nodes import NODES, UNDERFLOW, states_at_nodes
from ._rollout import RTOL, Rollouts, roll_out

__all__ = [
    "NODES",
    "RTOL",
    "STEP_RTOL",
    "UNDERFLOW",
    "Rollouts",
    "cvodes",
    "integrate_costate",
    "integrate_state",
    "interval_data",
    "local_symbols",
    "march",
    "roll_out",
    "states_at_nodes",
]
