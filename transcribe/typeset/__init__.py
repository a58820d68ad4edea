"""CasADi expressions as a person would write them, by way of SymPy. Import it only when it is needed."""

from ._indices import Indexer, Unlike
from ._printer import Printer, gathered, in_sympy, symbols_for, tidy

__all__ = ["Indexer", "Printer", "Unlike", "gathered", "in_sympy", "symbols_for", "tidy"]
