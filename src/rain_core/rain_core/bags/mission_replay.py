"""Runs the estimator of a recorded mission again."""

import base64
import json
import math
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from rain_core.bags.mapping import BagReplay, Progress, Trail, ticker
from rain_core.bags.mission_log import CHECKPOINT_FILE, LOG, VERSION, WORLD_FILE
from rain_core.bags.reader import Bag
from rain_core.config.loading import make_scenario
from rain_core.errors import InputError
from rain_core.files.documents import parse_yaml
from rain_core.files.validation import validate
from rain_core.fleet.estimation import TeamEstimator, Tolerances
from rain_core.fleet.fusion import Timeouts
from rain_core.fleet.schema import Fleet
from rain_core.mission.checkpoint import Checkpoint, restore_checkpoint
from rain_core.mission.replay_attack import AttackedEstimator, AttackSettings
from rain_core.sensing.transforms import Transform
from rain_core.tasks.base import Task
from rain_core.tasks.registry import make_task

_DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, StopIteration)


class RecordedMission:
    """The settings at the start of a bag that `rain up --record` wrote."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        try:
            settings = json.loads(next(bag.entries({LOG})).decode().data)["mission"]
            if settings["version"] > VERSION:
                raise InputError(f"{bag.path}: is from a newer RAIN; upgrade this one")
            self.task, self._saved = _unpack(settings, f"{bag.path}: its scenario")
            fleet = settings["fleet"]
            self._fleet = fleet and validate(Fleet, fleet, f"{bag.path}: its fleet")
            *timeouts, window = (math.inf if s is None else s for s in settings["tolerances"])
            self._tolerances, self._now = Tolerances(Timeouts(*timeouts), window), settings["now"]
        except InputError:
            raise
        except _DAMAGE as error:
            raise self._damaged(error) from None

    def replay(self, attack: AttackSettings, progress: Progress) -> BagReplay:
        """`attack` comes on top of the attacks that were recorded."""
        bag, task = self._bag, self.task
        drops: Counter[str] = Counter()
        estimator = inner = task.make_guarded_estimator()
        sensors = {robot.name: robot.sensor for robot in task.site.robots}
        attacked = AttackedEstimator(inner, attack, sensors)
        if attack.chooses or attack.blind:
            estimator = attacked
        core = TeamEstimator(
            task,
            self._fleet,
            self._tolerances,
            lambda kind, _: drops.update([kind]),
            self._now,
            self._saved,
            estimator,
        )
        roles: dict[str, dict[str, Any]] = {}
        trails, observations = {name: Trail() for name in sensors}, 0
        tick = ticker(progress, sum(bag.counts.values()), 0.0, 1.0)
        try:
            for entry in bag.entries(bag.types):
                tick()
                if entry.topic == LOG:
                    _act(core, json.loads(entry.decode().data), roles, trails)
                elif "sensor" in (role := roles.get(entry.topic, {})):
                    mount, observations = Transform(*role["mount"]), observations + 1
                    core.add_observation(role["robot"], role["sensor"], entry.decode(), mount)
                elif role:
                    core.add_pose(role["robot"], entry.decode())
        except InputError:
            raise
        except _DAMAGE as error:
            raise self._damaged(error) from None
        belief, withheld = estimator.belief(), core.fusion.withheld + attacked.withheld
        complaints = inner.complaints() | core.complaints()
        notes = [f"{sensor}: {complaint}" for sensor, complaint in complaints.items()]
        return BagReplay(
            belief,
            "map",
            trails,
            observations,
            withheld,
            drops.total(),
            inner.gated,
            notes,
            inner.trust().suspects,
        )

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self._bag.path}: is damaged ({error!r}); use another copy")


def _unpack(settings: dict[str, Any], source: str) -> tuple[Task, Checkpoint | None]:
    data, files = parse_yaml(settings["scenario"], source), settings["files"]
    recorded = make_scenario(data, source)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, Path(name).name).write_bytes(base64.b64decode(text))
        if WORLD_FILE in files:
            data["world"]["map"] = str(Path(folder, WORLD_FILE))
        task, saved = make_task(make_scenario(data, source)), None
        if CHECKPOINT_FILE in files:
            saved = restore_checkpoint(
                Path(folder, CHECKPOINT_FILE), recorded, task.make_guarded_estimator()
            )
    return task, saved


def _act(
    core: TeamEstimator, event: dict[str, Any], roles: dict[str, Any], trails: dict[str, Trail]
) -> None:
    if "role" in event:
        roles[event["topic"]] = event["role"]
    elif "attack" in event:
        core.attacks.add(event["attack"][0], tuple(event["attack"][1]))
    elif "step" in event:
        for name, (x, y, _) in core.step(*event["step"]).present.items():
            trails[name].add(x, y)
