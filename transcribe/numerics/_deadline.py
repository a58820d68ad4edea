"""The time limit of a solve. Nothing else in its result depends on the clock."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

TIME_RAN_OUT = "time ran out"

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    pass


@contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """From now, in place of any other."""
    token = _deadline.set(time.perf_counter() + (seconds or math.inf))
    try:
        yield
    finally:
        _deadline.reset(token)


def time_left(needed: float = 0.0) -> float:
    """In seconds. Every long step calls this, and it raises OutOfTime once there is none.

    A step that cannot be interrupted says how many seconds it expects to have `needed`.
    """
    if (left := _deadline.get() - time.perf_counter()) <= needed:
        raise OutOfTime
    return left


def limit_left() -> float | None:
    """What is left, as the `time_limit` of a call that sets its own deadline. It is never zero."""
    left = _deadline.get() - time.perf_counter()
    return None if left == math.inf else max(left, 1e-9)


def overtime(seconds: float) -> AbstractContextManager[None]:
    """So much past the deadline, or past now if that is later."""
    return deadline(seconds + max(_deadline.get() - time.perf_counter(), 0))


def is_out_of_time() -> bool:
    return time.perf_counter() >= _deadline.get()
