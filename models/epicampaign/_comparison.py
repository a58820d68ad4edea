"""Several plans for one campaign, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import transcribe as tr

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KEPT = 1e-5  # of a budget or a target


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`solutions` maps each strategy's name to its Solution."""

    solutions: Mapping[str, tr.Solution]

    # Each strategy has a line of its own as well as a colour, for readers who cannot tell colours apart.
    _STYLES: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "optimal": {"color": "#000000", "linestyle": "-"},
        "none": {"color": "#666666", "linestyle": ":"},
        "constant": {"color": "#56B4E9", "linestyle": "--"},
        "follow": {"color": "#882255", "linestyle": "-."},
    }

    @property
    def table(self) -> pd.DataFrame:
        """cost, reach and spend, by strategy. Under a budget or a target, `feasible` says which keep it."""
        import pandas as pd

        rows = [(run.cost, run.final["reach"], run.final["spend"]) for run in self.solutions.values()]
        table = pd.DataFrame(
            rows, pd.Index(list(self.solutions), name="strategy"), ["cost", "reach", "spend"]
        )
        numbers = next(iter(self.solutions.values())).problem.parameters
        if {"budget", "target"} & numbers.keys():
            is_afforded = table["spend"] <= numbers.get("budget", np.inf) * (1 + KEPT)
            table["feasible"] = is_afforded & (table["reach"] >= numbers.get("target", 0.0) * (1 - KEPT))
        return table

    def plot(self, *, axes: Sequence[Axes] | None = None) -> Figure:
        """Draw each control, and then the reach, on axes of its own."""
        problem = next(iter(self.solutions.values())).problem
        names, t = [*problem.controls, "reach"], np.linspace(0, problem.horizon, 401)
        if axes is None:
            import matplotlib.pyplot as plt

            axes = plt.subplots(1, len(names), figsize=(3.6 * len(names) + 1.2, 3.4), layout="constrained")[1]
        if len(panels := list(np.ravel(np.array(axes, dtype=object)))) != len(names):
            raise tr.ProblemError(f"This plot needs {len(names)} axes, got {len(panels)}.")
        for ax, name in zip(panels, names, strict=True):
            for strategy, run in self.solutions.items():
                ax.plot(
                    t,
                    {**run.controls, **run.outputs}[name](t),
                    label=strategy,
                    **self._STYLES.get(strategy, {}),
                )
            ax.set(xlabel="time", ylabel=name)
            ax.grid(alpha=0.25)
        panels[-1].legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
        figure: Figure = panels[0].figure.figure
        return figure

    def __repr__(self) -> str:
        return self.table.to_string()

    def _repr_html_(self) -> str:
        return self.table.to_html()
