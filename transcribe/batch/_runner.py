"""Where tasks run: here, in worker processes, or on the user's executor."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._errors import SolveError
from .._types import Indices
from ..compiled import Part, Scenarios
from ..numerics import OutOfTime, is_out_of_time, limit_left, time_left
from ..text import wants_progress
from ._pool import Pool
from ._store import BEGUN, Shelf
from ._tasks import closing_time, perform, perform_until

EDITION = 7  # of the order of work. Raise it when that changes: the parts of other editions are inherited.
RESTARTS = 2  # of our own pool, after a worker dies
IN_FLIGHT = 128  # tasks on the user's executor
POLL = 1.0  # seconds between looks for tasks that were cancelled, of which `wait` may never be told
GRACE = 1.0  # seconds after the deadline, in which workers may hand in the rows that they have finished


@dataclass(frozen=True, eq=False)
class Task:
    stage: str
    rows: Indices
    arguments: Callable[[], tuple[Any, ...]]  # for `perform`; made only when the task is about to run
    can_resume: bool = False  # from its first rows. Those are then its last argument, as a Part.

    @cached_property
    def name(self) -> str:
        return f"{self.stage}-{EDITION}-{hashlib.sha256(self.rows.astype('<i8').tobytes()).hexdigest()[:16]}"


@dataclass
class Runner:
    shelf: Shelf
    workers: int
    executor: Executor | None
    report: Callable[[str, Indices], None]  # told each task's stage and the rows that it settled
    _pool: Pool | None = field(default=None, init=False)
    _restarts: int = field(default=0, init=False)
    _is_cut_short: bool = field(default=False, init=False)
    _shelf_lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    @property
    def _helps(self) -> bool:
        """Among a few workers this process is one. Among many, it is busy collecting their results."""
        return self.workers <= 4

    def start(self, sample: Scenarios | None = None) -> Pool:
        """Start the workers. While this process goes on, they import, and compile for the sample's model."""
        self._pool = self._pool or Pool(self.workers - self._helps, self.shelf.folder, sample)
        return self._pool

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()
            self._pool = None

    def inherit(self) -> list[str]:
        """The parts that an earlier release left in the store. Their rows are not solved again."""
        for name in (
            names := self.shelf.find_all(lambda name: not name.startswith("verify") and not _is_own(name))
        ):
            self.report("", self.shelf.outline(name).settled)
        return names

    def run(self, tasks: list[Task], *, brief: bool = False) -> list[str]:
        """Put each task's part on the shelf, unless it is there. Brief work does not wait for a worker.

        Raises OutOfTime if the deadline comes first. All that was finished by then is on the shelf.
        """
        for task in tasks:
            if name := next(filter(self.shelf.find, (task.name, task.name + BEGUN)), None):
                self.report(task.stage, self.shelf.outline(name).settled)
        while todo := [task for task in tasks if not self.shelf.find(task.name)]:
            time_left()
            self.shelf.prepare()
            ready = self._pool is not None and self._pool.is_warm and len(todo) > 1
            if self.executor is None and (self.workers == 1 or (brief and not ready)):
                for task in todo:
                    self._keep(task, perform(*self._arguments(task)))
                    if self._is_cut_short:
                        raise OutOfTime
                continue
            self._elsewhere(todo)
        return [task.name for task in tasks]

    def _arguments(self, task: Task) -> tuple[Any, ...]:
        with self._shelf_lock:
            if task.can_resume:
                return *task.arguments(), self.shelf.begun(task.name)
            return task.arguments()

    def _elsewhere(self, tasks: list[Task]) -> None:
        """If one of our own workers dies, this returns with tasks left, for a new pool to take."""
        try:
            if self.executor is None:
                self._on_pool(tasks)
            else:
                self._on_executor(tasks, self.executor)
        except CancelledError as error:
            raise self._stopped("The executor cancelled a task, or was shut down.") from error
        except Exception as error:
            if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                raise
            self.close()
            self._restarts += 1
            if self.executor is not None or self._restarts > RESTARTS:
                raise self._stopped(f"A worker died ({type(error).__name__}).") from error

    def _stopped(self, cause: str) -> SolveError:
        advice = "The same call resumes from the store." if self.shelf.folder else "Pass store= to keep work."
        return SolveError(f"{cause} {advice}")

    def _on_pool(self, tasks: list[Task]) -> None:
        """Offer every task to the workers, and take back for this process those that none has begun."""
        pool = self.start()
        offered = {pool.submit(task.name, partial(self._arguments, task)): task for task in tasks}
        try:
            while self._helps and (mine := next((f for f in offered if f.cancel()), None)):
                task = offered.pop(mine)
                self._keep(task, perform(*self._arguments(task)))
                self._collect(offered, timeout=0)
            while offered:
                self._collect(offered)
        finally:
            _cancel(offered)

    def _on_executor(self, tasks: list[Task], executor: Executor) -> None:
        running: dict[Future[Part], Task] = {}
        try:
            for task in tasks:
                arguments = self._arguments(task)
                try:
                    running[executor.submit(perform_until, closing_time(), *arguments)] = task
                except Exception as error:  # Each kind of executor has its own, once it is closed.
                    self._collect(running, timeout=0)
                    raise self._stopped(f"The executor takes no more tasks ({error}).") from error
                self._collect(running, timeout=0)
                while len(running) >= IN_FLIGHT:
                    self._collect(running)
            while running:
                self._collect(running)
        finally:
            _cancel(running)

    def _collect(self, running: dict[Future[Part], Task], timeout: float = POLL) -> None:
        """Wait for a task to end. Once time has run out, wait briefly for the rest."""
        wait(running, min(timeout, limit_left() or timeout), FIRST_COMPLETED)
        self._keep_finished(running)
        if self._is_cut_short or (running and is_out_of_time()):
            # An executor's tasks are not cancelled yet, as Dask would drop a running one too.
            if self.executor is None:
                running = {future: task for future, task in running.items() if not future.cancel()}
            wait(running, GRACE)
            self._keep_finished(running)
            raise OutOfTime

    def _keep_finished(self, running: dict[Future[Part], Task]) -> None:
        """Failures come last, so that nothing good is lost to them."""
        done = [future for future in running if future.done()]
        for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
            self._keep(running.pop(future), future.result(), is_shelved=self.executor is None)

    def _keep(self, task: Task, part: Part, *, is_shelved: bool = False) -> None:
        with self._shelf_lock:
            (self.shelf.note if is_shelved else self.shelf.put)(task.name, part)
        self._is_cut_short |= part.is_cut_short
        self.report(task.stage, part.settled)


def _is_own(name: str) -> bool:
    return f"-{EDITION}-" in name


def _cancel(futures: Iterable[Future[Part]]) -> None:
    for future in futures:
        future.cancel()


@contextmanager
def progress_bar(total: int, count: int, show: bool | None) -> Iterator[Callable[[str, Indices], None]]:
    """By default it shows on a terminal or in a notebook, once a batch has taken a second.

    `count` is the number of rows in the table.
    """
    if not wants_progress(show):
        yield lambda stage, rows: None
        return
    from tqdm import tqdm

    seen = np.zeros((2, count), bool)
    with tqdm(total=total, unit=" rows", delay=0 if show else 1, mininterval=0.2) as bar:

        def report(stage: str, rows: Indices) -> None:
            seen[int(stage == "verify"), rows] = True
            bar.update(np.count_nonzero(seen) - bar.n)

        yield report
