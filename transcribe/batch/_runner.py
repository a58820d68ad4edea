"""Where tasks run: here, in worker processes, or on the user's executor."""

from __future__ import annotations

import hashlib
import pickle
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import SolveError
from .._types import Indices
from ._block import Part
from ._store import Shelf
from ._tasks import perform, warm_up

RESTARTS = 2  # of our own pool, after a worker dies
IN_FLIGHT = 128  # tasks on the user's executor
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Task(NamedTuple):
    stage: str
    rows: Indices
    arguments: Callable[[], tuple[Any, ...]]  # for `perform`; made only when the task is about to run

    @property
    def name(self) -> str:
        return f"{self.stage}-{hashlib.sha256(self.rows.astype('<i8').tobytes()).hexdigest()[:16]}"


@dataclass
class Runner:
    shelf: Shelf
    workers: int
    executor: Executor | None
    report: Callable[[str, list[int]], None]  # told each task's stage and the rows that it settled
    _pool: Any = field(default=None, init=False)
    _post: Any = field(default=None, init=False)  # the folder through which our workers return parts
    _restarts: int = field(default=0, init=False)

    @property
    def _processes(self) -> int:
        """Among a few workers this process is one. Among many, it is busy collecting their results."""
        return self.workers - (self.workers <= 4)

    def start(self) -> Executor:
        """Start the workers. They import what they need while this process goes on."""
        if self.executor is None and self._pool is None:
            # Unlike multiprocessing, loky neither forks a threaded process nor runs the user's script again.
            from loky import ProcessPoolExecutor

            # The timeout ends workers whose parent was killed.
            self._pool = ProcessPoolExecutor(
                self._processes, timeout=20, initializer=warm_up, env=_ONE_THREAD
            )
            self._pool.submit(int)
            self._post = tempfile.TemporaryDirectory(prefix="transcribe-", ignore_cleanup_errors=True)
        return self.executor or self._pool

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._post.cleanup()
            self._pool = None

    def run(self, tasks: list[Task], *, brief: bool = False) -> list[str]:
        """Put each task's part on the shelf, unless it is there. Brief work is not worth a worker."""
        for task in tasks:
            if self.shelf.find(task.name):
                self.report(task.stage, self.shelf.outline(task.name).settled)
        while todo := [task for task in tasks if not self.shelf.find(task.name)]:
            if self.executor is None and (brief or self.workers == 1):
                for task in todo:
                    self._keep(task, perform(*task.arguments()))
                continue
            try:
                self._farm_out(todo)
            except Exception as error:
                if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                    raise
                self.close()
                self._restarts += 1
                if self.executor is not None or self._restarts > RESTARTS:
                    advice = (
                        "The same call resumes from the store."
                        if self.shelf.folder
                        else "Pass store= to keep work."
                    )
                    raise SolveError(f"A worker died ({type(error).__name__}). {advice}") from error
        return [task.name for task in tasks]

    def _farm_out(self, tasks: list[Task]) -> None:
        executor, waiting = self.start(), deque(tasks)
        running: dict[Future[Any], Task] = {}
        try:
            while waiting or running:
                # A worker has its next task queued, except near the end, where that would leave others idle.
                depth = 2 if len(waiting) > self.workers else 1
                while waiting and len(running) < (IN_FLIGHT if self.executor else depth * self._processes):
                    task = waiting.popleft()
                    call = (
                        perform
                        if self.executor
                        else partial(_perform_to_file, Path(self._post.name, task.name))
                    )
                    running[executor.submit(call, *task.arguments())] = task
                helps = bool(waiting) and self._processes < self.workers and not self.executor
                if helps:
                    task = waiting.popleft()
                    self._keep(task, perform(*task.arguments()))
                done = wait(running, 0 if helps else None, FIRST_COMPLETED).done
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    self._keep(
                        running.pop(future), future.result() if self.executor else _collect(future.result())
                    )
        finally:
            for future in running if self.executor else ():
                future.cancel()

    def _keep(self, task: Task, part: Part) -> None:
        self.shelf.put(task.name, part)
        self.report(task.stage, part.settled)


def _perform_to_file(path: Path, *arguments: Any) -> Path:
    """A pipe would stall the worker until this process, which is busy too, had read megabytes from it."""
    with path.open("wb") as file:
        pickle.dump(perform(*arguments), file, protocol=5)
    return path


def _collect(path: Path) -> Part:
    with path.open("rb") as file:
        part: Part = pickle.load(file)
    path.unlink()
    return part


@contextmanager
def progress_bar(total: int, show: bool | None) -> Iterator[Callable[[str, list[int]], None]]:
    """By default it shows on a terminal or in a notebook, once a batch has taken a second."""
    if not (
        show if show is not None else "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    ):
        yield lambda stage, rows: None
        return
    from tqdm import tqdm

    seen: set[tuple[bool, int]] = set()
    with tqdm(total=total, unit=" rows", delay=0 if show else 1, mininterval=0.2) as bar:

        def report(stage: str, rows: list[int]) -> None:
            seen.update((stage == "verify", row) for row in rows)
            bar.update(len(seen) - bar.n)

        yield report
