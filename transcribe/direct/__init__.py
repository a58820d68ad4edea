"""Direct transcription: discretise, then optimise."""

from ._solve import solve

__all__ = ["solve"]
