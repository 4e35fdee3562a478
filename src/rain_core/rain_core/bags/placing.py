"""Puts recorded scans where tf says that they were taken."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rain_core.bags.frames import BagFrames
from rain_core.bags.reader import SCAN, merged
from rain_core.bags.survey import RecordedScanner
from rain_core.models.observations import Scan
from rain_core.sensing.messages import MalformedError, scan_from
from rain_core.sensing.scans import PlacedScan
from rain_core.sensing.sweep import place_scan, stated_sweep
from rain_core.sensing.transforms import Link, Transform, along, body_axes

_SHORTEST_WAIT, _LONGEST_WAIT = 10**9, 30 * 10**9
"""How long a scan waits for tf, in ns of the recording."""
_MOST_WAITING = 3000
_NEAR, _LONGEST_GAP, _LOCALISER_LEAD = 0.1, 2.0, 2.0
"""In seconds: a pose that serves as it is, a gap that is bridged, and an early fix."""
_STILL = 0.02


class ScanPlacer:
    """`skipped` counts the scans that could not be used, by topic and cause."""

    def __init__(self, scanners: Sequence[RecordedScanner], frames: BagFrames) -> None:
        self._scanners = {(scanner.bag, scanner.topic): scanner for scanner in scanners}
        self._frames = frames
        self._topics = frames.follow([link for each in scanners for link in each.moving_links])
        for bag, topic in self._scanners:
            self._topics[bag].add(topic)
        self.size = sum(bag.counts[name] for bag, names in self._topics.items() for name in names)
        """How many messages `scans` reads."""
        self.skipped: Counter[tuple[str, str]] = Counter()

    def scans(self, tick: Callable[[], object]) -> Iterator[PlacedScan]:
        """`tick` is called for each message."""
        waiting: deque[tuple[int, RecordedScanner, Scan]] = deque()
        for entry in merged(self._topics):
            tick()
            if entry.bag.types[entry.topic] != SCAN:
                self._frames.take(entry)
            else:
                scanner = self._scanners[entry.bag, entry.topic]
                try:
                    scan = scan_from(entry.decode(), scanner.robot)
                except MalformedError as error:
                    self.skipped[entry.topic, str(error)] += 1
                else:
                    waiting.append(
                        (entry.time, scanner, replace(scan, time=scan.time or entry.time / 1e9))
                    )
            while waiting and (
                len(waiting) > _MOST_WAITING or self._is_due(entry.time, *waiting[0])
            ):
                yield from self._place(*waiting.popleft()[1:])
        for _, scanner, scan in waiting:
            yield from self._place(scanner, scan)

    def _is_due(self, now: int, since: int, scanner: RecordedScanner, scan: Scan) -> bool:
        if now - since < _SHORTEST_WAIT:
            return False
        end = scan.time + stated_sweep(scan, scanner.mounting)
        covered = all(link.times and link.times[-1] >= end for link in scanner.moving_links)
        return covered or now - since > _LONGEST_WAIT

    def _place(self, scanner: RecordedScanner, scan: Scan) -> Iterator[PlacedScan]:
        if lacking := self._lacking(scanner, scan.time):
            cause = f"tf has no pose in {lacking.parent!r} at their stamps"
            self.skipped[scanner.topic, cause] += 1
            return
        robot, mount = along(scanner.pose_chain, scan.time), along(scanner.mount_chain, scan.time)
        if robot.uprightness < 0.95:  # The moving frame is no level base, but the sensor's own.
            mount = Transform.from_pose(robot.planar).inverse() @ robot @ mount
        teammates = {
            other.robot: (*along(other.pose_chain, scan.time)[:2], other.mounting.radius)
            for other in self._scanners.values()
            if other.robot != scanner.robot and not self._lacking(other, scan.time)
        }
        yield place_scan(
            scan,
            replace(scanner.mounting, mount=body_axes(mount, scanner.frame)),
            lambda offset: along(scanner.pose_chain, scan.time + offset).planar,
            np.array(list(teammates.values())).reshape(-1, 3),
        )

    def _lacking(self, scanner: RecordedScanner, time: float) -> Link | None:
        """The first link that is not known well enough at `time`."""
        for index, link in enumerate(scanner.moving_links):
            # Further from the robot come a localiser's corrections, which hold until the next.
            if not link.times or not (
                _is_known(link, time) or (index and time > link.times[0] - _LOCALISER_LEAD)
            ):
                return link
        return None


def _is_known(link: Link, time: float) -> bool:
    times, after = link.times, bisect_left(link.times, time)
    if any(abs(time - sample) <= _NEAR for sample in times[max(after - 1, 0) : after + 1]):
        return True
    if after in (0, len(times)):
        return False
    stood = np.allclose(link.transforms[after - 1], link.transforms[after], rtol=0, atol=_STILL)
    return times[after] - times[after - 1] <= _LONGEST_GAP or stood
