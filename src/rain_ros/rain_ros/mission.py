"""A node that knows the scenario, and follows the mission step by step."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rain_msgs.msg import GroundTruth, SearchGrid, TeamPlan, TeamState, TeamTrust

from rain_core.config.loading import read_scenario
from rain_core.errors import InputError
from rain_core.fleet.fitting import fit_scenario
from rain_core.fleet.team import Team
from rain_core.mission.plan_report import PlanReport
from rain_core.mission.trace import Frame
from rain_core.models.beliefs import Belief
from rain_core.models.observations import Truth
from rain_core.models.trust import Trust
from rain_core.tasks.registry import make_task
from rain_ros import topics
from rain_ros.beliefs import belief_from, belief_topic, unobserved_from
from rain_ros.geometry import nanoseconds, to_nanoseconds
from rain_ros.node import RainNode
from rain_ros.sensing import truth_from
from rain_ros.synchronizer import Synchronizer
from rain_ros.teams import plan_from, team_from, trust_from


class MissionNode(RainNode):
    """Every such node builds the same task from the same scenario and fleet."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        source = self.setting("scenario", "", "A scenario file, or the name of a built-in one.")
        if not source:
            raise InputError("parameter scenario: is not set; add --ros-args -p scenario:=FILE")
        self.scenario = read_scenario(source)
        if self.fleet is not None:
            both = f"{source} with {self.fleet_file}"
            self.scenario, _ = fit_scenario(self.scenario, self.fleet, both)
        self.task = make_task(self.scenario)

    def step_of(self, message: Any) -> int:
        """In lock step, the step at which a message is stamped."""
        return round(nanoseconds(message) / to_nanoseconds(self.scenario.dt))

    def plan_is_due(self, step: int) -> bool:
        """Whether lock step waits for a plan at this step."""
        scenario = self.scenario
        return self.fleet is None and step < scenario.steps and step % scenario.planner.replan == 0


@dataclass(frozen=True)
class StepEstimate:
    """What the estimator published for one step."""

    stamp: int
    team: Team
    belief: Belief


def follow_steps(node: MissionNode, callback: Callable[[StepEstimate], object]) -> None:
    """Call back for each step of which both the team and the belief have come."""
    prior = node.task.make_estimator().belief()
    cells = node.task.search_cells

    def complete(stamp: int, parts: dict[Any, Any]) -> None:
        belief = replace(parts["belief"], unobserved=parts["search"]) if len(cells) else None
        team = replace(parts["team"], trust=parts["trust"])
        callback(StepEstimate(stamp, team, belief or parts["belief"]))

    def on_team(message: TeamState) -> None:
        team = team_from(message, node.scenario)
        # An estimator of the user's own may know nothing of trust.
        if not node.count_publishers(topics.TRUST):
            join.add(nanoseconds(message), "trust", Trust())
        join.add(nanoseconds(message), "team", team)

    join = Synchronizer(("trust", "team", "belief", "search")[: 4 if len(cells) else 3], complete)
    node.listen(
        TeamTrust,
        topics.TRUST,
        lambda m: join.add(nanoseconds(m), "trust", trust_from(m, node.scenario)),
    )
    if len(cells):
        node.listen(
            SearchGrid,
            topics.SEARCH,
            lambda m: join.add(nanoseconds(m), "search", unobserved_from(m, cells)),
        )
    topic, kind = belief_topic(node.scenario.task)
    node.listen(kind, topic, lambda m: join.add(nanoseconds(m), "belief", belief_from(m, prior)))
    node.listen(TeamState, topics.TEAM, on_team)


class PlanFeed:
    """The latest plans, which on the clock come before they start."""

    def __init__(self, node: MissionNode, on_change: Callable[[], object]) -> None:
        self._node = node
        self._on_change = on_change
        self._plans: deque[tuple[int, PlanReport]] = deque(maxlen=64)
        self._settled = 0
        """In lock step, the first step that the plans so far do not cover."""
        node.listen(TeamPlan, topics.PLAN, self._on_plan)

    def in_force(self, moment: StepEstimate) -> PlanReport | None:
        """The last plan that has started."""
        return next((plan for start, plan in reversed(self._plans) if start <= moment.stamp), None)

    def awaited(self, moment: StepEstimate) -> bool:
        """Whether lock step cannot pass this moment yet, for want of its plan."""
        step, lock_step = moment.team.step, self._node.fleet is None
        return lock_step and self._settled <= step < self._node.scenario.steps

    def _on_plan(self, message: TeamPlan) -> None:
        plan = plan_from(message, self._node.scenario)
        self._settled = plan.step + message.robots[0].replan
        # A planner that may replan early sends a plan again for each step that it keeps it.
        if not self._plans or self._plans[-1][0] != nanoseconds(message) or self._node.fleet:
            self._plans.append((nanoseconds(message), plan))
        self._on_change()


class TruthFeed:
    """The latest ground truth. Real robots come with none."""

    def __init__(self, node: MissionNode, on_change: Callable[[], object]) -> None:
        self._on_change = on_change
        self.samples: deque[tuple[int, Truth, int]] = deque(maxlen=256)
        """Stamp, targets and collisions."""
        node.listen(GroundTruth, topics.TRUTH, self._on_truth)

    def has_reached(self, moment: StepEstimate) -> bool:
        return bool(self.samples) and self.samples[-1][0] >= moment.stamp

    def frame(self, moment: StepEstimate) -> Frame:
        """The moment with the truth that is nearest to it in time."""
        _, truth, collisions = min(
            self.samples, key=lambda sample: abs(sample[0] - moment.stamp), default=(0, Truth(), 0)
        )
        team = moment.team
        poses = np.array(list(team.poses.values()))
        poses[[name in team.absent for name in team.poses]] = np.nan
        return Frame(
            team.step, team.time, poses, team.attacked, truth, collisions, team.trust.suspects
        )

    def _on_truth(self, message: GroundTruth) -> None:
        self.samples.append((nanoseconds(message), truth_from(message), message.collisions))
        self._on_change()


Moment = StepEstimate  # Its name in the first release.
