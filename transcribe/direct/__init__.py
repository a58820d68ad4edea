"""Direct transcription: discretise, then optimise."""

from ._answer import Answer
from ._attempt import Attempt
from ._collocation import Collocation, costate_fit, polynomials, state_fit
from ._estimate import MANY, NEGLIGIBLE, ROUNDING_IN_J, ROUNDING_IN_X, SAFETY, path_tolerance, sample_rule
from ._layout import linear_controls
from ._next_mesh import pieces_for
from ._solve import Method, as_asked, solve, solve_locally

__all__ = [
    "MANY",
    "NEGLIGIBLE",
    "ROUNDING_IN_J",
    "ROUNDING_IN_X",
    "SAFETY",
    "Answer",
    "Attempt",
    "Collocation",
    "Method",
    "as_asked",
    "costate_fit",
    "linear_controls",
    "path_tolerance",
    "pieces_for",
    "polynomials",
    "sample_rule",
    "solve",
    "solve_locally",
    "state_fit",
]
