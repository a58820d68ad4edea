"""Write every figure as a PNG with its numbers in a CSV, and print the verdict on each observation."""

from pathlib import Path

import matplotlib.pyplot as plt

from ..common import print_table
from . import claims
from .figures import FIGURES


def write_figures(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw in FIGURES.items():
        figure, numbers = draw()
        figure.savefig(folder / f"{name}.png", dpi=110)
        plt.close(figure)
        numbers.to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    plt.switch_backend("agg")
    write_figures(Path("out/paper"))
    print_table(["Observation", "Verdict", "The numbers"], claims.rows())
    print("The figures and their numbers are in out/paper.")
