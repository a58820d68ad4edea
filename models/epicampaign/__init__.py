"""The campaign models of Kandhway and Kuri, "How to Run a Campaign"."""

from . import profiles, strategies
from ._campaign import campaign
from ._mixing import node_groups
from ._network import network_sir, network_sis
from ._rehearse import Rehearsal, rehearse
from ._sir import sir
from ._sis import sis

__all__ = [
    "Rehearsal",
    "campaign",
    "network_sir",
    "network_sis",
    "node_groups",
    "profiles",
    "rehearse",
    "sir",
    "sis",
    "strategies",
]
