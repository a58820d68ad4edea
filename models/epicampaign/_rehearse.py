"""`rehearse`: a plan, run person by person."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import casadi as ca
import numpy as np

import transcribe as tr

from ._chance import Rates, candidates_if_mixed, candidates_on_graph, run_mixed, run_on_graph
from ._degrees import degree_classes
from ._ends import Columns
from ._graph import Graph, graph_of
from ._levers import campaign_family, values_of
from ._mixing import membership
from ._network import network_sir, network_sis
from ._sir import sir
from ._sis import sis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CELLS = 400  # at least; the error of holding a rate on them falls with the square of their number
PER_CELL = 0.05  # candidates for each person
MAX_EVENTS = 2e9  # candidates in all runs, which take some minutes
MAX_ON_GRAPH = 5e7  # in one run, which are all held at once
MAX_EACH = 2e4  # for one person, which sets the number of cells
MAX_RUNS = 100_000
MAX_PEOPLE = 10**9
BRIEF = 3e7  # candidates, for a report that did not ask for a rehearsal, and for one that is scaled down
FEWEST = 20  # runs that are worth showing
SHOWN = 101  # times at which each run's reach is kept


@dataclass(frozen=True, eq=False, repr=False)
class Rehearsal:
    """`curves` holds each run's reach at the `times`, as a share of the `population`."""

    plan: tr.Solution
    population: int
    times: Any
    curves: Any
    scaled_from: tuple[int, int] | None = None  # the people and the runs, if a command asked for too many

    @property
    def reach(self) -> Any:
        """An array with the final reach of each run."""
        return self.curves[:, -1].copy()

    def plot(self, *, axes: Axes | None = None) -> Figure:
        """Draw the runs as a fan, and over it the reach that the plan promises."""
        if axes is None:
            import matplotlib.pyplot as plt

            axes = plt.subplots(figsize=(7.5, 3.8), layout="constrained")[1]
        for share, label, alpha in ((0.05, "9 in 10 runs", 0.2), (0.25, "half of the runs", 0.35)):
            low, high = np.quantile(self.curves, [share, 1 - share], axis=0)
            axes.fill_between(self.times, low, high, color="#0072B2", alpha=alpha, linewidth=0, label=label)
        axes.plot(self.times, self.curves.mean(axis=0), color="#0072B2", label="their mean")
        axes.plot(self.times, self.plan.outputs["reach"](self.times), "--", color="#D55E00", label="promised")
        axes.set(xlabel="time", ylabel="reach")
        axes.grid(alpha=0.25)
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
        figure: Figure = axes.figure.figure
        return figure

    def __repr__(self) -> str:
        is_few = len(self.curves) < FEWEST
        low, high = np.quantile(self.reach, [0, 1] if is_few else [0.05, 0.95])
        return (
            f"{len(self.curves):,} runs among {self.population:,} people reach {self.reach.mean():.3f} on "
            f"average, and {'all' if is_few else 'nine in ten'} from {low:.3f} to {high:.3f}. "
            f"The plan promises {self.plan.final['reach']:.3f}."
        )


class _Stage(NamedTuple):
    """A plan, and among whom it is run."""

    plan: tr.Solution
    graph: Graph | None
    suffixes: list[str]
    classes: Any
    each: float  # candidates for one person in one run


def rehearse(
    plan: tr.Solution,
    *,
    population: int | None = None,
    edges: Any = None,
    runs: int = 200,
    seed: int = 0,
    columns: Columns = None,
) -> Rehearsal:
    """Run a plan of `sis`, `sir` or their networks as the random process that its equations approximate.

    population: this many people, who all mix.
    edges, columns: instead, a graph, as for `network_sis`. A plan for a network needs one.
    runs, seed: the number of runs, and of their random numbers.
    """
    runs, seed = _whole("runs", runs, 1, MAX_RUNS), _whole("seed", seed, 0, 2**64)
    stage = _stage(plan, population, edges, columns)
    people = len(stage.graph.nodes) if stage.graph else _whole("population", population, 1, MAX_PEOPLE)
    if not _fits(stage, people, runs, MAX_EVENTS):
        raise tr.ProblemError(
            f"{_size(stage, people, runs, MAX_EVENTS)} Rehearse with fewer people or runs; chance matters "
            "less among more."
        )
    return _run(stage, people, runs, seed)


def for_commands(
    plan: tr.Solution, population: float | None, settings: Mapping[str, Any], runs: int | None
) -> Rehearsal:
    """The entry point for the command line and for reports. Without `runs`, as many as take a moment.

    Runs that were asked for are scaled down if they are too large. What is still too large is a SolveError.
    """
    edges = settings.get("edges")
    is_counted = edges is None and population != 1  # A population of 1 stands for shares.
    stage = _stage(plan, population if is_counted else None, edges, settings.get("columns"))
    people = len(stage.graph.nodes) if stage.graph else max(round(population or 1), 1)
    brief = int(np.clip(BRIEF / (people * stage.each + 1), FEWEST, MAX_RUNS))
    if runs is None:
        if not _fits(stage, people, FEWEST, BRIEF):
            raise tr.SolveError(f"It is too large to run unasked. {_size(stage, people, FEWEST, BRIEF)}")
        return _run(stage, people, min(brief, 200), 0)
    runs = _whole("runs", runs, 1, MAX_RUNS)
    if _fits(stage, people, runs, MAX_EVENTS):
        return _run(stage, people, runs, 0)
    # Fewer runs still show the same process, so they go first. A graph cannot lose people.
    count, crowd = min(runs, brief), people
    if stage.graph is None and people * stage.each * count > BRIEF:
        crowd = max(int(float(f"{BRIEF / (count * stage.each):.1e}")), 1)
    crowd = min(crowd, people, MAX_PEOPLE)
    if not _fits(stage, crowd, count, MAX_EVENTS):
        raise tr.SolveError(f"It is too large. {_size(stage, people, count, MAX_EVENTS)}")
    return replace(_run(stage, crowd, count, 0), scaled_from=(people, runs))


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not least <= float(value) <= most
        or value % 1
    ):
        raise tr.ProblemError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}.")
    return int(cast(float, value))


def _stage(plan: tr.Solution, population: Any, edges: Any, columns: Columns) -> _Stage:
    if not isinstance(plan, tr.Solution):
        raise tr.ProblemError(f"Expected a Solution, such as tr.solve(sir()), got {type(plan).__name__}.")
    if (population is None) == (edges is None):
        raise tr.ProblemError("A rehearsal needs either a population, or the edges of a graph.")
    graph = None if edges is None else graph_of(edges, columns)
    suffixes, classes = _classes(plan, graph)
    candidates = candidates_on_graph if graph else candidates_if_mixed
    each = float(candidates(_rates(plan, suffixes, _edges(plan, CELLS))).sum())
    return _Stage(plan, graph, suffixes, classes, each)


def _limit(stage: _Stage, runs: int, events: float) -> float:
    """Of the candidates in one run."""
    return min(events / runs, MAX_ON_GRAPH) if stage.graph else events / runs


def _fits(stage: _Stage, people: int, runs: int, events: float) -> bool:
    is_short = people * stage.each <= _limit(stage, runs, events)
    return is_short and stage.each <= MAX_EACH and people <= MAX_PEOPLE


def _size(stage: _Stage, people: int, runs: int, events: float) -> str:
    return (
        f"Each run would take {people * stage.each:.1e} events, and the limit for {runs:,} runs is "
        f"{_limit(stage, runs, events):.1e}, or {MAX_EACH:,.0f} for each person."
    )


def _run(stage: _Stage, people: int, count: int, seed: int) -> Rehearsal:
    plan, graph, suffixes, classes, each = stage
    t = _edges(plan, max(CELLS, math.ceil(each / PER_CELL)))
    rates, rng, x0 = _rates(plan, suffixes, t), np.random.default_rng(seed), plan.problem.initial
    i = np.array([x0.get(f"i{k}", 1 - x0.get("s", 0) - x0.get("r", 0)) for k in suffixes])
    s = np.array([x0.get(f"s{k}", 1 - own) for k, own in zip(suffixes, i, strict=True)])
    kept = np.unique(np.searchsorted(t, np.linspace(0, t[-1], SHOWN)).clip(max=len(t) - 1))
    if graph:
        curves = np.array(
            [run_on_graph(rates, graph, classes, (s[classes], i[classes]), rng)[kept] for _ in range(count)]
        )
    else:
        curves = run_mixed(rates, people, (s[0], i[0]), count, rng)[:, kept]
    return Rehearsal(plan, people, t[kept], curves)


def _classes(plan: tr.Solution, graph: Graph | None) -> tuple[list[str], Any]:
    """The endings of the names of the plan's classes, and the class of each node."""
    problem = plan.problem
    if any(
        _has_dynamics_of(problem, model())
        for model in ((campaign_family(plan).model,) if _is_in_money(problem) else (sis, sir))
    ):
        return [""], np.zeros(len(graph.nodes) if graph else 0, int)
    model: Any = {"network_sis": network_sis, "network_sir": network_sir}.get(problem.name)
    suffixes = [name[1:] for name in problem.states if name.startswith("i_")]
    if model is None or not suffixes:
        raise tr.ProblemError(
            f"Only plans of sis, sir, campaign and the networks can be rehearsed, not of {problem.name}."
        )
    if graph is None:
        raise tr.ProblemError("A plan for a network is rehearsed on a graph. Give its edges.")
    if suffixes[0] == "_g1":
        if not _has_dynamics_of(problem, model(edges=graph, groups=len(suffixes))):
            raise tr.ProblemError(
                "The plan's groups are those of another graph. Give the edges that it was made for."
            )
        return suffixes, membership(graph, len(suffixes))
    degrees, own = np.unique(graph.degrees), [float(each[1:].replace("_", ".")) for each in suffixes]
    merged = degree_classes(None, None, graph, len(suffixes))
    if [f"_{name}" for name in merged.names] == suffixes:  # Each class is a run of degrees with its share.
        below = np.cumsum(np.bincount(graph.degrees)[degrees]) / len(graph.nodes)
        return suffixes, np.searchsorted(np.cumsum(merged.shares), below - 1e-9)[
            np.searchsorted(degrees, graph.degrees)
        ]
    return suffixes, np.abs(graph.degrees[:, None] - np.array(own)).argmin(axis=1)


def _is_in_money(problem: tr.Problem) -> bool:
    return problem.name == "campaign" and bool(problem.channels)


def _has_dynamics_of(problem: tr.Problem, model: tr.Problem) -> bool:
    """At a random point. The goal and the start may differ."""
    if (problem.states, problem.controls) != (model.states, model.controls):
        return False
    derived, rng, found = [tr.conditions(each) for each in (problem, model)], np.random.default_rng(0), []
    point = {name: rng.uniform(0.1, 0.4) for each in derived for name in each.symbols}
    for each in derived:
        f = ca.gradient(
            each.hamiltonian, ca.vertcat(*(each.symbols[f"lambda_{name}"] for name in model.states))
        )
        found.append(
            ca.Function("f", list(each.symbols.values()), [f])(*(point[name] for name in each.symbols)).full()
        )
    return bool(np.allclose(found[0], found[1], rtol=1e-9, atol=0))


def _edges(plan: tr.Solution, cells: int) -> Any:
    return np.union1d(np.linspace(0, plan.problem.horizon, cells + 1), plan.knots)


def _rates(plan: tr.Solution, suffixes: list[str], edges: Any) -> Rates:
    nodes, weights = np.polynomial.legendre.leggauss(3)
    t, problem = edges[:-1] + np.outer((nodes + 1) / 2, np.diff(edges)), plan.problem

    def integral(values: Any) -> Any:
        return (weights / 2 @ values * np.diff(edges)).clip(0)

    def control(name: str) -> Any:
        return plan.controls[name](t) if name in plan.controls else 0 * t

    beta, gamma = (values_of(problem, name, t) for name in ("beta", "gamma"))
    if _is_in_money(problem):
        levers, forgets = campaign_family(plan).levers, "r" not in plan.states
        told, recruited = (
            sum(each.rate(t) for each in levers if each.is_referral == k) for k in (True, False)
        )
        telling, recruiting = [beta + told], [values_of(problem, "baseline", t) + recruited]
    else:
        forgets = f"u{suffixes[0]}" in plan.controls
        telling = [beta + control(f"u2{k}") for k in suffixes]
        recruiting = [control(f"u{k}" if forgets else f"u1{k}") for k in suffixes]
    return Rates(integral(np.array(telling)), integral(np.array(recruiting)), integral(gamma), forgets)
