"""All that the solve of one problem has found, and the answer that follows from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..accuracy import ErrorReport
from ..numerics import TIME_RAN_OUT, Piecewise, gauss, merge_times, times_at
from ..problem import with_densities
from ._candidates import Candidate, Promise, best_of, promise_of, unseen_beyond
from ._job import Job
from .estimate._attempt import Attempt, Stopped

CELL_ERROR = 1e-3  # of J: about what is lost by holding a control constant on cells
SAME_DECISION = 0.05  # of a free number's scale


@dataclass
class Pool:
    job: Job
    guess: Piecewise | None = None
    can_smooth: bool = False  # whether a smoothed problem follows, should IPOPT stall on kinks
    optima: list[Attempt] = field(default_factory=list)  # the distinct ones of the search, cheapest first
    failures: list[Stopped] = field(default_factory=list)  # of the starts
    reached: int = 0  # starts that led to an optimum
    latest: Attempt | None = None  # what the last start led to
    stalled: Attempt | None = None  # where the search was given up for a smoothed problem
    refined: dict[Attempt, Candidate] = field(default_factory=dict)  # by the optimum that each came from
    simulated: list[Candidate] = field(default_factory=list)
    untried: list[Piecewise] = field(default_factory=list)  # plans that are yet to be simulated
    has_tried_simple_plans: bool = False
    promises: list[Promise] = field(default_factory=list)
    untried_neighbours: Promise | None = None  # of a stepwise plan, until patterns are bred
    is_searched: bool = False  # whether the multistart has ended
    is_cut_short: bool = False  # by the time limit
    resolution: float = 0.0  # the least gain in J that the search could have seen
    relaxed: Candidate | None = None  # the optimum if levels could be mixed freely

    def add(self, outcome: Attempt | Stopped) -> None:
        """What came of a start."""
        self.latest = None if isinstance(outcome, Stopped) else outcome
        if isinstance(outcome, Stopped):
            self.failures.append(outcome)
            if outcome.attempt and not self.job.problem.form.free:  # Its controls may still be good.
                self.untried.append(outcome.attempt.u)
            return
        self.reached += 1
        if same := [other for other in self.optima if same_optimum(outcome, other)]:
            self.job.context.note(f"the optimum of start {same[0].origin} again")
        kept = min([*same, outcome], key=lambda each: each.cost + each.mesh_error)
        others = [other for other in self.optima if other not in same]
        self.optima = sorted([*others, kept], key=lambda each: each.cost)

    @property
    def best_optimum(self) -> Candidate | None:
        return best_of(self.refined.values()) if self.refined else None

    @property
    def incumbent(self) -> Candidate | None:
        """An optimum that is not refined may be an artefact of its mesh, so it is the last resort."""
        optima = list(self.refined.values()) or [
            Candidate.of(each, "it was not refined") for each in self.optima
        ]
        return best_of([*optima, *self.simulated]) if optima or self.simulated else None

    @property
    def bar(self) -> float:
        return best.bar if (best := self.incumbent) else math.inf

    def rivals(self) -> list[Attempt]:
        """The optima that are not yet refined, and could prove the best."""
        bar, errors = best.bar if (best := self.best_optimum) else math.inf, self.job.options.rival_errors
        waiting = [each for each in self.optima if each not in self.refined]
        return [
            each for each in waiting if not min(each.cost - errors * each.mesh_error, self._hope(each)) >= bar
        ]

    def _hope(self, coarse: Attempt) -> float:
        """It may gain what its controls lack, though hardly much more than the refined ones did."""
        gained = max([0, *(before.cost - after.cost for before, after in self.refined.items())])
        return coarse.cost - min(self.job.options.rival_gain * gained, coarse.error - coarse.mesh_error)

    def most_promising(self) -> Attempt | None:
        """The first optimum is refined whatever work is left."""
        if self.stalled or (self.refined and not self.job.context.has_work):
            return None
        return next(iter(self.rivals()), None)

    def answer(self) -> Candidate | None:
        """The incumbent. Whatever promised a better J, and was not confirmed, widens its error."""
        if (best := self.incumbent) is None or not best.is_feasible:
            return best
        allowed = self.job.options.allowed_error(best.cost)
        if (unseen := min(self.resolution, 0.99 * allowed) - best.error.total) > 0:
            best = replace(best, error=best.error._replace(search=unseen))
        for promise in sorted([*self.promises, *self._unconfirmed(best)], key=lambda each: each.cost):
            gap = best.cost - promise.cost
            if gap > max(allowed, promise.error) and gap + promise.error > best.error.total:
                part = {"relaxation" if promise.is_relaxed else "search": gap + promise.error}
                return replace(best, error=best.error + ErrorReport(**part), shortfall=promise.reason)
        return best

    def lowest(self, best: Candidate) -> float:
        """What an optimum that was missed could cost. No calendar beats the best mixture of its levels."""
        if self.relaxed and (bound := self.relaxed.cost - self.relaxed.error.total) <= best.cost:
            return bound
        return best.cost - max(abs(best.cost), self.job.screening.cost_size if self.job.is_screened else 0)

    def _unconfirmed(self, best: Candidate) -> list[Promise]:
        """Other optima that cost less but are less sure, and those for which no work was left."""
        options, promises = self.job.options, [self.untried_neighbours] if self.untried_neighbours else []
        for other in self.refined.values():
            is_same = best.attempt and other.attempt and same_optimum(other.attempt, best.attempt)
            if not is_same and other.violation < options.credible_violation:
                promises.append(promise_of(self.job, other.cost))
        costs = sorted(each.cost for each in self.refined.values() if each.is_feasible)
        if len(costs) >= options.rugged_optima and not best.is_accurate:
            promises.append(unseen_beyond(*costs[:2]))
        if self.is_cut_short and not self.is_searched:  # An optimum of any depth may have been missed.
            promises.append(Promise(self.lowest(best), TIME_RAN_OUT))
        credible = (each for each in self.rivals() if each.violation.max() < options.credible_violation)
        promises += [promise_of(self.job, self._hope(each)) for each in credible]
        return promises


def same_optimum(a: Attempt, b: Attempt) -> bool:
    """Whether their J agree, and each one's H is as high under the other's controls, within their errors."""
    if a.is_identical_to(b):
        return True
    within = a.mesh_error + b.mesh_error
    if a.layout.has_cells or b.layout.has_cells:
        within += CELL_ERROR * abs(a.cost)
    if free := a.job.problem.form.free:
        theirs = b.job.problem.form.free
        gaps = (abs(each - theirs[name]) / (each.scale or 1.0) for name, each in free.items())
        return abs(a.cost - b.cost) <= max(within, a.aim) and max(gaps) <= SAME_DECISION
    return abs(a.cost - b.cost) <= within and max(_loss(a, b), _loss(b, a)) <= max(within, a.aim)


def _loss(own: Attempt, other: Attempt) -> float:
    """|∫ H(own controls) - H(the other's) dt|, along its own path."""
    form, rule, knots = own.priced.form, gauss(4), merge_times(own.knots, other.knots)
    t = times_at(rule.nodes, knots)
    u = np.stack([with_densities(each.u, own.multipliers)(t) for each in (own, other)], axis=1)
    H = form.system.hamiltonian(u.shape[1:], [t], own.x(t), u, form.p_between(knots), own.lam(t))[0][0]
    return abs(float(rule.weights @ (H[0] - H[1]) @ np.diff(knots)))
