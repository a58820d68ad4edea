"""Calls into CasADi: fast, one at a time, and open to Ctrl-C."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np

from .._types import Array, Function

# MUMPS is not safe under threads, and built solvers are shared.
_LOCK = threading.RLock()


# CasADi runs Python's signal handlers, and then often swallows what they raise.
_interrupts: list[BaseException] = []


@contextmanager
def native_calls() -> Iterator[None]:
    """One thread at a time, and Ctrl-C raised again however CasADi passes it on."""
    previous = signal.getsignal(signal.SIGINT)
    watch = callable(previous) and threading.current_thread() is threading.main_thread()

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)  # type: ignore[misc,operator]
        except BaseException as interrupt:
            _interrupts.append(interrupt)
            raise

    with _LOCK:
        try:
            if watch:
                signal.signal(signal.SIGINT, remember)
            yield
        finally:
            if watch:
                signal.signal(signal.SIGINT, previous)
            _raise_interrupt()


def _raise_interrupt() -> None:
    if _interrupts:
        interrupt = _interrupts[0]
        _interrupts.clear()
        raise interrupt from None


class Bound:
    """A function tied to NumPy buffers. A call costs a microsecond; CasADi's own conversions cost fifty.

    Matrices are passed and returned flat, column by column.
    """

    def __init__(self, function: Function) -> None:
        self.inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        self._function = function  # the buffer does not keep it alive
        self._buffer, self.run = function.buffer()
        for k, array in enumerate(self.inputs):
            self._buffer.set_arg(k, array.data)
        for k, array in enumerate(self.outputs):
            self._buffer.set_res(k, array.data)

    def __call__(self, *inputs: Any) -> list[Array]:
        """The results, or NaN in their place if CasADi gives up."""
        for array, value in zip(self.inputs, inputs, strict=False):
            array[:] = value
        try:
            self.run()
            failed = self._buffer.ret() != 0
        except RuntimeError:
            failed = True
        _raise_interrupt()
        return [np.full_like(array, np.nan) if failed else array.copy() for array in self.outputs]

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())
