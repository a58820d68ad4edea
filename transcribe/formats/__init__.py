"""The files that hold solutions, problems, schedules and series."""

from ._read_schedule import UNTIL, channel_headings, read_schedule
from ._read_series import read_series
from ._read_spend import likely_spend, read_spend
from ._series import MAX_POINTS, Series, series_of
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
from .sbml._read import read_sbml

__all__ = [
    "MAX_POINTS",
    "UNTIL",
    "Series",
    "as_json",
    "channel_headings",
    "decode_problem",
    "decode_solution",
    "encode_problem",
    "encode_solution",
    "fingerprint",
    "likely_spend",
    "load",
    "read_sbml",
    "read_schedule",
    "read_series",
    "read_spend",
    "save",
    "series_of",
]
