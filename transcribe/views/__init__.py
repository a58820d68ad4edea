"""The plot of a solution, and the conventions that all plots share."""

from ._plane import plot_plane
from ._plot import plot_solution
from ._style import GREY, PALETTE, colours, emphasis, finish, labelled, panels

__all__ = [
    "GREY",
    "PALETTE",
    "colours",
    "emphasis",
    "finish",
    "labelled",
    "panels",
    "plot_plane",
    "plot_solution",
]
