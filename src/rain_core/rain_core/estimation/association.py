"""Which detection of one view belongs to which track: gating and global nearest neighbour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from rain_core.arrays import Bools, Floats, kernel
from rain_core.estimation.ekf import locate
from rain_core.estimation.track import Gate, Sighting, Track, stack
from rain_core.estimation.track_list import TrackList
from rain_core.maps.rays import in_sight
from rain_core.maps.terrain import Terrain
from rain_core.models.observations import Sightings
from rain_core.models.sensing import View, chance_in_view

_SHADOW = 0.3
"""In m. A detection this close to the line of sight may hide what is behind it."""
_MEMORY = 100.0
"""How many views, or chances to detect, a sensor's statistics remember."""
_LEAST_CLUTTER = 0.002
_DETECTION_LIMITS = (0.2, 0.9)
"""Real misses come in runs, so no sensor is trusted further than this."""
_MISS_SECONDS = 0.3
"""Misses of a confirmed track that follow each other faster than this count as one."""
_BIRTHS = 0.1
"""New targets in a view, against which its clutter is weighed."""
_TENTATIVE_PRIOR = 0.3
"""A tentative track bids as if it were this likely, or in clutter it would never be fed."""
_SAME_LOCAL_ID, _LOST_HANDICAP = 4.0, 2.0
"""In nats. A lost track must not jump to clutter; a new track can give it its place later."""
_NEIGHBOUR_SIGMAS = 3.0


class Hypotheses(NamedTuple):
    """Of each pair of a track (row) and a detection (column)."""

    log_likelihoods: Floats
    """Of densities in 1/m²."""
    sigmas: Floats
    """The Mahalanobis distances."""
    metres: Floats
    visible: Floats
    """For each track, the chance that it is in view and not hidden."""


@dataclass
class SensorStatistics:
    """What a sensor's own reports have shown of it, so that nobody has to state it."""

    views: float = 2.0
    unexplained: float = 0.4
    chances: float = 10.0
    detections: float = 9.0
    last_view: float | None = None
    period: float | None = None
    """The seconds between its last two views."""

    @property
    def clutter(self) -> float:
        """The detections in a view that belong to no track."""
        return max(self.unexplained / self.views, _LEAST_CLUTTER)

    @property
    def detection_probability(self) -> float:
        least, most = _DETECTION_LIMITS
        return min(max(self.detections / self.chances, least), most)

    def note_time(self, time: float) -> None:
        self.period = None if self.last_view is None else time - self.last_view
        self.last_view = time

    def note_view(self, unexplained: int, chances: int, detections: int) -> None:
        keep = 1.0 - 1.0 / _MEMORY
        self.views, self.unexplained = keep * self.views + 1, keep * self.unexplained + unexplained
        keep **= chances
        self.chances = keep * self.chances + chances
        self.detections = keep * self.detections + detections


@kernel
def hypothesise(
    means: Floats,
    covariances: Floats,
    noise: View,
    field: View,
    terrain: Terrain,
    pose: Floats,
    readings: Floats,
    extent: float,
) -> Hypotheses:
    """`readings` are rows of range and bearing. `field` is what the sensor covered."""
    shape = len(means), len(readings)
    found = Hypotheses(np.empty(shape), np.empty(shape), np.empty(shape), np.zeros(len(means)))
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for row in range(len(means)):
        dx, dy = means[row, 0] - pose[0], means[row, 1] - pose[1]
        spread = math.sqrt((covariances[row, 0, 0] + covariances[row, 1, 1]) / 2) + 1e-6
        chance = chance_in_view(field, dx * cos + dy * sin, dy * cos - dx * sin, spread)
        if chance > 0.0 and in_sight(terrain, pose[0], pose[1], means[row, 0], means[row, 1]):
            found.visible[row] = chance
    for column in range(len(readings)):
        distance, bearing = readings[column, 0], readings[column, 1]
        position, error = locate(noise, pose, distance, bearing)
        ray_x, ray_y = math.cos(pose[2] + bearing), math.sin(pose[2] + bearing)
        for row in range(len(means)):
            xx = covariances[row, 0, 0] + error[0, 0] + extent * extent
            yy = covariances[row, 1, 1] + error[1, 1] + extent * extent
            xy = covariances[row, 0, 1] + error[0, 1]
            dx, dy = means[row, 0] - position[0], means[row, 1] - position[1]
            determinant = xx * yy - xy * xy
            squared = max((yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / determinant, 0.0)
            found.log_likelihoods[row, column] = -(squared + math.log(determinant)) / 2 - math.log(
                math.tau
            )
            found.sigmas[row, column] = math.sqrt(squared)
            found.metres[row, column] = math.hypot(dx, dy)
            behind, aside = dx * ray_x + dy * ray_y, abs(dx * ray_y - dy * ray_x)
            if behind > 2 * _SHADOW and aside * distance < _SHADOW * (distance + behind):
                found.visible[row] *= 0.2
    return found


def assign(gains: Floats) -> dict[int, int]:
    """The column for each row that gives the highest total. A pair must gain more than nothing."""
    worthwhile = np.where(gains > 0.0, gains, 0.0)
    rows, columns = linear_sum_assignment(worthwhile, maximize=True)
    return {r: c for r, c in zip(rows.tolist(), columns.tolist(), strict=True) if worthwhile[r, c]}


class Look(NamedTuple):
    """One view against the tracks that there were before it."""

    sensor: str
    field: View
    names: list[str]
    tracks: list[Track]
    detections: Sequence[tuple[str, Sighting]]
    """Those without a global id, each with its local id or none."""
    hypotheses: Hypotheses
    lost: Bools
    """For each track, whether it is confirmed but its place is vague."""


class Associator:
    """Feeds tracks from views, and keeps the odds that each is real. `lost_sigma` is in m."""

    def __init__(self, tracks: TrackList, gate: Gate, lost_sigma: float) -> None:
        self._list, self._gate, self._lost_sigma = tracks, gate, lost_sigma

    def look(
        self,
        observation: Sightings,
        noise: View,
        field: View,
        terrain: Terrain,
        detections: Sequence[tuple[str, Sighting]],
    ) -> Look:
        tracks, pose = list(self._list.tracks.values()), np.array(observation.pose, np.float64)
        readings = np.array([(s.distance, s.bearing) for _, s in detections]).reshape(-1, 2)
        means, covariances = stack([track.best for track in tracks])
        found = hypothesise(
            means, covariances, noise, field, terrain, pose, readings, float(observation.extent)
        )
        for row, track in enumerate(tracks):
            if track.cloud is not None:
                found.visible[row] = track.cloud.share_in_view(field, terrain, pose)
        vague = covariances[:, 0, 0] + covariances[:, 1, 1] > 2 * self._lost_sigma**2
        lost = vague & np.array([track.record.confirmed for track in tracks], bool)
        names = list(self._list.tracks)
        return Look(observation.robot, field, names, tracks, detections, found, lost)

    def update(
        self, look: Look, identified: Sequence[str], statistics: SensorStatistics, time: float
    ) -> list[str]:
        """Returns the tracks that the view fed, beginning with those `identified` by their ids."""
        detecting, visible = statistics.detection_probability, look.hypotheses.visible.tolist()
        area = math.acos(look.field.cos) * look.field.range**2
        evidence = look.hypotheses.log_likelihoods + math.log(detecting * area / statistics.clutter)
        fed = {row for row, name in enumerate(look.names) if name in identified}
        pairs = assign(self._gains(look, evidence, detecting, fed)) if look.detections else {}
        fed |= pairs.keys()
        expected = [row for row, t in enumerate(look.tracks) if t.shown and visible[row] > 0.9]
        self._note_neighbours(look, pairs, fed)

        rate = min((statistics.period or _MISS_SECONDS) / _MISS_SECONDS, 1.0)
        for row, track in enumerate(look.tracks):
            if row in pairs:
                local_id, sighting = look.detections[pairs[row]]
                track.take(sighting, time, float(evidence[row, pairs[row]]))
                if local_id:
                    track.record.local_ids[look.sensor] = local_id
            elif row not in fed and visible[row]:
                weight = rate if track.record.confirmed else 1.0
                track.record.miss(-weight * math.log(1.0 - detecting * visible[row]))

        new = [each for column, each in enumerate(look.detections) if column not in pairs.values()]
        born = self._start(look, new, math.log(_BIRTHS / statistics.clutter), time) if new else []
        statistics.note_view(len(new), len(expected), len(fed.intersection(expected)))
        return [*identified, *(look.names[row] for row in pairs), *born]

    def _gains(self, look: Look, evidence: Floats, detecting: float, taken: set[int]) -> Floats:
        """The log-odds of each pair against a missed track and a false detection."""
        records = [track.record for track in look.tracks]
        real = np.array([max(r.probability, _TENTATIVE_PRIOR * (not r.confirmed)) for r in records])
        prior = np.log(real / (1.0 - real * detecting * look.hypotheses.visible))
        prior -= _LOST_HANDICAP * look.lost
        gains = evidence + prior[:, None]
        if any(ids := [local_id for local_id, _ in look.detections]):
            for row, track in enumerate(look.tracks):
                if (known := track.record.local_ids.get(look.sensor)) in ids:
                    gains[row, ids.index(known)] += _SAME_LOCAL_ID
        gains[look.hypotheses.sigmas > self._gate.sigmas] = 0.0
        gains[list(taken)] = 0.0
        return np.asarray(gains)

    def _note_neighbours(self, look: Look, pairs: dict[int, int], fed: set[int]) -> None:
        found, tracks = look.hypotheses, look.tracks
        close = (found.sigmas < _NEIGHBOUR_SIGMAS) | (found.metres < self._lost_sigma)
        for row in sorted(fed):
            if row in pairs:
                near = close[:, pairs[row]]
            else:
                gaps = [math.dist(tracks[row].best.mean[:2], t.best.mean[:2]) for t in tracks]
                near = np.array(gaps) < self._lost_sigma
            for other in near.nonzero()[0].tolist():
                missed = found.visible[other] > 0.5 and not look.lost[other]
                if other != row and (other in fed or (missed and tracks[other].shown)):
                    first, second = look.names[row], look.names[other]
                    self._list.note_neighbours(first, second, both_seen=other in fed)

    def _start(
        self, look: Look, detections: Sequence[tuple[str, Sighting]], odds: float, time: float
    ) -> list[str]:
        """A newcomer may be as fast as the targets that are known."""
        speeds = [math.hypot(*t.best.mean.tolist()[2:]) ** 2 / 2 for t in look.tracks if t.shown]
        variance = max(self._gate.velocity_sigma**2, sum(speeds) / max(len(speeds), 1))
        names = []
        for local_id, sighting in detections:
            names.append(self._list.start("", sighting.alone(variance), time, min(odds, 0.0)))
            if local_id and (track := self._list.tracks.get(names[-1])):
                track.record.local_ids[look.sensor] = local_id
        return names
