import os

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import functools

import pytest

import transcribe as tr
from epicampaign import sir
from transcribe.direct import _scouted


@pytest.fixture(scope="session")
def plan():
    return tr.solve(sir())


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def _first_solves(monkeypatch):
    """Whether `solve` takes compiled starts must not depend on the tests that ran before."""
    monkeypatch.setattr(_scouted, "_first_problems", functools.cache(lambda *model: set()))
