"""Worker processes, fed by threads, so that they never wait for this process to finish its own task."""

from __future__ import annotations

import contextlib
import pickle
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ..compiled import Part
from ._tasks import perform, warm_up

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Pool:
    def __init__(self, processes: int) -> None:
        # Two couriers to a worker keep its next task queued.
        self._couriers = ThreadPoolExecutor(2 * processes)
        self._workers = self._couriers.submit(_start, processes)
        # Until a worker is up every courier waits here, so that the caller can take any task back.
        self._greetings = [self._couriers.submit(self._greet) for _ in range(2 * processes)]
        self._post = tempfile.TemporaryDirectory(prefix="transcribe-", ignore_cleanup_errors=True)

    @property
    def is_warm(self) -> bool:
        return self._greetings[0].done()

    def submit(self, name: str, arguments: Callable[[], tuple[Any, ...]]) -> Future[Part]:
        """The task can be cancelled until a courier takes it."""
        return self._couriers.submit(self._deliver, Path(self._post.name, name), arguments)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # A pool that failed to start has said so through its tasks.
            self._workers.result().shutdown(kill_workers=True)
        self._couriers.shutdown(cancel_futures=True)
        self._post.cleanup()

    def _greet(self) -> None:
        self._workers.result().submit(int).result()

    def _deliver(self, path: Path, arguments: Callable[[], tuple[Any, ...]]) -> Part:
        self._workers.result().submit(_perform_to_file, path, *arguments()).result()
        with path.open("rb") as file:
            part: Part = pickle.load(file)
        path.unlink()
        return part


def _start(processes: int) -> Any:
    # Unlike multiprocessing, loky neither forks a threaded process nor runs the user's script again.
    from loky import ProcessPoolExecutor

    # The timeout ends workers whose parent was killed.
    return ProcessPoolExecutor(processes, timeout=20, initializer=warm_up, env=_ONE_THREAD)


def _perform_to_file(path: Path, *arguments: Any) -> None:
    """A pipe would stall the worker until this process, which is busy too, had read megabytes from it."""
    with path.open("wb") as file:
        pickle.dump(perform(*arguments), file, protocol=5)
