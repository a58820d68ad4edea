"""Direct transcription: discretise, then optimise."""

from ._api import Method, local_optima, solve
from ._candidates import Candidate
from ._options import Mechanism, Options
from .estimate._attempt import Attempt
from .transcription._collocation import polynomials

__all__ = ["Attempt", "Candidate", "Mechanism", "Method", "Options", "local_optima", "polynomials", "solve"]
