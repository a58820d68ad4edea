"""What a signal's handler raises passes through a solve as it is."""

import signal

import pytest

import transcribe as tr
from epicampaign import sir

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="needs SIGALRM")


# An alarm may land in a finaliser. Python then reports it as ignored, and the solve must still raise it.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", [TimeoutError, RuntimeError, ValueError, SystemExit])
@pytest.mark.parametrize("delay", [0.003, 0.011, 0.029, 0.047, 0.083])
def test_an_alarm(kind, delay, plan):
    raised = kind("the alarm")

    def handler(number, frame):
        raise raised

    def work():
        signal.setitimer(signal.ITIMER_REAL, delay)
        for _ in range(50):
            tr.verify(tr.solve(sir(budget=0.02), steps=3))

    tr.solve(sir(budget=0.02), steps=3)
    previous = signal.signal(signal.SIGALRM, handler)
    try:
        with pytest.raises(kind) as caught:
            work()
        assert signal.getsignal(signal.SIGALRM) is handler
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert caught.value is raised
    assert tr.solve(sir()).cost == pytest.approx(plan.cost, abs=1e-12)
