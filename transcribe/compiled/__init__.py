"""The collocation of smooth problems as generated vector code, with a scenario or a start in each lane."""

from ._block import Block, Part, Summary, join
from ._certify import Order, certify, handed_to
from ._multistart import multistart
from ._scenarios import Scenarios
from ._solver import break_even

__all__ = [
    "Block",
    "Order",
    "Part",
    "Scenarios",
    "Summary",
    "break_even",
    "certify",
    "handed_to",
    "join",
    "multistart",
]
