"""Direct transcription: discretise, then optimise."""

from ._api import Method, best_answer, local_optima, solve
from ._candidates import Candidate
from ._options import Mechanism, Options
from .transcription._collocation import polynomials

__all__ = [
    "Candidate",
    "Mechanism",
    "Method",
    "Options",
    "best_answer",
    "local_optima",
    "polynomials",
    "solve",
]
