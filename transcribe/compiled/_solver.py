"""The compiled local solve: from a start, through Newton's method and new meshes, to the error test."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from ..numerics import DEGREE, MANY, Cells, Compiled, Index, Routine
from ..problem import System, per_system
from ._judge import Verdict, judge
from ._lagrangian import constants_of
from ._lane import Kind, Lane
from ._meshes import Former, Pieces, find_junctions, hold_levels, keep_mesh, new_mesh, read_pieces, values_in
from ._newton import Control, iterate

LOOSER = 2000  # times the final error, which will do for a first look at the junctions
ROUNDS = 4  # Junctions converge quadratically, and a lane that still moves them holds up the others.


class Settings(NamedTuple):
    """The same in every lane of a call."""

    within: Cells  # the error that Newton's method may leave
    kink: Cells  # the error in a control, as a share, for which a knot moves onto its junction
    steps: Cells  # that are allowed
    is_moved: Cells  # whether the start needs a new mesh


@per_system
def solver(system: System, kind: Kind) -> Compiled:
    """Each *round* runs Newton's method, and the next one has its knots on the junctions that it found.

    The sizes are the `intervals` wanted, the `given` ones of the start, the `most` of those two, and the
    `pieces` between required times. The arguments and results are declared where they are used.
    """
    lane = Lane(system, kind)
    code, n, has_junctions = lane.code, lane.n, not kind.stepwise and lane.nu <= MANY
    given, most, count = map(code.size, ("given", "most", "pieces"))
    settings = Settings(*(_local(code, name) for name in Settings._fields))
    pieces, former = _load_numbers(lane, count), _load_start(lane, given, most)
    control = Control(code.local(1), code.local(1), settings.steps, code.local(1), code.local(1))
    is_moved, rounds, kinked = settings.is_moved, code.local(1), code.result("kinked", 1, n)
    control.is_active.value, control.is_minimum.value, rounds.value = 1, 0, 0
    control.is_stale.value = 1
    with code.when(ca.logic_not(is_moved.value)):
        keep_mesh(lane, former)
    with code.each(n) as k:
        kinked[k] = 0

    # A barrier starts afresh in each round, so there the junctions wait for the next mesh.
    has_rounds = has_junctions and not lane.paths
    (is_first_look := code.local(1)).value = is_moved.value * has_rounds
    with code.each(ROUNDS if has_rounds else 1):
        with code.when(is_moved.value):
            new_mesh(lane, former, pieces, is_moved)
        if kind.stepwise or kind.tabulated or lane.held:
            read_pieces(lane, pieces)
        if kind.stepwise:
            hold_levels(lane)
        control.within.value = settings.within.value * ca.if_else(is_first_look.value, LOOSER, 1)
        iterate(lane, control)
        _clear(lane, former)
        if has_junctions:
            find_junctions(lane, former.junctions, kinked, settings.kink)
        rounds.value, is_moved.value = rounds.value + 1, 0
        with code.each(n) as k:
            is_moved.value = ca.logic_or(is_moved.value, kinked[k])
        may_go_on = control.is_minimum.value * (rounds.value < ROUNDS) * (control.steps_left.value > 0)
        is_moved.value *= may_go_on
        control.is_active.value = ca.logic_or(is_moved.value, may_go_on * is_first_look.value)
        is_first_look.value = 0
        code.leave_unless(control.is_active.value)
        with code.each(n) as k:
            former.knots[k + 1], former.values[k] = lane.knots[k + 1], values_in(lane, k)
            former.density[k] = 1

    _store(lane, former, control)
    widths = {"outputs": len(system.equations.outputs) + lane.m, "signature": 2 * lane.nx + lane.nu}
    entries = dict.fromkeys(("breach", "interval_error", "path_error"), n)
    results = (code.result(name, widths.get(name, 1), entries.get(name, 1)) for name in Verdict._fields)
    judge(lane, Verdict(*results))
    return code.compiled()


def _local(code: Routine, name: str) -> Cells:
    """A number that is given, and may be changed."""
    cells = code.local(1)
    cells.value = code.argument(name, 1).value
    return cells


def _load_numbers(lane: Lane, count: Index) -> Pieces:
    code, lines = lane.code, len(lane.kind.tabulated)
    given, ends = code.argument("ends", 1, count + 1), code.local(1, count + 1)
    with code.each(count + 1) as r:
        ends[r] = given[r]
    lane.horizon.value, lane.numbers.value = ends[count], code.argument("p", lane.numbers.width).value
    for cells, value in zip(lane.fixed, constants_of(lane.system).call([lane.numbers.value]), strict=True):
        cells.value = value
    widths = {"period": 1, "lines": lines, "levels": len(lane.held)}
    return Pieces(ends, *(code.argument(name, width, count) for name, width in widths.items()))


def _clear(lane: Lane, former: Former) -> None:
    former.knots[0] = 0
    with lane.code.each(former.density.entries) as k:
        former.knots[k + 1] = former.junctions[k] = lane.horizon.value
        former.density[k] = 0


def _load_start(lane: Lane, given: Index, most: Index) -> Former:
    """The start, with its mesh stretched to the horizon."""
    code, elements = lane.code, (2 * lane.nx + lane.nu) * DEGREE
    former = Former(code.local(1, most + 1), *(code.local(width, most) for width in (elements, 1, 1)))
    lane.prices.value = code.argument("start_prices", lane.m).value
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
    return former


def _store(lane: Lane, former: Former, control: Control) -> None:
    code, n = lane.code, lane.n
    code.result("is_minimum", 1).value = control.is_minimum.value
    code.result("prices", lane.m).value = lane.prices.value
    knots, junctions = code.result("knots", 1, n + 1), code.result("junctions", 1, n)
    z, u = code.result("z", 2 * lane.nx * DEGREE, n), code.result("u", lane.nu * DEGREE, n)
    mu = code.result("mu", len(lane.paths) * DEGREE, n)
    knots[0] = 0
    with code.each(n) as k:
        knots[k + 1], junctions[k] = lane.knots[k + 1], former.junctions[k] / lane.horizon.value
        z[k], u[k] = ca.horzsplit(values_in(lane, k), [0, 2 * lane.nx, 2 * lane.nx + lane.nu])
        mu[k] = lane.by_path(lane.nodes(lane.mu, k)).T
