"""Tiny missions, and `rain up` as a process of its own."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
import yaml

from rain_core.config.loading import read_scenario
from rain_core.mission.loop import Mission

TEAM = {"version": 1, "alpha": 1, "robots": 3, "seed": 4}
MISSIONS = {
    # So much noise loses a target, which puts modes into the belief.
    "tracking": {
        **TEAM,
        "steps": 14,
        "dt": 0.3,
        "world": {"size": [30, 30]},
        "sensor": {"range": 5},
        "targets": 5,
        "target_model": {"q": 0.2},
        "planner": {"horizon": 5, "replan": 3, "budget": 200},
    },
    "mapping": {**TEAM, "steps": 5, "planner": {"horizon": 2, "replan": 2}},
    "surveillance": {
        **TEAM,
        "steps": 9,
        "world": {"size": [30, 30]},
        "targets": 4,
        "planner": {"horizon": 4, "replan": 1, "budget": 200},
        "attacker": {"name": "random"},
    },
}


@pytest.fixture
def scenario_file(tmp_path):
    def write(task, **changes):
        path = tmp_path / f"{task}.yaml"
        path.write_text(yaml.safe_dump({"task": task, **MISSIONS[task], **changes}))
        return path

    return write


@pytest.fixture
def same_as_in_process():
    """Checks metrics against those of `rain run`, bit for bit, and returns that run's trace."""

    def check(metrics, path):
        mission = Mission(read_scenario(path))
        while not mission.done:
            mission.advance()
        expected = mission.recording.metrics()
        assert metrics.keys() == expected.keys()
        for name, value in expected.items():
            assert "seconds" in name or metrics[name] == value, name
        return mission.recording.trace

    return check


class Started:
    """A command whose output goes to files, and whose descendants are remembered."""

    def __init__(self, command, folder, domain):
        folder.mkdir()
        self._out, self._err = folder / "stdout", folder / "stderr"
        environment = {**os.environ, "ROS_DOMAIN_ID": str(domain), "ROS_LOG_DIR": str(folder)}
        environment["TMPDIR"] = str(folder)
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdout=out,
                stderr=err,
                env=environment,
                start_new_session=True,
            )
        self._seen = set()

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def children(self):
        with suppress(psutil.NoSuchProcess):
            if self.process.poll() is None:
                self._seen |= set(psutil.Process(self.process.pid).children(recursive=True))
        alive = []
        for child in self._seen:
            with suppress(psutil.NoSuchProcess):
                if child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
                    alive.append(child)
        return alive

    def node(self, name):
        """The process with this name in the node list."""
        ending = f"/{name}.parameters.yaml"
        (found,) = [c for c in self.children() if any(a.endswith(ending) for a in c.cmdline())]
        return found

    def wait(self, timeout=300):
        """The exit code, once the command and all that it started have ended."""
        deadline = time.monotonic() + timeout
        while self.children() or self.process.poll() is None:
            assert time.monotonic() < deadline, f"still running: {self.children()}\n{self.stderr}"
            time.sleep(0.1)
        return self.process.returncode

    def kill(self):
        for child in self.children():
            with suppress(psutil.NoSuchProcess):
                child.kill()
        self.process.kill()
        self.process.wait()


@pytest.fixture
def start(tmp_path):
    started = []

    def run(*command, domain):
        started.append(Started(command, tmp_path / f"process{len(started)}", domain))
        return started[-1]

    yield run
    for command in started:
        command.kill()


@pytest.fixture
def rain_up(start):
    def run(*arguments, domain):
        return start(sys.executable, "-m", "rain_core", "up", *arguments, domain=domain)

    return run
