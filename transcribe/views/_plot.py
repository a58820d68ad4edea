"""The plot of a solution."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ProblemError, SolveError, unknown_name
from .._types import Array
from ..problem import Problem, limited_curves, scenario_copies
from ..solution import Audience, Solution, chosen_times, counted_along, idle_name, simulate
from ._style import FAINT, GREY, finish, panels, styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

APART = 15  # times smaller than a panel's largest curve, a curve gets another panel
SHARES_APART = 200  # Shares of one population are read against each other.
MOST_PANELS = 3  # for the states, and again for the controls
TITLE = 45  # characters of a model's name
NOISE = 1e-6  # of its cap: a smaller control that changes neither J nor a state is drawn as zero
UNSEEN = 1e-4  # of a state's size: a change that no plot shows
FAR = 8  # times the controls, beyond which a cap is not drawn


def plot_solution(
    solution: Solution, axes: Sequence[Axes] | None, states: Iterable[str] | None = None
) -> Figure:
    problem, t = solution.problem, solution.trajectory.times(401)
    style = styles(problem, _shown(problem, states))
    runs = _runs(solution)
    paths = [{name: own[name](t) for name in style} for own in ({**r.states, **r.outputs} for r in runs)]
    sizes = {name: max(float(np.abs(path[name]).max()) for path in paths) for name in style}
    planned = {name: float(np.abs(path).max()) for name, path in paths[0].items()}
    apart = SHARES_APART if max(sizes.values()) < 1.001 else APART
    u = _controls(t, *runs)
    reaches = _control_sizes(problem, u)
    layout = _layout(_state_bands(problem, sizes, planned, apart), _bands(problem, reaches, APART), axes)
    figure, found = panels(axes, len(layout))
    for ax, bands in zip(found, layout, strict=True):
        names = list(itertools.chain(*bands))
        if is_state := names[0] in style:
            _plot_states(ax, solution, t, style, names, paths)
        else:
            _plot_controls(ax, problem, t, u, names)
        if len(bands) > 1:
            _share_scale(ax, bands[-1], planned | reaches)
        elif is_state and (states is not None or ax is not found[0]):
            is_limited = not limited_curves(problem).keys().isdisjoint(names)
            _keep_plan_in_view(ax, names, paths[0], sizes, FAR if is_limited else apart)
        finish(ax, "" if axes is None and ax is not found[-1] else "time", "state" if is_state else "control")
        if axes is None and solution.audience:
            _for_audience(ax, solution.audience, solution, names)
    found[0].set_title(_title(solution), parse_math=False)
    return figure


def _runs(solution: Solution) -> list[Solution]:
    """The plan, and then no campaign if that can be run."""
    runs = [solution]
    if solution.problem.controls:
        with contextlib.suppress(SolveError):  # With no control, some systems blow up.
            runs.append(simulate(solution.problem))
    return runs


def _controls(t: Array, plan: Solution, idle: Solution | None = None) -> Array:
    """Where the best plan is to do nothing, the optimiser leaves rounding, which would fill the panel."""
    x, u = plan.trajectory.x(t), plan.trajectory.u(t)
    if idle is None or abs(plan.cost - idle.cost) > plan.error + idle.error:
        return u
    if (np.abs(x - idle.trajectory.x(t)).max(axis=1) > UNSEEN * np.abs(x).max(axis=1)).any():
        return u
    caps = np.nan_to_num(np.abs(plan.problem.form.extent), posinf=0).max(axis=0)
    return np.where(np.abs(u).max(axis=1, keepdims=True) < NOISE * caps[:, None], 0.0, u)


def _state_bands(
    problem: Problem, sizes: Mapping[str, float], planned: Mapping[str, float], apart: float
) -> list[list[str]]:
    """A good plan keeps the infected far below where they would be without it, so both sizes count."""
    bands = [
        part
        for band in _bands(problem, sizes, apart)
        for part in _bands(problem, {name: planned[name] for name in band}, apart)
    ]
    if len(bands) > MOST_PANELS:
        bands[MOST_PANELS - 1 :] = [list(itertools.chain(*bands[MOST_PANELS - 1 :]))]
    return bands


def _layout(
    upper: list[list[str]], lower: list[list[str]], axes: Sequence[Axes] | None
) -> list[list[list[str]]]:
    """The bands of each panel. On the user's axes there is one for the states and one for the controls."""
    if axes is None:
        return [[band] for band in (*upper, *lower)]
    return [part for part in (upper, lower) if part]


def _share_scale(ax: Axes, smallest: Sequence[str], sizes: Mapping[str, float]) -> None:
    least = max(sizes[name] for name in smallest)
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least or 1)))
    ax.autoscale_view()


def _keep_plan_in_view(
    ax: Axes, names: Sequence[str], planned: Mapping[str, Array], sizes: Mapping[str, float], apart: float
) -> None:
    """The run with no campaign leaves the panel, rather than flatten the plan."""
    own = np.array([planned[name] for name in names])
    low, high = min(own.min(), 0), max(own.max(), 0)
    if max(sizes[name] for name in names) > apart * (high - low) > 0:
        ax.set_ylim(1.5 * low - 0.05 * high, 1.5 * high - 0.05 * low)


def _title(solution: Solution) -> str:
    chosen = [f"{name} = {value:.4g}" for name, value in solution.decisions.items()][:3]
    title = solution.problem.name[:TITLE] + "…" * (len(solution.problem.name) > TITLE)
    return ", ".join([f"{title}: J = {solution.cost:.6g}", *chosen])


def _for_audience(ax: Axes, audience: Audience, solution: Solution, names: Sequence[str]) -> None:
    """Only the ticks are in dates and people, so what a user adds is still drawn in times and shares."""
    if (people := audience.population) and set(names) <= set(counted_along(solution, audience)):
        ax.yaxis.set_major_formatter(lambda share, _: f"{round(share * people, 2) + 0.0:,.12g}")
        ax.set_ylabel("people")
    if audience.start and ax.get_xlabel():
        times = [t for t in ax.get_xticks() if 0 <= t <= solution.problem.horizon]
        ax.set_xticks(times, [audience.when(t) for t in times], rotation=30, ha="right")
        ax.set_xlabel("date")


def _shown(problem: Problem, states: Iterable[str] | None) -> list[str]:
    if states is None:
        shown = [*problem.states, *(output.name for output in problem.form.equations.outputs if output.plot)]
        copies = scenario_copies(problem)
        return [name for name in shown if name not in copies]
    known: dict[str, tuple[str, ...]] = {name: (name,) for name in (*problem.states, *problem.outputs)}
    known = {name: own for name, own in problem.form.written.groups if own[0] in known} | known
    names = list(states) if isinstance(states, Iterable) and not isinstance(states, str) else [states]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown_name("state or output", name, known)
    if not names:
        raise ProblemError(f"states= needs at least one name, such as {problem.states[0]!r}.")
    return list(dict.fromkeys(member for name in names for member in known[name]))


def _bands(problem: Problem, sizes: Mapping[str, float], apart: float) -> list[list[str]]:
    """The names in sets that can share a scale, the largest first. A group's members stay together."""
    sizes = dict(sizes)
    for _, own in problem.form.written.groups:
        shown = [name for name in own if name in sizes]
        sizes |= dict.fromkeys(shown, max((sizes[name] for name in shown), default=0))
    bands: list[list[str]] = []
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        # A curve that is zero but for rounding has nothing to show.
        is_small = bands and 1e-10 * sizes[bands[0][0]] < sizes[name] < sizes[bands[-1][0]] / apart
        if not bands or (is_small and len(bands) < MOST_PANELS):
            bands.append([])
        bands[-1].append(name)
    return bands


def _plot_states(
    ax: Axes,
    solution: Solution,
    t: Array,
    every_style: Mapping[str, Any],
    names: Sequence[str],
    paths: Sequence[Mapping[str, Array]],
) -> None:
    style = {name: own for name, own in every_style.items() if name in names}
    for name, mean in scenario_copies(solution.problem).items():
        if mean in style:
            ax.plot(t, solution.states[name](t), color=style[mean]["color"], **FAINT)
    for name, own in style.items():
        ax.plot(t, paths[0][name], **own)
    for idle in paths[1:]:
        for name, own in style.items():
            if "label" in own:
                ax.plot(t, idle[name], ":", color=own["color"])
        ax.plot([], [], ":", color=GREY, label=idle_name(solution.problem))
    for name, bounds in limited_curves(solution.problem).items():
        size = max(np.abs(path[name]).max() for path in paths) if "label" in style.get(name, {}) else 0
        for bound in (bound for bound in bounds if 0 < abs(bound) <= FAR * size):
            ax.axhline(bound, linestyle="--", color=style[name]["color"], lw=0.9, label=f"limit of {name}")
    for k, time in enumerate(chosen_times(solution.problem)):
        ax.axvline(time, color=GREY, linestyle="-.", linewidth=0.9, label=None if k else "chosen time")


def _control_sizes(problem: Problem, u: Array) -> dict[str, float]:
    """How far each control reaches, with those of its caps that one panel for all would show."""
    if not problem.controls:
        return {}
    peaks, caps = np.abs(u).max(axis=1), np.abs(problem.form.extent)
    sizes = np.maximum(peaks, np.where(caps <= FAR * peaks.max(), caps, 0).max(axis=0))
    return dict(zip(problem.controls, sizes.tolist(), strict=True))


def _plot_controls(ax: Axes, problem: Problem, t: Array, values: Array, names: Sequence[str]) -> None:
    drawn = set()
    size = float(np.abs(values[[name in names for name in problem.controls]]).max())
    bounds = problem.form.bounds_at(t).swapaxes(0, 1)
    levels = {each.control: each.values for each in problem.form.written.levels if each.control in names}
    ax.update_datalim([(0, value) for values in levels.values() for value in values])
    for (name, style), sides, u in zip(
        styles(problem, problem.controls).items(), bounds, values, strict=True
    ):
        if name not in names:
            continue
        # A cap far above the plan would flatten it, so it goes in the legend instead.
        for side, cap in enumerate(sides if "label" in style and name not in levels else ()):
            word = "minimum" if side == 0 and cap.min() >= 0 else "cap"
            if np.abs(cap).min() > FAR * size > 0 and np.isfinite(cap).all():
                style["label"] += f" ({word} {cap[np.abs(cap).argmin()]:g})"
            elif cap.any() and np.isfinite(cap).all():
                ax.plot(t, cap, "--", color=style["color"], linewidth=0.9)
                drawn.add(word)
        ax.plot(t, u, **style)
    if drawn:
        ax.plot([], [], "--", color=GREY, linewidth=0.9, label=" or ".join(sorted(drawn)))
