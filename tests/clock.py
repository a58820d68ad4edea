"""A clock that all but stands still until a test moves it, so that no test depends on speed."""

import itertools
import time

LIMIT = 1000.0  # seconds, which no test takes by the real clock


def run_out_at(monkeypatch, owner, name, call):
    """Time runs out as `owner.name` is called for the `call`th time. Returns the arguments of all calls."""
    calls, work, ticks = [], getattr(owner, name), itertools.count()

    def counted(*arguments, **options):
        calls.append(arguments)
        return work(*arguments, **options)

    monkeypatch.setattr(owner, name, counted)
    monkeypatch.setattr(time, "perf_counter", lambda: 2 * LIMIT * (len(calls) >= call) + 1e-6 * next(ticks))
    return calls
