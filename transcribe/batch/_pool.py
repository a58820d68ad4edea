"""Worker processes, fed by threads, so that they never wait for this process to finish its own task."""

from __future__ import annotations

import contextlib
import pickle
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ..compiled import Part, Scenarios
from ._store import Shelf
from ._tasks import closing_time, perform_until, warm_up

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# A worker keeps the solvers that it has built. loky would take that for a leak, and restart it.
_ROOM = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}


class Pool:
    def __init__(self, processes: int, folder: Path | None, sample: Scenarios | None) -> None:
        """With a folder, each worker saves its parts there, and hands back only their outlines."""
        self._folder = folder and folder.resolve()
        # Two couriers to a worker keep its next task queued.
        self._couriers = ThreadPoolExecutor(2 * processes)
        # A courier would take a second to start them, as it waits for the interpreter at each file it reads.
        self._workers = _start(processes, sample)
        greeting = self._workers.submit(int)
        # Until a worker is up every courier waits here, so that the caller can take any task back.
        self._greetings = [self._couriers.submit(greeting.result) for _ in range(2 * processes)]
        self._post = tempfile.TemporaryDirectory(prefix="transcribe-", ignore_cleanup_errors=True)

    @property
    def is_warm(self) -> bool:
        return self._greetings[0].done()

    def submit(self, name: str, arguments: Callable[[], tuple[Any, ...]]) -> Future[Part]:
        """The task can be cancelled until a courier takes it."""
        return self._couriers.submit(self._deliver, Path(self._post.name, name), arguments, closing_time())

    def close(self) -> None:
        with contextlib.suppress(Exception):  # A pool that failed to start has said so through its tasks.
            self._workers.shutdown(kill_workers=True)
        self._couriers.shutdown(cancel_futures=True)
        self._post.cleanup()

    def _deliver(self, path: Path, arguments: Callable[[], tuple[Any, ...]], closing: float) -> Part:
        import cloudpickle

        with path.open("wb") as file:
            cloudpickle.dump((closing, *arguments()), file, protocol=5)
        self._workers.submit(_perform_by_file, path, self._folder).result()
        with path.open("rb") as file:
            part: Part = pickle.load(file)
        path.unlink()
        return part


def _start(processes: int, sample: Scenarios | None) -> Any:
    # Unlike multiprocessing, loky neither forks a threaded process nor runs the user's script again.
    from loky import ProcessPoolExecutor

    # The timeout ends workers whose parent was killed.
    return ProcessPoolExecutor(
        processes, timeout=20, initializer=warm_up, initargs=(sample,), env=_ONE_THREAD | _ROOM
    )


def _perform_by_file(path: Path, folder: Path | None) -> None:
    """Both ways, a pipe would stall the worker until the caller, which is busy too, had moved megabytes."""
    with path.open("rb") as file:
        arguments = pickle.load(file)
    path.unlink()  # On ext4, a file that is overwritten is flushed to disk.
    with path.open("wb") as file:
        pickle.dump(Shelf(folder).put(path.name, perform_until(*arguments)), file, protocol=5)
