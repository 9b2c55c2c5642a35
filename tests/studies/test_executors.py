"""Studies give the same rows wherever they run."""

import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib.util import find_spec

import pytest
from black_boxes import youn_choi
from outside import need
from ties import column, least_area, tie, without_times

import rbo_models as rbo
from rbo_models import cases
from rbo_models.cli import executors, main

LOOPBACK = "127.0.0.1"
MODEL_FILE = """
import rbo_models as rbo
from neighbour import margin

area = rbo.Design("area", lower=1, upper=10)
load = rbo.Normal("load", mean=100, std=20)
rupture = rbo.LimitState("rupture", rbo.BlackBox("margin", margin, [area, load]))
problem = rbo.Problem(minimize=area, subject_to=[rupture.beta >= rbo.Parameter("target", 3)])
"""


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    need(find_spec("distributed"), "Dask: pip install 'rbo-models[dask]'")
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        host=LOOPBACK,
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},  # The status server remains.
        local_directory=tmp_path_factory.mktemp("dask"),
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


def studies(executor):
    problem = cases.load("youn-choi")
    outputs = {"twice": 2 * problem.objective, "checks": lambda result: len(result.checks)}
    values = {"target_beta": [1, 2, 2.5, 3, 3.5]}
    swept = rbo.sweep(problem, values, outputs=outputs, executor=executor)
    compared = rbo.compare({"tie": tie()}, ["ipopt", "joint5"], starts=2, executor=executor)
    return without_times(swept) + without_times(compared)


@pytest.fixture(scope="module")
def serial():
    return studies(None)


@pytest.mark.parametrize("kind", ["threads", "processes", "client"])
def test_the_runs_of_a_black_box_are_the_same_on_an_executor(kind, request, tmp_path):
    def work(executor):
        problem, box, optimum = youn_choi(executor=executor, record=executor and tmp_path / "runs")
        result = problem.solve()
        assert result.objective == pytest.approx(optimum, rel=1e-6)
        return result.design, result.check(max_samples=200).rows, box.calls

    found = work(request.getfixturevalue(kind))
    assert found == work(None)
    assert len((tmp_path / "runs").read_text().splitlines()) == 1 + found[-1]


@pytest.mark.parametrize("kind", ["processes", "client"])
def test_errors_of_a_black_box_on_an_executor_are_explained(kind, request):
    def analyze(run):
        load = rbo.Normal("load", 5, 1)
        box = rbo.BlackBox("fe", run, [load], executor=request.getfixturevalue(kind))
        rbo.LimitState("g", box).analyze()

    with pytest.raises(rbo.ModelError, match=r"raised ZeroDivisionError.*load = 5\.0"):
        analyze(lambda load: load / 0)
    lock = threading.Lock()
    with pytest.raises(rbo.ModelError, match="'fe' cannot be sent to an executor"):
        analyze(lambda load: lock.locked() - load)


@pytest.mark.parametrize("kind", ["threads", "processes", "client"])
def test_the_rows_are_those_of_a_serial_run(kind, serial, request):
    assert set(column(serial, "status")) == {"optimal"}
    assert studies(request.getfixturevalue(kind)) == [pytest.approx(row) for row in serial]


def test_the_cluster_listens_on_loopback_only(client):
    import psutil

    own = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [found for process in own for found in process.net_connections("tcp")]
    assert {found.laddr.ip for found in sockets if found.status == "LISTEN"} == {LOOPBACK}


@pytest.fixture
def model_file(tmp_path):
    (tmp_path / "neighbour.py").write_text("def margin(area, load):\n    return 30 * area - load\n")
    (tmp_path / "model.py").write_text(MODEL_FILE)
    return tmp_path / "model.py"


@pytest.mark.parametrize("option", ["--scheduler", "--workers"])
def test_the_command_sends_a_model_file_and_its_neighbours(option, model_file, request):
    is_dask = option == "--scheduler"
    where = request.getfixturevalue("client").scheduler.address if is_dask else "1"
    command = ["sweep", model_file, "target=1,2", "--json", option, where]
    done = subprocess.run(
        [sys.executable, "-m", "rbo_models", *command], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stdout + done.stderr
    areas = column(json.loads(done.stdout), "design.area")
    assert areas == pytest.approx([least_area(1), least_area(2)], rel=1e-5)


def test_a_scheduler_that_does_not_answer_is_wrong_input(monkeypatch, capfd):
    need(find_spec("distributed"), "Dask: pip install 'rbo-models[dask]'")
    monkeypatch.setattr(executors, "_CONNECTION_SECONDS", 0.2)
    with socket.socket() as silent, pytest.raises(SystemExit) as stop:
        silent.bind((LOOPBACK, 0))
        main(["compare", "rc-beam", "--scheduler", "{}:{}".format(*silent.getsockname())])
    assert stop.value.code == 2 and "Cannot reach a Dask scheduler" in capfd.readouterr().err


def test_ctrl_c_keeps_the_rows_that_an_executor_has_finished():
    release = threading.Event()

    class Stalling(ThreadPoolExecutor):
        """Ctrl-C comes while the second task runs."""

        count = 0

        def submit(self, work, *arguments):
            self.count += 1
            if self.count == 3:
                os.kill(os.getpid(), signal.SIGINT)
            return super().submit(*([release.wait] if self.count > 1 else [work, *arguments]))

    with Stalling(1) as pool:
        try:
            with pytest.warns(UserWarning, match="1 of 4 rows"):
                study = rbo.sweep(tie(), {"target": [1, 2, 3, 4]}, executor=pool)
        finally:
            release.set()
    assert study.interrupted and column(study, "objective") == pytest.approx([least_area(1)])


def test_an_executor_that_is_shut_down_gives_failed_rows(threads):
    threads.shutdown()
    study = rbo.sweep(tie(), {"target": [1, 2]}, executor=threads)
    assert column(study, "status") == ["failed"] * 2 and "shutdown" in study[0]["message"]


def test_a_model_that_cannot_travel_is_refused(threads):
    lock = threading.Lock()
    with pytest.raises(rbo.ModelError, match="cannot be sent"):
        rbo.sweep(tie(), {"target": [1]}, outputs={"a": lambda _: lock.locked()}, executor=threads)
