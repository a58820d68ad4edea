"""A rough local optimum from any plan, by the differential dynamic programming of Jacobson and Mayne.

The states are always simulated, so they need no scaling. J only falls, so a start tends to stay in its basin.
"""

from __future__ import annotations

import casadi as ca

from .._types import Expr
from ..numerics import Cells, Compiled, Index
from ..problem import System, per_system
from ._algebra import FLAT, clip, largest, packed, where
from ._lagrangian import constants_of
from ._lane import Kind
from ._rough import ALONG_A_PATH, Descent, pace_of

MOST_SWEEPS = 300
TRIES, SHORTER = 4, 0.3  # steps of a line search, and the factor from each to the next
STRIDE = 2.0  # the most that a step's width times the pace of the states may be
KEPT = 2e-3  # the share by which a constraint may be missed
HARDENING, HARDEST = 4.0, 1e6  # of the penalty
DOUBLINGS = (0, 2, 5)  # A control's moments in the Chebyshev polynomials of these degrees, as powers of 2.


@per_system
def descent(system: System, kind: Kind) -> Compiled:
    """The size is the number of `steps`. The arguments and results are declared where they are used."""
    run = Descent(system, kind)
    code, at = run.code, run.at
    _load(run)
    going, is_fresh, sweeps, damping, penalty, miss, longest = (code.local(1) for _ in range(7))
    gain, stride, allowed = code.local(1), code.result("stride", 1), code.argument("sweeps", 1)
    least, start_means = code.argument("least_size", 1), code.result("start_means", run.nx)
    costates, span = code.result("lam", run.nx, run.n + 1), code.argument("span", run.nu)
    rest, goal = code.argument("rest", 1), code.argument("goal", 1)
    damping.value = code.argument("damping", 1).value
    going.value = is_fresh.value = run.rho.value = 1
    sweeps.value, stride.value, penalty.value, miss.value = (
        0,
        0,
        code.argument("penalty", 1).value,
        where(allowed.value > 1, ca.inf),
    )

    with code.each(MOST_SWEEPS):
        _line_search(run, going, is_fresh, damping)
        with code.when(sweeps.value == 0):
            start_means.value = _means(run).value[: run.nx]
        going.value *= ca.logic_not(at.sums.value[0] <= goal.value)
        code.leave_unless(allowed.value * going.value)
        size = ca.fmax(at.sums.value[1], least.value) + FLAT
        (stiffness := code.local(run.nu)).value = damping.value * size / (span.value**2 * run.knots[run.n])
        _sweep(run, stiffness, gain, longest, costates)
        stride.value = ca.fmax(stride.value, where(going.value, longest.value))
        (rests := code.local(1)).value = going.value * ca.logic_or(
            gain.value * ca.fmax(1, 10 * damping.value)
            <= rest.value * ca.fmax(at.sums.value[1], least.value),
            damping.value > 1e7,
        )
        is_fresh.value = 0
        if run.m:
            with code.when(ca.logic_or(rests.value, sweeps.value == 0)):
                _reprice(run, rests, is_fresh, sweeps, penalty, miss, least, damping)
        sweeps.value += 1
        is_sound = ca.logic_and(at.sums.value[0] < ca.inf, stride.value <= STRIDE)
        going.value *= is_sound * (sweeps.value < allowed.value) * ca.logic_not(rests.value)
        code.leave_unless(going.value)

    _store(run)
    code.result("miss", 1).value = miss.value if run.m else 0
    return code.compiled()


def _load(run: Descent) -> None:
    code, n = run.code, run.n
    run.numbers.value = code.argument("p", run.numbers.width).value
    for cells, value in zip(run.fixed, constants_of(run.system).call([run.numbers.value]), strict=True):
        cells.value = value
    floor, ceiling, size = (
        run.fixed.floor.value,
        run.fixed.ceiling.value,
        code.argument("g_size", run.m).value,
    )
    origin = ca.if_else(ceiling < ca.inf, ceiling, where(floor > -ca.inf, floor))
    for j, value in enumerate([origin, 1 / size, *(ca.asinh((g - origin) / size) for g in (floor, ceiling))]):
        run.gauges[j] = value
    knots, plan = code.argument("knots", 1, n + 1), code.argument("plan", run.nu, n)
    run.knots[0], run.prices.value = 0, 0
    with code.each(n) as k:
        run.knots[k + 1], run.at.u[k], run.mu[k] = knots[k + 1], plan[k], 0


def _line_search(run: Descent, going: Cells, is_fresh: Cells, damping: Cells) -> None:
    """Shorter steps are tried until the merit falls. A fresh plan is simulated as it is."""
    code, at, trial = run.code, run.at, run.trial
    step, is_open, is_taken = code.local(1), code.local(1), code.local(1)
    step.value, is_open.value = 1 - is_fresh.value, going.value
    with code.each(TRIES):
        _simulate(run, step)
        is_taken.value = is_open.value * ca.logic_or(is_fresh.value, trial.sums.value[0] < at.sums.value[0])
        with code.when(is_taken.value):
            at.y[0], at.sums.value = trial.y[0], ca.if_else(is_taken.value, trial.sums.value, at.sums.value)
            with code.each(run.n) as k:
                at.y[k + 1] = ca.if_else(is_taken.value, trial.y[k + 1], at.y[k + 1])
                at.u[k] = ca.if_else(is_taken.value, trial.u[k], at.u[k])
        is_open.value -= is_taken.value
        step.value *= ca.if_else(is_open.value, SHORTER, 1)
        code.leave_unless(is_open.value)
    factor = ca.if_else(is_open.value, 10, ca.if_else(step.value == 1, 1 / 4, 1.5))
    damping.value = ca.fmax(damping.value * ca.if_else(going.value > is_fresh.value, factor, 1), 1e-6)


def _simulate(run: Descent, step: Cells) -> None:
    code, at, trial, level = run.code, run.at, run.trial, run.code.local(run.nu)
    trial.y[0], trial.sums.value = packed(run.fixed.x0.value, ca.SX(run.ny - run.nx, 1)), 0
    with code.each(run.n) as k:
        changes, u = packed(step.value, trial.y[k] - at.y[k]), at.u[k]
        for c, law in enumerate(run.laws):
            wanted = u[c] + where(step.value, ca.dot(law[k], changes))
            u[c] = clip(wanted, run.fixed.lower.value[c], run.fixed.upper.value[c])
            changes = packed(changes, u[c] - at.u[k][c])
        if run.kind.stepwise:
            level.value = u = ca.if_else(run.opens[k], u, level.value)
        y, cost = ca.vertsplit(run.advanced(k, trial.y[k], u), [0, run.ny, run.ny + 1])
        trial.y[k + 1], trial.u[k] = y, u
        trial.sums.value += packed(cost + run.path_penalty(k, y, u), ca.fabs(cost))
    y, u = trial.y[run.n], trial.u[run.n - 1]
    phi = run.values(run.n - 1, y, u)[0]
    trial.sums.value += packed(phi + run.final_penalty(y, u), ca.fabs(phi))


def _sweep(run: Descent, stiffness: Cells, gain: Cells, stride: Cells, costates: Cells) -> None:
    """The value function's slope v and curvature V in z run backward, and leave each control's law."""
    code, at, nx, ny, nu = run.code, run.at, run.nx, run.ny, run.nu
    kept = ny + nu * run.kind.stepwise  # Within a period, the levels are states too.
    slope, curvature, duration = code.local(kept), code.local(kept * (kept + 1) // 2), code.local(1)

    def keep(v: Expr, V: Expr) -> None:
        slope.value, curvature.value = v[:kept], ca.vertcat(*ca.triu(ca.densify(V[:kept, :kept])).nonzeros())

    y, u = at.y[run.n], at.u[run.n - 1]
    final = run.values(run.n - 1, run.y, run.u)[0] + run.final_penalty(run.y, run.u)
    V, v = run.derivatives(final, y, u)
    keep(v, V)
    gain.value, stride.value, duration.value, costates[run.n] = 0, 0, 0, -v[:nx]
    with code.each(run.n, backwards=True) as k:
        y, u, after, h = at.y[k], at.u[k], at.y[k + 1], run.width(k)
        V, v = run.derivatives(run.path_penalty(k, run.y, run.u), after, u)
        v[:kept] += slope.value
        V[:kept, :kept] += ca.triu2symm(ca.SX(ca.Sparsity.upper(kept), curvature.value))
        F = ca.jacobian(run.advanced(k, y, u), packed(y, u))
        G = ca.vertcat(F[:ny, :], ca.horzcat(ca.SX(nu, ny), ca.SX.eye(nu)))
        q = G.T @ v + F[ny, :].T
        # The equations' own curvature is taken at the middle of the step, and shared between its ends.
        H = ca.dot(packed((v[:ny] + q[:ny]) / 2, 1), run.rates(k, 0.5, run.y, run.u))
        W = h / 2 * run.derivatives(H, (y + after) / 2, u)[0]
        Q = ca.triu2symm(ca.triu(G.T @ ((V + W) @ G) + W))
        costates[k], duration.value = -q[:nx], duration.value + h
        stride.value = ca.fmax(stride.value, h * pace_of(run.rates(k, 0, y, u)[:ny], y))
        chosen, Chosen, gained = _choose(run, k, q, Q, stiffness.value * duration.value)
        opens = run.opens[k] if run.kind.stepwise else 1
        keep(ca.if_else(opens, chosen, q), ca.if_else(opens, Chosen, Q))
        gain.value, duration.value = gain.value + where(opens, gained), where(1 - opens, duration.value)


def _choose(run: Descent, k: Index, q: Expr, Q: Expr, stiffness: Expr) -> tuple[Expr, Expr, Expr]:
    """Each control in turn, from the last, minimises the parabola within its bounds, given those before it.

    Returns what is left of the parabola, and the gain.
    """
    u, gain, size = run.at.u[k], 0, q.numel()
    for c in reversed(range(run.nu)):
        j, room = run.ny + c, [bound.value[c] - u[c] for bound in (run.fixed.lower, run.fixed.upper)]
        pivot = ca.fabs(Q[j, j]) + stiffness[c] + FLAT
        wanted = -q[j] * (inverse := 1 / pivot)
        step, is_free = clip(wanted, *room), ca.logic_and(room[0] < wanted, wanted < room[1])
        gains = -where(is_free, inverse) * Q[:j, j]
        run.laws[c][k], gain = packed(step, gains), gain - step * (q[j] + pivot * step / 2)
        q, Q = q[:j] + step * Q[:j, j], ca.triu2symm(ca.triu(Q[:j, :j] + gains @ Q[j, :j]))
    rest = size - run.ny
    return packed(q, ca.SX(rest, 1)), ca.diagcat(Q, ca.SX(rest, rest)), gain


def _reprice(
    run: Descent,
    rests: Cells,
    is_fresh: Cells,
    sweeps: Cells,
    penalty: Cells,
    miss: Cells,
    least: Cells,
    damping: Cells,
) -> None:
    """A descent that rests with its constraints missed goes on, with the multipliers that they imply.

    The first sweep only tells the size of J, which sets the penalty.
    """
    code, at, worst = run.code, run.at, run.code.local(1)

    def implied(k: Index) -> Expr:
        values = run.values(k, at.y[k + 1], at.u[k])[1]
        return run.multipliers(run.paths, values, run.mu[k], ALONG_A_PATH * run.rho.value)

    def at_horizon() -> Expr:
        values = run.values(run.n - 1, at.y[run.n], at.u[run.n - 1])[1]
        return run.multipliers(run.ends, values, run.prices.value, run.rho.value)

    rests.value *= sweeps.value > 0
    worst.value = largest(ca.fabs(at_horizon() - run.prices.value))
    with code.each(run.n) as k:
        worst.value = ca.fmax(worst.value, largest(ca.fabs(implied(k) - run.mu[k])) / ALONG_A_PATH)
    found = worst.value / run.rho.value
    is_fresh.value = rests.value * (found > KEPT) * (penalty.value < HARDEST)
    penalty.value *= ca.if_else(is_fresh.value * (found > miss.value / HARDENING), HARDENING, 1)
    miss.value, rests.value = ca.if_else(rests.value, found, miss.value), rests.value - is_fresh.value
    run.prices.value = ca.if_else(is_fresh.value, at_horizon(), run.prices.value)
    with code.each(run.n) as k:
        run.mu[k] = ca.if_else(is_fresh.value, implied(k), run.mu[k])
    is_fresh.value = ca.logic_or(is_fresh.value, sweeps.value == 0)
    rho = penalty.value * ca.fmax(at.sums.value[1], least.value) + FLAT
    run.rho.value = ca.if_else(is_fresh.value, rho, run.rho.value)
    damping.value = ca.if_else(is_fresh.value * sweeps.value, ca.fmin(damping.value, 1), damping.value)


def _means(run: Descent) -> Cells:
    """Of the states and the controls, and then the controls' moments."""
    at, means = run.at, run.code.local(run.nx + run.nu * (1 + len(DOUBLINGS)))
    means.value = 0
    with run.code.each(run.n) as k:
        T, x = run.knots[run.n], (at.y[k] + at.y[k + 1])[: run.nx] / 2
        waves = [(run.knots[k] + run.knots[k + 1]) / T - 1]
        for _ in range(max(DOUBLINGS)):
            waves.append(2 * waves[-1] ** 2 - 1)
        means.value += run.width(k) / T * packed(x, at.u[k], *(waves[j] * at.u[k] for j in DOUBLINGS))
    return means


def _store(run: Descent) -> None:
    code, at, n, nx = run.code, run.at, run.n, run.nx
    means = _means(run)
    code.result("signature", nx + means.width).value = packed(at.y[n][:nx], means.value)
    code.result("cost", 1).value, code.result("size", 1).value = ca.vertsplit(at.sums.value)
    values, prices = run.values(n - 1, at.y[n], at.u[n - 1])[1], ca.SX(run.m, 1)
    origin, scale = (run.gauges[j][run.ends, :] for j in range(2))
    slope = scale / ca.sqrt(1 + ((values[run.ends, :] - origin) * scale) ** 2)
    prices[run.ends, :] = slope * run.multipliers(run.ends, values, run.prices.value, run.rho.value)
    code.result("prices", run.m).value = prices
    x, u = code.result("x", nx, n + 1), code.result("u", run.nu, n)
    lowest, highest = code.result("lowest", run.m), code.result("highest", run.m)
    x[0], lowest.value, highest.value = at.y[0][:nx], values, values
    with code.each(n) as k:
        x[k + 1], u[k] = at.y[k + 1][:nx], at.u[k]
        values = ca.if_else(
            ca.DM([j in run.paths for j in range(run.m)]),
            run.values(k, at.y[k + 1], at.u[k])[1],
            lowest.value,
        )
        lowest.value, highest.value = ca.fmin(lowest.value, values), ca.fmax(highest.value, values)
