"""Type aliases, and one constant, shared by the whole engine."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

TINY = 1e-300  # keeps a divisor from zero

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Expr: TypeAlias = Any  # a CasADi expression, or a number in its place
Function: TypeAlias = Any  # a casadi.Function
