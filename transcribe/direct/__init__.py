"""Direct transcription: discretise, then optimise."""

from ._api import Method, best_answer, local_optima, solve
from ._candidates import Candidate
from ._options import Mechanism, Options
from .estimate._functions import functions_of
from .transcription._collocation import Collocation
from .transcription._scheme import Point

__all__ = [
    "Candidate",
    "Collocation",
    "Mechanism",
    "Method",
    "Options",
    "Point",
    "best_answer",
    "functions_of",
    "local_optima",
    "solve",
]
