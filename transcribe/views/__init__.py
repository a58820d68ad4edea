"""The plot of a solution, and the conventions that all plots share."""

from ._bars import plot_bars
from ._overlay import members_of, plot_band, plot_overlay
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
    "members_of",
    "panels",
    "plot_band",
    "plot_bars",
    "plot_overlay",
    "plot_plane",
    "plot_solution",
]
