"""Direct transcription: discretise, then optimise."""

from ._solve import solve, solve_locally

__all__ = ["solve", "solve_locally"]
