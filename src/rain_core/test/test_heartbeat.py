"""Real processes that beat, hang and end."""

import signal
import subprocess
import sys
import time
from contextlib import ExitStack

from rain_core import heartbeat
from rain_core.heartbeat import HangMonitor

PROGRAM = """
import sys, time
from rain_core import heartbeat
heartbeat._SECONDS = 0.01
with heartbeat.Heartbeat() as pulse:
    pulse.beat()
    print(flush=True)
    while sys.argv[1] != "closed":
        time.sleep(0.01 if sys.argv[1] != "blocked" else 600)
        pulse.beat()
time.sleep(600)
"""


def test_only_the_processes_that_hang_are_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(heartbeat, "_SECONDS", 0.1)
    children, killed = {}, []
    with ExitStack() as stack:
        for name in ("healthy", "closed", "blocked", "stopped"):
            monkeypatch.setenv(heartbeat.VARIABLE, str(tmp_path / name))
            child = subprocess.Popen([sys.executable, "-c", PROGRAM, name], stdout=subprocess.PIPE)
            children[name] = stack.enter_context(child)
            stack.callback(child.kill)
            child.stdout.readline()
        children["stopped"].send_signal(signal.SIGSTOP)
        with HangMonitor(tmp_path, killed.append):
            assert [children[name].wait(60) for name in ("blocked", "stopped")] == [-9, -9]
            time.sleep(1)
        assert sorted(killed) == ["blocked", "stopped"]
