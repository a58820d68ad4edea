import os

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import transcribe as tr
from epicampaign import sir


@pytest.fixture(scope="session")
def plan():
    return tr.solve(sir())


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
