"""The viewer node, which serves the live page. No other node waits for it."""

import json
import math
import os
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rain_bringup.operating.panel import Panel
from rain_core.errors import InputError
from rain_core.mission.agents import PLANNERS
from rain_core.mission.plan_report import PlanReport
from rain_core.mission.trace import Frame
from rain_core.models.beliefs import Belief
from rain_core.models.observations import Truth
from rain_core.report.console import note
from rain_core.view.address import VARIABLE, Address, free_address
from rain_core.view.frames import Painter, chart
from rain_core.view.server import Source, serving
from rain_ros.mission import MissionNode, PlanFeed, StepEstimate, TruthFeed, follow_steps
from rain_ros.node import run

_MOST_FIGURES = 4000


class Viewer(Source):
    """The node only keeps the newest step. A scene is built when a browser asks for it."""

    def __init__(self, node: MissionNode, address: Address) -> None:
        self._node, site = node, node.task.site
        self._simulated = node.setting("simulated", False, "Whether a click may blind a robot.")
        world = site.grid
        if world is not None and node.task.builds_map and not self._simulated:
            world = replace(world, cells=np.zeros_like(world.cells))  # It gives only the extent.
        self._painter, self._panel = Painter(site, world), Panel(node, simulated=self._simulated)
        start = Frame(0, 0.0, site.starts, (), Truth(), 0)
        prior = node.task.make_estimator().belief()
        self._moment: tuple[Frame, Belief, PlanReport | None] = start, prior, None
        self._estimate: StepEstimate | None = None
        self._history: list[tuple[int, Mapping[str, float]]] = []
        self._version, self._drawn = 0, (-1, dict[str, Any]())
        self._drawing = threading.Lock()
        self._plans, self._truth = PlanFeed(node, self._update), TruthFeed(node, self._on_truth)
        follow_steps(node, self._on_step)
        node.closing.enter_context(serving(address, self))

    def stage(self) -> dict[str, Any]:
        return self._painter.stage() | {
            "simulated": self._simulated,
            "fleet": self._node.fleet is not None,
            "planners": list(PLANNERS),
            "robots": len(self._node.scenario.robot_names),
        }

    def frame(self, query: Mapping[str, str]) -> dict[str, Any]:
        """Without the scene if the browser has it already."""
        count = self._version
        answer = {"version": f"{os.getpid()}-{count}", "status": self._panel.status()}
        if query.get("after") == answer["version"]:
            return answer
        with self._drawing:
            if self._drawn[0] != count:
                steps, figures = zip(*self._history, strict=True) if self._history else ((), ())
                drawn = {
                    "frame": self._painter.frame(*self._moment),
                    "chart": chart(steps, figures),
                }
                self._drawn = count, drawn
            return answer | self._drawn[1]

    def map_image(self, query: Mapping[str, str]) -> bytes:
        return self._painter.map_image(self._moment[1])

    def command(self, name: str, value: Any) -> str:
        return self._panel.command(name, value)

    def _on_step(self, estimate: StepEstimate) -> None:
        self._estimate = estimate
        self._update()

    def _on_truth(self) -> None:
        """In lock step the truth of a step may come after its belief."""
        if self._node.fleet is None:
            self._update()

    def _update(self) -> None:
        estimate, node = self._estimate, self._node
        if estimate is None:
            return
        if node.fleet is None and self._truth.samples and not self._truth.has_reached(estimate):
            return
        frame = self._truth.frame(estimate)
        self._moment = frame, estimate.belief, self._plans.in_force(estimate)
        figures = node.task.measure(frame.truth, estimate.belief)
        figures |= {} if self._truth.samples else {"coverage": math.nan}
        history = [entry for entry in self._history if entry[0] < frame.step]
        self._history = [*history[:: 1 + (len(history) > _MOST_FIGURES)], (frame.step, figures)]
        self._version += 1


def make_node() -> MissionNode:
    """The node, ready to spin. Started by hand, it chooses and prints its own address."""
    node = MissionNode("viewer")
    try:
        address = Address(*json.loads(os.environ[VARIABLE]))
    except KeyError:
        address = free_address()
        note(f"Watch the mission at {address.url}")
    except (TypeError, ValueError):
        raise InputError(f"{VARIABLE}: is set by the launch; unset it") from None
    Viewer(node, address)
    return node


def main() -> int:
    """Run the node."""
    return run(lambda: [make_node()])
