"""Where the equations jump, have a kink or change quickly with time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Expr, Mask
from ..numerics import CLOSE, Kernel, column, kernel, merge_times, record, replay_steps, subdivide
from ._system import System, per_system

MAX_BREAKS = 4000
DENSE = 16384  # times at which the equations are searched for what is narrow
FAINT = 1e-9  # of a profile's size: the least feature that is looked for
NARROW = 0.03  # of the piece that follows a profile roughly
GENERATIONS = 4
FEW_ECHOES = 40
APART = 1e-9  # of the horizon: an echo that is nearer to another time is that time


class _Clock(NamedTuple):
    switches: list[Kernel]  # functions of t and p that change sign at a break, innermost first
    slopes: list[Kernel]  # each of those with its derivatives in t and in p
    forcing: Kernel | None  # the parts of the equations that depend on time but not on the plan
    parts: Kernel | None  # every step on the way to those, which a switch may hide for most of the time
    is_straight: bool = True  # whether every switch is a straight line in t, and so has one known root


def switch_of(name: str, args: list[Expr]) -> Expr | None:
    """What changes sign where this operation jumps or has a kink."""
    if name in ("lt", "le", "fmin", "fmax"):
        return args[0] - args[1]
    if name in ("fabs", "sign"):
        return args[0]
    if name == "copysign":
        return args[0] * args[1]
    if name in ("floor", "ceil"):
        return ca.sin(np.pi * args[0])
    if name == "fmod":
        return ca.sin(np.pi * args[0] / args[1])
    return ca.cos(np.pi * args[0] / args[1]) if name == "remainder" else None


@per_system
def clock(system: System) -> _Clock:
    """Read off the equations how time enters them, so that a user's own function gets its knots too."""
    jumps = [system.t < time for time in ca.vertsplit(system.terms.jump_times) if not time.is_constant()]
    terms = column([system.f, system.L, system.terms.constraints, system.terms.sources, *jumps])
    if not ca.depends_on(terms, system.t):
        return _Clock([], [], None, None)
    tape = record(system.arguments, [terms])
    values = replay_steps(tape, system.arguments)
    reads: list[set[int]] = []  # the arguments on which each step depends
    switches, slopes, forcing = [], [], set(tape.outputs[0])
    switched, is_straight = set[int](), True  # the steps that depend on a switch
    for number, (name, *args) in enumerate(tape.steps):
        if name in ("const", "input"):
            is_signal = name == "input" and args[0] == 3 and args[1] >= system.first_signal
            reads.append({1} if is_signal else {args[0]} if name == "input" else set())
            continue
        reads.append(set().union(*(reads[k] for k in args)))
        if is_nested := not switched.isdisjoint(args):
            switched.add(number)
        if reads[-1] & {1, 2}:
            forcing.update(args)
        elif 0 in reads[-1] and (switch := switch_of(name, [values[k] for k in args])) is not None:
            switches.append(kernel([system.t, system.p], [switch]))
            derivatives = [ca.gradient(switch, v) for v in (system.t, system.p)]
            slopes.append(kernel([system.t, system.p], [switch, *derivatives]))
            switched.add(number)
            is_straight &= not is_nested and not ca.depends_on(derivatives[0], system.t)
    signals, parts = (
        kernel([system.t, system.p], [column([values[k] for k in steps if reads[k] - {3} == {0}])])
        for steps in (sorted(forcing), range(len(reads)))
    )
    return _Clock(switches, slopes, signals, parts, is_straight)


def find_breaks(system: System, p_at: Callable[[Array], Any], known: Array) -> Array:
    """The times `known`, and every time between them at which a switch changes sign."""
    breaks, T = known, known[-1]
    for switch in clock(system).switches:

        def sign(t: Array, switch: Kernel = switch) -> Array:
            return np.sign(np.nan_to_num(switch(t.shape, [t], p_at(t))[0])).reshape(t.shape)

        # Looking just beside the breaks found so far finds a narrow pulse such as |t - 2| < 1e-6.
        beside = np.add.outer([-CLOSE * T, CLOSE * T], breaks).ravel()
        grid = np.unique(np.clip(np.concatenate([np.linspace(0, T, DENSE + 1), beside]), 0, T))
        signs = sign(grid)
        changes = np.flatnonzero(signs[:-1] != signs[1:])
        left, right = grid[changes], grid[changes + 1]
        for _ in range(44 if len(changes) else 0):
            middle = (left + right) / 2
            same = sign(middle) == signs[changes]
            left, right = np.where(same, middle, left), np.where(same, right, middle)
        breaks = merge_times(breaks, right)
    if len(breaks) > MAX_BREAKS + 2:
        raise ProblemError(
            f"The profiles have {len(breaks) - 2:,} jumps and kinks; the limit is {MAX_BREAKS:,}. "
            "Thin or smooth them."
        )
    return breaks


def echoes(times: Array, lags: Array, generations: int = GENERATIONS) -> Array:
    """With the times at which a delay repeats a kink at these, a little smoother each time.

    States repeat it later, and costates earlier. Further generations are added while they stay few.
    """
    found, shifts = times, np.append(lags, -lags)
    for generation in range(generations if len(lags) else 0):
        more = merge_times(found, np.add.outer(found, shifts).ravel(), APART)
        if generation and len(more) > FEW_ECHOES + 2 * len(times):
            break
        found = more
    return found


def reach_of_switches(system: System) -> float:
    """As a share of the horizon, how near to its root a knot moves with a switch. A jump may have two."""
    return (10 if system.equations.jumps else 1.5) * CLOSE


def switch_motions(
    system: System, p_at: Callable[[Array], Any], times: Array, horizon: float
) -> Iterator[tuple[Mask, Array]]:
    """For each switch, the times at which it changes sign, and their d(time)/dp as (number, time)."""
    for slopes in clock(system).slopes:
        value, in_t, in_p = slopes(times.shape, [times], p_at(times))
        here = np.abs(value[0]) < reach_of_switches(system) * horizon * np.abs(in_t[0])
        yield here, -in_p[:, here] / in_t[:, here]


def break_motions(system: System, p_at: Callable[[Array], Any], times: Array, horizon: float) -> Array:
    """d(time)/dp as (number, time): zero, unless a switch changes sign at that time."""
    motions = np.zeros((system.p.numel(), len(times)))
    for here, own in switch_motions(system, p_at, times, horizon):
        motions[:, here] = own
    return motions


def resolve_forcing(system: System, p_at: Callable[[Array], Any], breaks: Array) -> Array:
    forcing = clock(system).forcing
    if forcing is None:
        return breaks

    def signals(t: Array) -> Array:
        return forcing(t.shape, [t], p_at(t))[0]

    pieces = subdivide(signals, breaks, tol=1e-3, narrowest=1e-6)
    if _is_gentle(signals, breaks):
        return pieces
    # A faint feature needs pieces far narrower than those around it. The rest is the solver's to refine.
    fine = subdivide(signals, pieces, tol=FAINT, narrowest=1e-6, dense=DENSE)
    around = np.diff(pieces)[np.searchsorted(pieces, (fine[:-1] + fine[1:]) / 2) - 1]
    is_narrow = np.diff(fine) < NARROW * around
    return np.union1d(pieces, [fine[:-1][is_narrow], fine[1:][is_narrow]])


@np.errstate(all="ignore")
def feature_length(system: System, p_at: Callable[[Array], Any], pieces: Array) -> float:
    """The usual time in which the equations change by themselves, even while that part is switched off."""
    if parts := clock(system).parts:
        pieces = subdivide(
            lambda t: np.nan_to_num(parts(t.shape, [t], p_at(t))[0], posinf=0, neginf=0),
            pieces,
            tol=1e-3,
            narrowest=1e-3,
        )
    widths = np.diff(pieces)
    return float(np.median(widths[widths > APART * pieces[-1]]))


@np.errstate(all="ignore")
def _is_gentle(signals: Callable[[Array], Array], breaks: Array) -> bool:
    """A quick test: between the breaks, the fourth differences on a dense grid are no more than rounding."""
    t = (np.arange(DENSE) + 0.382) * (breaks[-1] / DENSE)
    values, piece = signals(t), np.searchsorted(breaks, t)
    roughness = np.abs(np.diff(values, 4)) * (piece[4:] == piece[:-4])
    return bool((roughness.max(axis=1) <= FAINT / 100 * np.abs(values).max(axis=1)).all())
