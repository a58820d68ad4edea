"""The files that hold solutions, problems and schedules."""

from ._read_schedule import UNTIL, read_schedule
from ._storage import (
    as_json,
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
    "as_json",
    "decode_problem",
    "decode_solution",
    "encode_problem",
    "encode_solution",
    "fingerprint",
    "load",
    "read_schedule",
    "save",
]
