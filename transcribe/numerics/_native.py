"""Calls into CasADi: fast, one at a time, and open to Ctrl-C and other signals."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np

from .._types import Array, Function

# MUMPS is not safe under threads, and built solvers are shared.
_LOCK = threading.RLock()
_SIGNALS = sorted(map(int, signal.valid_signals()))

# CasADi runs Python's signal handlers, and then often swallows what they raise.
_interrupts: list[BaseException] = []


class _Watched:
    """A signal's handler, with what it raises remembered."""

    def __init__(self, handler: Callable[[int, FrameType | None], Any]) -> None:
        self.handler = handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as interrupt:
            _interrupts.append(interrupt)
            raise


@contextmanager
def native_calls() -> Iterator[None]:
    """One thread at a time, and whatever a signal's handler raises is raised again as it was."""
    watched: dict[int, _Watched] = {}
    with _LOCK:
        try:
            for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
                if callable(handler := signal.getsignal(number)) and not isinstance(handler, _Watched):
                    watched[number] = _Watched(handler)
                    signal.signal(number, watched[number])
            yield
        finally:
            for number, watcher in watched.items():
                if id(signal.getsignal(number)) == id(watcher):  # A handler may have installed another.
                    signal.signal(number, watcher.handler)
            try:
                _raise_interrupt()
            finally:
                if watched:  # Until the outermost call ends, it is raised again wherever it was caught.
                    _interrupts.clear()


def _raise_interrupt() -> None:
    if _interrupts and threading.current_thread() is threading.main_thread():
        raise _interrupts[0] from _interrupts[0].__cause__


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
