"""The campaign models of Kandhway and Kuri, "How to Run a Campaign"."""

from . import profiles, strategies
from ._network import network_sis
from ._sir import sir
from ._sis import sis

__all__ = ["network_sis", "profiles", "sir", "sis", "strategies"]
