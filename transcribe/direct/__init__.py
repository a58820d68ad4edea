"""Direct transcription: discretise, then optimise."""

from ._absent import restored
from ._attempt import Attempt
from ._collocation import Collocation, polynomials
from ._estimate import Estimate, Paths, estimate, path_tolerance, sample_rule
from ._junctions import find_junctions
from ._layout import is_smooth
from ._mesh import spread
from ._next_mesh import pieces_for, without_kinks
from ._solve import Method, solve, solve_locally

__all__ = [
    "Attempt",
    "Collocation",
    "Estimate",
    "Method",
    "Paths",
    "estimate",
    "find_junctions",
    "is_smooth",
    "path_tolerance",
    "pieces_for",
    "polynomials",
    "restored",
    "sample_rule",
    "solve",
    "solve_locally",
    "spread",
    "without_kinks",
]
