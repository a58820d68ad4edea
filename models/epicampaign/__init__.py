"""The campaign models of Kandhway and Kuri, "How to Run a Campaign"."""

from . import profiles, strategies
from ._sir import sir
from ._sis import sis

__all__ = ["profiles", "sir", "sis", "strategies"]
