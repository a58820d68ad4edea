"""The files that hold solutions, problems and schedules."""

from ._read_schedule import UNTIL, read_schedule
from ._storage import (
    decode_problem,
    decode_solution,
    encode_problem,
    encode_solution,
    fingerprint,
    load,
    save,
)

__all__ = [
    "UNTIL",
    "decode_problem",
    "decode_solution",
    "encode_problem",
    "encode_solution",
    "fingerprint",
    "load",
    "read_schedule",
    "save",
]
