"""The time limit of a solve, and its progress bar. Nothing else in a solve depends on the clock."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from ..text import wants_progress

SLOW = 2.0  # seconds, after which a solve shows a bar unasked


TIME_RAN_OUT = "time ran out"


class OutOfTime(Exception):
    pass


@dataclass
class _Clock:
    deadline: float
    show_from: float
    bar: Any = None


_running: ContextVar[_Clock | None] = ContextVar("clock", default=None)


@contextmanager
def timed(limit: float | None, progress: bool | None) -> Iterator[None]:
    now, delay = time.perf_counter(), 0 if progress else SLOW if wants_progress(progress) else math.inf
    token = _running.set(clock := _Clock(now + (limit or math.inf), now + delay))
    try:
        yield
    finally:
        _running.reset(token)
        if clock.bar is not None:
            clock.bar.close()


def time_left() -> float:
    """In seconds. Every long step calls this, and it raises OutOfTime once there is none."""
    clock = _running.get()
    if (left := math.inf if clock is None else clock.deadline - time.perf_counter()) <= 0:
        raise OutOfTime
    return left


def show_progress(share: float, describe: Callable[[], str]) -> None:
    """`share` is that of the work allowed. Most solves end long before it is used up."""
    if (clock := _running.get()) is None or time.perf_counter() < clock.show_from:
        return
    if clock.bar is None:
        from tqdm import tqdm

        clock.bar = tqdm(total=1, desc="Solving", bar_format="{desc}: {bar} {elapsed}{postfix}", leave=False)
    clock.bar.n = min(share, 1)
    clock.bar.set_postfix_str(describe())
