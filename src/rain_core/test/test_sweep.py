"""`rain sweep` with real worker processes."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from rain_core import load_scenario, run
from rain_core.experiments import cluster
from rain_core.experiments.experiment import read_experiment
from rain_core.experiments.runs import Run, execute

PLUGINS = """
import os, signal, time
from pathlib import Path
from rain_core.planning.team import rtp

def first_time(name):
    try:
        Path(__file__).with_name(name).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True

def raises(problem, alpha, context):
    raise ValueError("threads: " + os.environ["RAIN_THREADS"])

def dies_once(problem, alpha, context):
    if problem.situation.time > 0 and first_time("died"):
        os.kill(os.getpid(), signal.SIGKILL)
    return rtp(problem, alpha, context)

def stops_the_sweep_once(problem, alpha, context):
    if first_time("stopped"):
        Path("worker").write_text(str(os.getpid()))
        os.kill(os.getppid(), signal.SIGTERM)
        time.sleep(60)
    return rtp(problem, alpha, context)
"""


@pytest.fixture
def study(tiny):
    def write(planners):
        tiny.with_name("own.py").write_text(PLUGINS)
        path = tiny.with_name("study.yaml")
        path.write_text(
            "scenario: tiny.yaml\nset: {attacker: random}\nseeds: 2\n"
            f"vary: {{planner: [{planners}]}}\n"
        )
        return path

    return write


def rows():
    with Path("results/study/runs.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def assert_as_in_this_process(finished):
    for row in finished:
        settings = {"planner.name": "rtp", "attacker.name": "random", "seed": int(row["seed"])}
        metrics = run(load_scenario("tiny.yaml", settings)).metrics
        assert float(row["mean_rmse"]) == metrics["mean_rmse"]


def test_a_failure_and_a_crash_spoil_no_other_run(rain, study):
    path = study("own.py:raises, own.py:dies_once, rtp")
    code, out, err = rain("sweep", path, "--jobs", 2, "--json")
    assert (code, json.loads(out)["finished"], json.loads(out)["failed"]) == (1, 3, 3)
    assert "planner: own.py:raises, seed 1: ValueError: threads: 1" in err
    assert "the worker process died (Killed)" in err
    assert_as_in_this_process(row for row in rows() if not row["failure"])


def test_an_interrupted_sweep_resumes_and_keeps_settings_apart(rain, study):
    path = study("rtp, own.py:stops_the_sweep_once")
    assert rain("sweep", path, "--report-only").code == 2
    assert rain("sweep", path, "--jobs", 1).code == 128 + signal.SIGTERM
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("worker").read_text()), 0)
    (first,) = rows()
    assert "1 of 4 runs finished" in Path("results/study/report.html").read_text()

    code, _, err = rain("sweep", path, "--jobs", 1, "--seeds", 3)
    assert (code, "Reusing 1 finished" in err, len(rows())) == (0, True, 6)
    assert rows()[0] == first  # Its timings too, so it was not run again.
    assert_as_in_this_process(rows())

    code, _, err = rain("sweep", path, "--set", "steps=5")
    assert (code, "other settings" in err, len(rows())) == (2, True, 6)
    next(Path("results/study/runs").iterdir()).write_bytes(b"damaged")
    code, out, _ = rain("sweep", path, "--report-only", "--seeds", 3, "--json")
    assert (code, json.loads(out)["finished"]) == (0, 5)


def test_a_plugin_edited_during_a_sweep_gives_no_result(study, monkeypatch):
    monkeypatch.setenv("RAIN_THREADS", "1")
    path = study("own.py:raises")
    (condition,) = read_experiment(path).conditions
    path.with_name("own.py").write_text("from rain_core.planning.team import rtp as raises")
    assert "differ" in execute(Run(condition.key, 0), condition.scenario).message


def test_a_cluster_that_loses_a_worker_gives_the_same_results(rain, study):
    pytest.importorskip("distributed", reason="the dask extra is not installed")
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", "dask.json"]
            process = stack.enter_context(subprocess.Popen([*command, *loopback]))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        options = ("--nthreads", "1", "--no-nanny", "--local-directory", ".")
        workers = [start("worker", *options) for _ in range(2)]
        deadline = time.monotonic() + 60
        while not (Path("dask.json").exists() and Path("dask.json").read_text().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        address = json.loads(Path("dask.json").read_text())["address"]
        ended = rain("sweep", study("rtp, own.py:dies_once"), "--scheduler", address)
        assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
    assert (ended.code, len(rows())) == (0, 4)
    assert_as_in_this_process(rows())


def test_a_missing_scheduler_is_named(rain, study, monkeypatch):
    pytest.importorskip("distributed", reason="the dask extra is not installed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        code, _, err = rain("sweep", study("rtp"), "--scheduler", address)
    assert (code, f"--scheduler {address}" in err, err.count("\n")) == (2, True, 1)
