"""Direct transcription: discretise, then optimise."""

from ._answer import Answer
from ._attempt import Attempt
from ._collocation import polynomials
from ._solve import Method, as_asked, solve, solve_locally

__all__ = ["Answer", "Attempt", "Method", "as_asked", "polynomials", "solve", "solve_locally"]
