"""The progress bar of a solve."""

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


@dataclass
class _Progress:
    show_from: float
    bar: Any = None


_running: ContextVar[_Progress | None] = ContextVar("progress", default=None)


@contextmanager
def progress_bar(show: bool | None) -> Iterator[None]:
    delay = 0 if show else SLOW if wants_progress(show) else math.inf
    token = _running.set(progress := _Progress(time.perf_counter() + delay))
    try:
        yield
    finally:
        _running.reset(token)
        if progress.bar is not None:
            progress.bar.close()


def show_progress(share: float, describe: Callable[[], str]) -> None:
    """`share` is that of the work allowed. Most solves end long before it is used up."""
    if (progress := _running.get()) is None or time.perf_counter() < progress.show_from:
        return
    if progress.bar is None:
        from tqdm import tqdm

        layout = "{desc}: {bar} {elapsed}{postfix}"
        progress.bar = tqdm(total=1, desc="Solving", bar_format=layout, leave=False)
    progress.bar.n = min(share, 1)
    progress.bar.set_postfix_str(describe())
