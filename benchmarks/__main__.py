"""Run every benchmark, or those named: python -m benchmarks single network, say."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

if __name__ == "__main__":
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"}  # one core for every solver
    from .common import OUT

    OUT.mkdir(parents=True, exist_ok=True)
    versions = ", ".join(f"{name} {version(name)}" for name in ("casadi", "numpy", "scipy"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions}\n")
    for name in sys.argv[1:] or (
        "single",
        "precision",
        "robustness",
        "certificate",
        "batch",
        "families",
        "scaling",
        "network",
        "rehearsal",
    ):
        importlib.import_module(f"benchmarks.{name}").main()
    print(f"The plots are in {OUT}.")
