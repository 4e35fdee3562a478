"""A map from the scans and tf in any bags."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pydantic import Field

from rain_core.bags.placing import ScanPlacer
from rain_core.bags.reader import Bag
from rain_core.bags.survey import Hints, RecordedScanner, survey, survey_size
from rain_core.config.scenario import Length
from rain_core.errors import InputError
from rain_core.estimation.base import Estimator
from rain_core.estimation.growing_map import GrowingOccupancyEstimator
from rain_core.estimation.trust.base import LEAST_WITNESSES
from rain_core.estimation.trust.guard import GuardedEstimator
from rain_core.estimation.trust.scans import ScanCheck
from rain_core.maps.grid import Grid
from rain_core.mission.replay_attack import AttackedEstimator, AttackSettings
from rain_core.models.beliefs import Belief
from rain_core.models.robot import Sensor
from rain_core.sensing.scan_filter import DEFAULT_REACH

Progress = Callable[[float], object]
"""Takes the share of the work that is done."""
_PATH_POINTS = 4000
_SURVEY_SHARE = 0.15


class MapSettings(AttackSettings):
    resolution: float = Field(0.05, ge=0.005, le=10)
    sensor_range: Length = DEFAULT_REACH
    sigma_range: float = Field(0.0, ge=0, le=1)
    """At 0, a return marks just the cell that holds it, since real walls ignore cells' edges."""


class Trail:
    """Where a robot drove, thinned so that it never outgrows `_PATH_POINTS`."""

    def __init__(self) -> None:
        self.points: list[tuple[float, float]] = []
        self._spacing = 0.05

    def add(self, x: float, y: float) -> None:
        if not self.points or math.dist(self.points[-1], (x, y)) > self._spacing:
            self.points.append((x, y))
        if len(self.points) > _PATH_POINTS:
            self.points, self._spacing = self.points[::2], 2 * self._spacing


@dataclass(frozen=True)
class BagReplay:
    """What came of some bags."""

    belief: Belief
    frame: str
    trails: dict[str, Trail]
    """By robot."""
    observations: int
    attacked: int
    """How many of the observations were withheld from the estimator."""
    skipped: int = 0
    gated: int = 0
    notes: list[str] = field(default_factory=list)
    suspects: tuple[str, ...] = ()


def map_bags(
    bags: Sequence[Bag], settings: MapSettings, hints: Hints, progress: Progress
) -> BagReplay:
    """Raises InputError if no scan can be placed."""
    scanners, frames = survey(bags, hints, ticker(progress, survey_size(bags), 0.0, _SURVEY_SHARE))
    sensor = Sensor(settings.sensor_range, math.pi, settings.sigma_range, 0.0)
    sensors = {scanner.robot: sensor for scanner in scanners}
    mapper = GrowingOccupancyEstimator(settings.resolution, sensors)
    guarded: Estimator = mapper
    if len(sensors) >= LEAST_WITNESSES:
        guarded = GuardedEstimator(mapper, ScanCheck(dict.fromkeys(sensors, 0.0)), sensors)
    estimator, placer = AttackedEstimator(guarded, settings, sensors), ScanPlacer(scanners, frames)
    trails = {robot: Trail() for robot in sensors}
    for scan in placer.scans(ticker(progress, placer.size, _SURVEY_SHARE, 1.0)):
        estimator.fuse(scan)
        trails[scan.robot].add(*scan.path[len(scan.path) // 2, 1:3].tolist())
    grid = estimator.belief()
    assert isinstance(grid, Grid)
    losses = _losses(placer.skipped, scanners)
    if not estimator.observations:
        raise InputError(f"{bags[0].path}: {losses[0]}; check the clocks and what was recorded")
    notes = [*_assumptions(scanners), *losses]
    notes += [f"{topic}: {complaint}" for topic, complaint in mapper.complaints().items()]
    counts = estimator.observations, estimator.withheld, placer.skipped.total()
    return BagReplay(
        grid, scanners[0].fixed, trails, *counts, notes=notes, suspects=guarded.trust().suspects
    )


def ticker(progress: Progress, total: int, first: float, last: float) -> Callable[[], None]:
    """To be called `total` times, as the work goes from the share `first` to `last`."""
    count = 0

    def tick() -> None:
        nonlocal count
        count += 1
        if count % 64 == 0 or count == total:
            progress(first + (last - first) * min(count / total, 1.0))

    return tick


def _losses(skipped: Counter[tuple[str, str]], scanners: Sequence[RecordedScanner]) -> list[str]:
    return [
        f"{topic}: {count} of {sum(s.bag.counts[topic] for s in scanners if s.topic == topic)} "
        f"scans were left out, as {cause}"
        for (topic, cause), count in skipped.most_common()
    ]


def _assumptions(scanners: Sequence[RecordedScanner]) -> list[str]:
    fixed = scanners[0].fixed
    notes = [
        f"{robot}: its pose in {fixed} never changes, so it is taken to stand still"
        for robot in dict.fromkeys(s.robot for s in scanners if not s.moving_links)
    ]
    if fixed != "map" and len({s.robot for s in scanners}) > 1:
        notes.append(
            f"all robots are taken to share the frame {fixed}; if each has its own, give their "
            "starts with --fleet"
        )
    return notes
