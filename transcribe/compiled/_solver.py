"""The compiled local solve: from a start, through Newton's method and new meshes, to the error test."""

from __future__ import annotations

import math

import casadi as ca

from ..numerics import DEGREE, MANY, Compiled, Index
from ..problem import System, per_system
from ._cold import simulate
from ._judge import Verdict, judge
from ._lane import Kind, Lane
from ._meshes import Former, Pieces, find_junctions, hold_levels, keep_mesh, new_mesh, read_pieces, values_in
from ._newton import Control, iterate
from ._scenarios import Scenarios

LARGEST = 40  # states and levels, beyond which IPOPT's sparse band is the faster in any case
LOOSER = 20  # times the final error, which will do for finding the junctions


def break_even(scenarios: Scenarios) -> float:
    """How many solves by IPOPT take as long as compiling. The code grows with the cube of the states."""
    system = scenarios.system
    size = system.nx + system.nu * (scenarios.steps is not None)
    return 12 + size**3 / 40 if size <= LARGEST else math.inf


@per_system
def solver(system: System, kind: Kind) -> Compiled:
    """Each *round* runs Newton's method, and the next one has its knots on the junctions that it found.

    The sizes are the `intervals` wanted, the `given` ones of the start, the `most` of those two, the `pieces`
    between required times, and the `rounds`. The arguments and results are declared below.
    """
    lane = Lane(system, kind)
    code, n, nx, nu, m = lane.code, lane.n, lane.nx, lane.nu, lane.m
    given, most, count, rounds = map(code.size, ("given", "most", "pieces", "rounds"))
    elements, lines = (2 * nx + nu) * DEGREE, len(kind.tabulated)
    pieces = Pieces(
        code.local(1, count + 1), code.argument("period", 1, count), code.argument("lines", lines, count)
    )
    former = Former(code.local(1, most + 1), *(code.local(width, most) for width in (elements, 1, 1)))
    control = Control(*(code.local(1) for _ in Control._fields))
    is_cold, is_moved, rounds_left = (code.local(1) for _ in range(3))
    settings = code.argument(
        "settings", 4
    )  # the error to leave, the steps allowed, the damping, and a new mesh
    kinked = code.result("kinked", 1, n)

    ends = code.argument("ends", 1, count + 1)
    with code.each(count + 1) as r:
        pieces.ends[r] = ends[r]
    lane.horizon.value, lane.numbers.value = ends[count], code.argument("p", system.p.numel()).value
    for cells, value in zip(lane.fixed, lane.functions.constants.call([lane.numbers.value]), strict=True):
        cells.value = value
    lane.prices.value = code.argument("start_prices", m).value
    _, control.steps_left.value, control.damping.value, is_moved.value = ca.vertsplit(settings.value)
    is_cold.value, rounds_left.value = control.damping.value > 0, -1
    with code.each(rounds):
        rounds_left.value += 1
    _load(lane, former, given)

    with code.each(rounds):
        with code.when(is_moved.value):
            new_mesh(lane, former, pieces)
        with code.when(ca.logic_not(is_moved.value)):
            keep_mesh(lane, former)
        if kind.stepwise or lines:
            read_pieces(lane, pieces)
        if kind.stepwise:
            hold_levels(lane)
        with code.when(is_cold.value):
            simulate(lane, code.argument("levels", nu), code.argument("window", 2))
        control.within.value = settings.value[0] * ca.if_else(rounds_left.value, LOOSER, 1)
        iterate(lane, control)
        _clear(lane, former)
        if not kind.stepwise and nu <= MANY:
            find_junctions(lane, former.junctions, kinked)
        else:
            with code.each(n) as k:
                kinked[k] = 0
        code.leave_unless(rounds_left.value)
        is_cold.value, is_moved.value, rounds_left.value = 0, 1, rounds_left.value - 1
        with code.each(n) as k:
            former.knots[k + 1], former.values[k], former.density[k] = (
                lane.knots[k + 1],
                values_in(lane, k),
                1,
            )

    _store(lane, former)
    code.result("is_minimum", 1).value = control.is_minimum.value
    code.result("steps_left", 1).value = control.steps_left.value
    code.result("prices", m).value = lane.prices.value
    widths = 1, 1, 1, 1, 1, len(system.equations.outputs) + m, 2 * nx + nu
    entries = [n if name in ("interval_error", "path_error") else 1 for name in Verdict._fields]
    judge(lane, Verdict(*map(code.result, Verdict._fields, widths, entries)))
    return code.compiled()


def _clear(lane: Lane, former: Former) -> None:
    former.knots[0] = 0
    with lane.code.each(former.density.entries) as k:
        former.knots[k + 1] = former.junctions[k] = lane.horizon.value
        former.density[k] = 0


def _load(lane: Lane, former: Former, given: Index) -> None:
    """The start, with its mesh stretched to the horizon."""
    code = lane.code
    knots, density = code.argument("start_knots", 1, given + 1), code.argument("density", 1, given)
    z, u = (
        code.argument("start_z", 2 * lane.nx * DEGREE, given),
        code.argument("start_u", lane.nu * DEGREE, given),
    )
    junctions = code.argument("start_junctions", 1, given)  # as shares of the horizon
    _clear(lane, former)
    with code.each(given) as k:
        T = lane.horizon.value
        former.knots[k + 1] = ca.if_else(knots[given] == T, knots[k + 1], knots[k + 1] / knots[given] * T)
        former.values[k] = ca.vertcat(z[k], u[k])
        former.density[k], former.junctions[k] = density[k], junctions[k] * T


def _store(lane: Lane, former: Former) -> None:
    code, n = lane.code, lane.n
    knots, junctions = code.result("knots", 1, n + 1), code.result("junctions", 1, n)
    z, u = code.result("z", 2 * lane.nx * DEGREE, n), code.result("u", lane.nu * DEGREE, n)
    knots[0] = 0
    with code.each(n) as k:
        knots[k + 1], junctions[k] = lane.knots[k + 1], former.junctions[k] / lane.horizon.value
        z[k], u[k] = ca.horzsplit(values_in(lane, k), [0, 2 * lane.nx, 2 * lane.nx + lane.nu])
