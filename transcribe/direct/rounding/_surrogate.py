"""What a surrogate is: an easier problem, whose optimum can be turned into a plan of the true one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from ...numerics import Piecewise
from .._candidates import Candidate
from .._job import Job
from .._pool import Pool


class Surrogate(NamedTuple):
    job: Job
    guess: Piecewise | None
    realise: Callable[[Candidate], None]  # takes its optimum, and adds to the true problem's pool


# It yields nothing if the pool shows no need for its kind of surrogate.
SurrogateGenerator: TypeAlias = Callable[[Pool], Iterator[Surrogate]]
