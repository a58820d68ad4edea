"""What a solve is asked for, and the numbers of its policy. None of them is the user's to tune."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from .._errors import DEFAULT_TOL
from ..problem import Steps
from .transcription._collocation import Collocation
from .transcription._scheme import Scheme


class Mechanism(Enum):
    """The parts of the solver that it can do without. `make ablation` measures what each is worth."""

    REFORMULATION = "Roots, bounds that vary and states that stay at zero are taken out"
    LOGARITHMS = "States that grow through decades are optimised in logarithms"
    DAMPED_DESCENT = "A start descends in damped steps before IPOPT takes over"
    RETRIES = "A start that fails is tried in other unknowns, and on a finer mesh"
    PERTURBATION = "The best of many optima is perturbed"
    SCAN = "Each local minimum of a scan of the free numbers gets a start, if it could win"
    DESCENTS = "The compiled search optimises the controls along that scan"
    NEIGHBOURHOOD = "Periods of a stepwise plan exchange their effort, and its bursts move their edges"
    BREEDING = "The compiled search breeds patterns of a stepwise plan's active periods"
    RESTART = "A simple plan that beats every optimum becomes a start"
    NEEDLES = "Controls move to a higher peak of H, where it has several"
    FLOORS = "A floor under a divisor is a bound of the NLP"
    DISCOUNT = "Damped descent finishes a heavily discounted plan"
    HIGHER_BARRIER = "A run that stalls on a finer mesh is repeated with a higher barrier"
    LOW_BARRIER = "IPOPT starts a fine mesh with a very low barrier"
    ARCS = "The arcs of linear controls are read, and their ends optimised"
    MISSING_ARCS = "An arc is opened where H would gain by a control's other bound"
    FENCES = "Close knots fence in each jump of a multiplier"
    PLAIN_REFINEMENT = "Where sharp refinement fails, low polynomials on cut intervals follow"
    RESTORATION = "A path constraint that is violated between the nodes is drawn in"
    CONVEXIFICATION = "A concave cost is convexified, and its optimum realised in pulses"
    EARLY_CONVEXIFICATION = "A cost that is plainly concave is convexified before any search"
    SMOOTHING = "Kinks on which IPOPT cannot settle are smoothed"


@dataclass(frozen=True)
class Options:
    scheme: Scheme = field(default_factory=Collocation)
    tol: float = DEFAULT_TOL
    steps: Steps = None
    ipopt: tuple[tuple[str, Any], ...] = ()  # the user's own options
    picks_degree: bool = True  # whether the user left the degree to the solver
    strict: bool = False  # whether missing the tolerance is an error, as it is once the user gives one
    effort: float = 1.0  # times the usual allowance of work
    is_searched: bool = False  # whether the guess lies in the best basin, as another search has found
    without: frozenset[Mechanism] = frozenset()

    # Work is the KKT matrix's nonzeros times its factorisations, so that it does not depend on the clock.
    allowance: float = 48e6  # about ten seconds' worth
    overhead: int = 1500  # nonzeros: what any factorisation costs, however small
    least_factorisations: int = 1200  # on its first mesh, which is the allowance of a large problem
    overtime: float = 5.0  # seconds past a time limit, for the simulation of a plan to return

    # Shares of the allowance.
    first_start_share: float = 0.33  # for the starts until one has reached an optimum
    search_share: float = 0.12  # after which a search that has an optimum makes no further start
    dear_share: float = 0.05  # after which one start fewer must agree
    perturbation_share: float = 0.17  # since the last perturbation that gained
    most_perturbation_share: float = 0.4  # and likewise for the starts from a scan
    refinement_share: float = 0.28  # for one optimum

    # The search.
    agreeing_starts: int = 3  # which must reach one optimum for the search to end
    sure_trials: int = 5  # values of the free numbers that get a start, however poor they look
    most_starts: int = 8  # once some have failed or disagreed
    tries: int = 3  # runs of IPOPT that may fail from one start, while there is no optimum
    stalls: int = 2  # such runs, after which kinks in the equations are blamed
    coarse_meshes: int = 8  # for one start
    trusted_error: float = 1e-2  # of J: with a larger one, an optimum may be an artefact of its mesh
    needle_rounds: int = 8  # of moves to a higher peak of H, on one mesh
    rugged_optima: int = 3  # from so many on, more are likely
    exchange_rounds: int = 5  # of a neighbourhood search, each followed by the optimiser
    rival_errors: float = 10  # a coarse optimum within so many of its errors of the best is refined too
    rival_gain: float = 1.5  # times the most that refining has gained: what an unrefined rival might

    # Levels.
    calendar_searches: int = 4
    agreeing_searches: int = 2  # of those, which must reach the best calendar
    calendar_polishes: int = 8  # runs of the optimiser after each
    calendar_rounds: int = 12  # of single changes to the best
    most_switches: int = 24  # of a plan that has no limit of its own

    # The refinement. Its shares are of `refinement_share`.
    most_meshes: int = 30
    patience: int = 3  # meshes that do not halve the error, before a form of the controls is given up
    sharp_share: float = 0.4  # for the first form, before the plain one gets the rest
    plain_share: float = 0.35  # which the plain form gets in any case
    extra_share: float = 0.6  # for as long as each mesh helps greatly
    early_share: float = 0.15  # before which the pace of a refinement says too little
    great_help: float = 30  # the factor by which such a mesh divides the error
    adequate: float = 1e-4  # of J: a rough plan with less error is refined only if the tolerance is in reach

    # Violations of constraints, as shares of their size.
    feasible_violation: float = 1e-4  # a plan with a larger one is no answer at any accuracy
    credible_violation: float = 1e-2  # with a smaller one, an optimum still says what J can be reached
    unpriced_violation: float = 1e-10  # for a simulated plan, which has no multiplier to charge it by
    between_nodes: float = 50  # times the tolerance, for an accurate plan

    def uses(self, mechanism: Mechanism) -> bool:
        """Ask only where the mechanism would act, so that an ablation knows which problems to solve again."""
        return mechanism not in self.without

    def is_feasible(self, violation: float) -> bool:
        return violation <= max(self.feasible_violation, self.accurate_violation)

    @property
    def accurate_violation(self) -> float:
        return self.between_nodes * max(self.tol, 1e-10)  # Rounding allows no less.

    def allowed_error(self, cost: float) -> float:
        return self.tol * max(1.0, abs(cost))
