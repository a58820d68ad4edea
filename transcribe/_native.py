"""Calls into CasADi: fast, one at a time, and open to Ctrl-C."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from ._types import Array, Function

# MUMPS is not safe under threads, and built solvers are shared.
LOCK = threading.RLock()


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
            self._buffer.set_arg(k, memoryview(array))
        for k, array in enumerate(self.outputs):
            self._buffer.set_res(k, memoryview(array))

    def __call__(self, *inputs: Any) -> list[Array]:
        """The results, or NaN in their place if CasADi gives up."""
        for array, value in zip(self.inputs, inputs, strict=False):
            array[:] = value
        try:
            self.run()
            failed = self._buffer.ret() != 0
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            failed = True
        return [np.full_like(array, np.nan) if failed else array.copy() for array in self.outputs]

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())
