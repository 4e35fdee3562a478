"""The life of tracks: their confirmation, their names, the merging of duplicates, and deletion."""

import math
from collections.abc import Collection

import numpy as np

from rain_core.config.scenario import MAX_TARGETS, EstimatorSettings
from rain_core.estimation.track import CERTAIN, Estimate, Track

_CONFIRMED, _REFUTED = 3.0, -6.0
"""Log-odds of existence."""
_ESTABLISHED = 10
"""After this many sightings of an id, empty views mean that its target is lost, and not false."""
_TENTATIVE_SECONDS = 10.0
_WIDEST = 0.15
"""A tentative track's largest useful sigma, as a share of the sensor's range."""
_MOST_HIDDEN = 200
_LIFETIME = 2.0
"""Where targets leave, how long one is expected to stay, as a multiple of `retire_after`."""
_NEW_TARGETS = (0.003, 0.1)
"""How many are expected in a square of the sensor's range: if none leave, and if they do."""
_KNOWN_TO_EXIST = 6.0
"""In nats. A target that is surely somewhere is far likelier than one that nobody expects."""
_LEAST_EXISTENCE = 0.05
_SEARCHED_IN_VAIN = 6.0
"""In nats. After such misses a target may be anywhere."""
_DUPLICATE, _DISTINCT, _MOST_DISTINCT = 8, 4, -40
"""Two neighbours earn 1 for a view that shows one, and lose `_DISTINCT` if it shows both."""


class TrackList:
    """`tracks` is by name. A tentative track without an id has a key that no id can be."""

    def __init__(self, settings: EstimatorSettings, reach: float, *, closed: bool) -> None:
        """`closed` says that the scenario expects no targets besides its own."""
        self._closed = closed
        self.tracks: dict[str, Track] = {}
        self.started = self.named = 0
        """How many tracks without an id were started, and how many of them got a new name."""
        self._settings, self._widest = settings, _WIDEST * reach
        births = _NEW_TARGETS[settings.retire_after is not None]
        self._log_birth_density = math.log(births / reach**2)

    @property
    def shown(self) -> dict[str, Track]:
        return {name: track for name, track in self.tracks.items() if track.shown}

    def start(self, name: str, estimate: Estimate, time: float, existence: float) -> str:
        """Returns the track's key. `name` is empty for a detection without a global id."""
        track = Track(estimate, time)
        record = track.record
        record.existence, record.confirmed = existence, existence == CERTAIN
        record.identified, record.born, record.hits = bool(name), time, 1
        self.started += not name
        key = name or f"\ttentative {self.started}"
        if len(self.tracks) < MAX_TARGETS:
            self.tracks[key] = track
        return key

    def age(self, time: float, dt: float, patience: float) -> None:
        """Delete what has waited too long. A tentative track waits for `patience` s at least."""
        retire_after = self._settings.retire_after or math.inf

        def stays(track: Track) -> bool:
            unseen, record = time - track.last_seen, track.record
            if record.confirmed or unseen <= patience:
                return unseen <= retire_after
            findable = record.identified or track.best.sigma < self._widest
            return findable and unseen <= min(retire_after, _TENTATIVE_SECONDS)

        self.tracks = {name: track for name, track in self.tracks.items() if stays(track)}
        if retire_after < math.inf:
            staying = math.exp(-dt / (_LIFETIME * retire_after))
            for track in self.tracks.values():
                track.record.survive(staying)

    def note_neighbours(self, first: str, second: str, *, both_seen: bool) -> None:
        """One view's evidence on whether two tracks that lie close together are one target."""
        a, b = self.tracks[first].record, self.tracks[second].record
        if not (a.identified and b.identified):
            score = a.overlaps.get(second, 0) + (-_DISTINCT if both_seen else 1)
            a.overlaps[second] = b.overlaps[first] = max(score, _MOST_DISTINCT)

    def review(self, seen: Collection[str]) -> None:
        """After a view: merge, confirm and delete. `seen` names the tracks that it fed."""
        for name in seen:
            if (track := self.tracks.get(name)) is None:
                continue
            record = track.record
            record.overlaps = {n: s for n, s in record.overlaps.items() if n in self.tracks}
            twins = {n: s for n, s in record.overlaps.items() if s > 0 and self.tracks[n].shown}
            if twins and max(twins.values()) >= _DUPLICATE:
                self._merge(name, max(twins, key=twins.__getitem__), fuse=True)
            elif not record.confirmed and not twins and self._is_proven(track):
                self._confirm(name)
            elif self._closed and record.confirmed and not record.identified:
                # A search may show only later that a known target is not where it was thought.
                known = self._lost_track_for(track, only_certain=True)
                if known is not None:
                    self._merge(name, known, fuse=False)
            if record.identified and record.confirmed and record.hits >= _ESTABLISHED:
                record.existence = CERTAIN
        self._prune()

    def _prune(self) -> None:
        hidden = []
        for name, track in list(self.tracks.items()):
            if not track.record.confirmed and track.record.existence < _REFUTED:
                del self.tracks[name]
            elif not track.shown:
                track.cloud = None
                hidden.append((track.record.confirmed, track.last_seen, name))
        if len(hidden) > _MOST_HIDDEN:
            for *_, name in sorted(hidden)[:-_MOST_HIDDEN]:
                del self.tracks[name]

    def _is_proven(self, track: Track) -> bool:
        record, needed = track.record, self._settings.confirm_after
        # Clutter does not repeat an id, so for one the count is evidence enough.
        likely = record.identified or needed == 1 or record.existence >= _CONFIRMED
        return record.hits >= needed and likely

    def _confirm(self, name: str) -> None:
        track = self.tracks[name]
        track.record.confirmed = True
        track.record.existence = max(track.record.existence, _CONFIRMED)
        if (earlier := self._lost_track_for(track)) is not None:
            self._merge(name, earlier, fuse=False)
        elif not track.record.identified:
            self.named += 1
            while f"track{self.named}" in self.tracks:
                self.named += 1
            self._rename(name, f"track{self.named}")

    def _lost_track_for(self, new: Track, *, only_certain: bool = False) -> str | None:
        """The lost target that explains a new track better than a newcomer would."""
        odds: dict[str, float] = {}
        for name, old in self.tracks.items():
            record = old.record
            if only_certain and record.existence < CERTAIN:
                continue
            rivals = record.identified and new.record.identified
            if old is new or rivals or not record.confirmed or old.last_seen >= new.record.born:
                continue
            offset = new.best.mean[:2] - old.best.mean[:2]
            covariance = (new.best.covariance + old.best.covariance)[:2, :2]
            squared = float(offset @ np.linalg.solve(covariance, offset))
            density = -(squared + np.linalg.slogdet(math.tau * covariance)[1]) / 2
            odds[name] = (
                density + math.log(max(record.probability, _LEAST_EXISTENCE))
            ) - self._log_birth_density
            if record.existence == CERTAIN:
                odds[name] += _KNOWN_TO_EXIST * self._closed
                if record.misses > _SEARCHED_IN_VAIN:
                    odds[name] = max(odds[name], 1.0 / (1.0 + math.hypot(*offset)))
        best = max(odds, key=odds.__getitem__, default=None)
        return best if best is not None and odds[best] > 0.0 else None

    def _merge(self, fresh: str, other: str, *, fuse: bool) -> None:
        """Leave one track, with the estimate of `fresh` or of both, under the senior name."""
        new, old = self.tracks[fresh], self.tracks[other]
        if fuse:
            new.best = _intersection(new.best, old.best)
        senior = min((other, fresh), key=lambda name: self.tracks[name].record.seniority)
        new.record.absorb(old.record)
        new.rival = new.cloud = None
        self.tracks[senior] = new
        self._rename(other if senior == fresh else fresh, None)

    def _rename(self, old: str, new: str | None) -> None:
        """A new name of None deletes the entry."""
        track = self.tracks.pop(old)
        if new is not None:
            self.tracks[new] = track
        for each in self.tracks.values():
            if (score := each.record.overlaps.pop(old, None)) is not None and new is not None:
                each.record.overlaps[new] = score


def _intersection(first: Estimate, second: Estimate) -> Estimate:
    """Covariance intersection with equal weights, since duplicates' errors are not independent."""
    gain = np.linalg.solve(first.covariance + second.covariance, first.covariance).T
    covariance = gain @ second.covariance
    mean = first.mean + gain @ (second.mean - first.mean)
    return Estimate(mean, covariance + covariance.T, max(first.support, second.support))
