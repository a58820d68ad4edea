"""Workers, executors and stores all give the same table, whatever is killed on the way."""

import json
import multiprocessing
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait

import numpy as np
import pandas as pd
import psutil
import pytest

import transcribe as tr
from epicampaign import profiles, sir
from transcribe.batch import _plan, _runner, _tasks
from transcribe.numerics import NoNativeCode

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")

SCENARIOS = tr.grid(beta=np.linspace(0.5, 1.5, 60), b=np.linspace(10, 20, 40))
# With no `if __name__ == "__main__"`, and with small chunks so that there is time to kill it.
SCRIPT = """
import signal, sys, numpy as np, transcribe as tr
from epicampaign import sir
signal.signal(signal.SIGINT, signal.default_int_handler)
tr.batch._plan.rows_in_a_task = lambda scenarios: 50
scenarios = tr.grid(beta=np.linspace(0.5, 1.5, 60), b=np.linspace(10, 20, 40))
tr.solve_batch(sir(), scenarios, workers=int(sys.argv[2]), store=sys.argv[1])
"""


@pytest.fixture(scope="module")
def expected():
    return tr.solve_batch(sir(), SCENARIOS).table


@pytest.fixture(scope="module")
def expected_in_small_chunks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_plan, "rows_in_a_task", lambda scenarios: 50)
        return tr.solve_batch(sir(), SCENARIOS).table


def same(result, table):
    pd.testing.assert_frame_equal(result.table, table, check_exact=True)


@pytest.mark.parametrize("workers", [2, 5])
def test_workers(expected, workers):
    same(tr.solve_batch(sir(), SCENARIOS, workers=workers), expected)


def test_standard_executors(expected):
    for executor in (ProcessPoolExecutor(2, multiprocessing.get_context("spawn")), ThreadPoolExecutor(2)):
        with executor:
            same(tr.solve_batch(sir(), SCENARIOS, executor=executor), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_a_dask_cluster(expected, tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    # Without a dashboard, the scheduler's own HTTP port would still listen on every interface.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        result = tr.solve_batch(sir(), SCENARIOS, executor=client.get_executor())
        same(result, expected)
        assert tr.verify(result[5]).passed
        own = tr.solve_batch(sir(beta=lambda t: 1 + 0 * t), [{"b": 15}], executor=client)
        assert own[0].cost == pytest.approx(-0.79556058254, abs=1e-8)


def started(tmp_path, workers):
    """The script, once it has saved a few chunks."""
    (script := tmp_path / "run.py").write_text(SCRIPT)
    child = subprocess.Popen(
        [sys.executable, script, tmp_path / "store", str(workers)], stderr=subprocess.DEVNULL
    )
    while len(list(tmp_path.glob("store/compiled*"))) < 4:
        assert child.poll() is None
        time.sleep(0.002)
    return child


@pytest.mark.parametrize(("how", "workers"), [("SIGKILL", 1), ("SIGINT", 1), ("SIGINT", 2)])
@pytest.mark.long
def test_a_killed_run_resumes(tmp_path, monkeypatch, expected_in_small_chunks, how, workers):
    with started(tmp_path, workers) as child:
        child.send_signal(getattr(signal, how))
    saved = {file: file.stat().st_mtime_ns for file in tmp_path.glob("store/*.npz")}
    assert set(tr.load_batch(tmp_path / "store").table["status"]) == {"solved", "not finished"}
    monkeypatch.setattr(_plan, "rows_in_a_task", lambda scenarios: 50)
    same(tr.solve_batch(sir(), SCENARIOS, store=tmp_path / "store"), expected_in_small_chunks)
    assert saved == {file: file.stat().st_mtime_ns for file in saved}


@pytest.mark.long
def test_a_killed_worker_is_replaced(tmp_path, expected_in_small_chunks):
    with started(tmp_path, 2) as child:
        (worker,) = [p for p in psutil.Process(child.pid).children() if "popen_loky" in " ".join(p.cmdline())]
        worker.kill()
    assert child.returncode == 0
    same(tr.load_batch(tmp_path / "store"), expected_in_small_chunks)


def test_a_dead_worker_of_the_users_executor(tmp_path, expected):
    class Dying(ProcessPoolExecutor):
        def submit(self, *arguments):
            if list(tmp_path.glob("compiled*")):
                next(iter(self._processes.values())).kill()
            wait([future := super().submit(*arguments)])
            return future

    with (
        Dying(1, multiprocessing.get_context("spawn")) as executor,
        pytest.raises(tr.SolveError, match="resumes"),
    ):
        tr.solve_batch(sir(), SCENARIOS, executor=executor, store=tmp_path)
    same(tr.solve_batch(sir(), SCENARIOS, store=tmp_path), expected)


def test_an_executor_that_cancels_or_is_closed():
    class Cancelling(Executor):
        def submit(self, *arguments):
            (future := Future()).cancel()
            return future

    with pytest.raises(tr.SolveError, match=r"cancelled a task.*store="):
        tr.solve_batch(sir(), [{"b": 15}], executor=Cancelling())
    (closed := ThreadPoolExecutor(1)).shutdown()
    with pytest.raises(tr.SolveError, match="takes no more tasks"):
        tr.solve_batch(sir(), [{"b": 15}], executor=closed)


def test_a_worker_that_cannot_run_generated_code(monkeypatch, expected):
    def refuse(*arguments):
        raise NoNativeCode("no executable memory")

    monkeypatch.setattr(_tasks, "solve_rows", refuse)
    with ThreadPoolExecutor(1) as executor, pytest.warns(RuntimeWarning, match="row by row"):
        table = tr.solve_batch(sir(), SCENARIOS[:20], executor=executor).table
    assert list(table["cost"]) == pytest.approx(list(expected["cost"][:20]), abs=2e-8)


def test_a_finished_store_needs_no_work_and_a_damaged_part_is_made_again(tmp_path, monkeypatch, expected):
    first = tr.solve_batch(sir(), SCENARIOS, store=tmp_path)
    part = max(tmp_path.glob("compiled*"))
    part.write_bytes(part.read_bytes()[:-500])
    same(tr.solve_batch(sir(), SCENARIOS, store=tmp_path), expected)
    monkeypatch.setattr(_runner, "perform", None)
    for again in (tr.solve_batch(sir(), SCENARIOS, store=tmp_path), tr.load_batch(tmp_path)):
        same(again, expected)
        assert again[77].controls["u1"](1.5) == first[77].controls["u1"](1.5)


def test_a_store_from_another_call_is_refused(tmp_path):
    problem, rows = sir(beta=profiles.rising()), [{"b": 15, "name": "a"}]
    tr.solve_batch(problem, rows, store=tmp_path)
    for other, table, tol, what in [
        (problem.replace(beta_high=2.1), rows, None, "problem"),
        (problem.replace(beta=profiles.falling(midpoint=3)), rows, None, "problem"),
        (problem, [{"b": 16, "name": "a"}], None, "table"),
        (problem, [{"b": 15, "name": "b"}], None, "table"),
        (problem, rows, 1e-6, "tol"),
    ]:
        with pytest.raises(tr.ProblemError, match=f"different {what}"):
            tr.solve_batch(other, table, tol=tol, store=tmp_path)
    manifest = tmp_path / "store.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 9}))
    with pytest.raises(tr.ProblemError, match="version 9"):
        tr.load_batch(tmp_path)


@pytest.mark.parametrize("name", ["thesis.txt", "scenarios.npz"])
def test_a_folder_with_other_files_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(tr.ProblemError, match="not a batch store"):
        tr.solve_batch(sir(), [{"b": 15}], store=tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
