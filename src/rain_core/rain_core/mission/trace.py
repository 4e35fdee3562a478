"""Everything that happened in a mission, in memory. `trace_file` stores it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rain_core.arrays import Floats, Ints
from rain_core.config.scenario import Scenario
from rain_core.maps.grid import UNKNOWN, Grid
from rain_core.mission.plan_report import PlanReport
from rain_core.models.beliefs import Belief, TargetBelief
from rain_core.models.observations import Truth


@dataclass(frozen=True, eq=False)
class Frame:
    """The true state after `step` steps."""

    step: int
    time: float
    poses: Floats
    """One (x, y, yaw) per robot of the scenario; NaN for one that is absent."""
    attacked: tuple[str, ...]
    truth: Truth
    collisions: int
    """The count since the start."""
    suspects: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class MapChange:
    """The cells that one step changed; whole maps for every step would not fit in memory."""

    indices: Ints
    values: NDArray[np.int8]


@dataclass(eq=False)
class Trace:
    scenario: Scenario
    world_map: Grid | None
    """The true map, so that a trace can be drawn without the scenario's files."""
    frames: list[Frame] = field(default_factory=list)
    plans: list[PlanReport] = field(default_factory=list)
    figures: list[Mapping[str, float]] = field(default_factory=list)
    """What the task measured at each frame."""
    estimates: list[TargetBelief | MapChange] = field(default_factory=list)
    last_belief: Belief | None = None

    @property
    def series(self) -> dict[str, Floats]:
        """Each figure over the frames."""
        names = self.figures[0] if self.figures else ()
        return {name: np.array([row[name] for row in self.figures]) for name in names}

    def append(self, frame: Frame, belief: Belief, figures: Mapping[str, float]) -> None:
        estimate: TargetBelief | MapChange
        if isinstance(belief, Grid):
            before = self.last_belief.cells if isinstance(self.last_belief, Grid) else UNKNOWN
            changed = np.flatnonzero(belief.cells != before)
            estimate = MapChange(changed, belief.cells.ravel()[changed])
        else:
            estimate = belief
        self.estimates.append(estimate)
        self.figures.append(figures)
        self.last_belief = belief
        self.frames.append(frame)

    def beliefs(self) -> Iterator[Belief]:
        """The belief at each frame."""
        grid = self.last_belief
        if not isinstance(grid, Grid):
            yield from (item for item in self.estimates if isinstance(item, TargetBelief))
            return
        cells = np.full(grid.cells.shape, UNKNOWN, np.int8)
        for change in self.estimates:
            assert isinstance(change, MapChange)
            cells.flat[change.indices] = change.values
            yield replace(grid, cells=cells.copy())

    def plan_at(self, step: int) -> PlanReport | None:
        """The plan that moved the robots into frame `step`; for frame 0, the first plan."""
        earlier = [plan for plan in self.plans if plan.step < max(step, 1)]
        return earlier[-1] if earlier else None
