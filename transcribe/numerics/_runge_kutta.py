"""One explicit step, by Cash and Karp's pair of orders 5 and 4, on symbols."""

from __future__ import annotations

from collections.abc import Callable

from .._types import Expr

_STAGES = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH = (
    37 / 378,
    0,
    250 / 621,
    125 / 594,
    0,
    512 / 1771,
)  # None is negative, so a convex cost stays convex.
_FOURTH = (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)


def runge_kutta_step(rates: Callable[[float, Expr], Expr], x: Expr, h: Expr) -> tuple[Expr, Expr]:
    """The change over the step, and its error. `rates` takes the share of the step and the states, and gives
    their rates followed by any integrands.
    """
    slopes: list[Expr] = []
    for row in _STAGES:
        slopes.append(
            rates(sum(row), x + h * sum(a * k[: x.numel()] for a, k in zip(row, slopes, strict=True)))
        )
    change = sum(b * k for b, k in zip(_FIFTH, slopes, strict=True))
    error = sum((b - c) * k for b, c, k in zip(_FIFTH, _FOURTH, slopes, strict=True))
    return h * change, h * error
