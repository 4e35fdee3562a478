"""Finds the robots and scanners in some bags, and the frame in which to map them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from rain_core.bags.frames import BagFrames
from rain_core.bags.reader import ODOMETRY, SCAN, TF, Bag
from rain_core.errors import InputError
from rain_core.files.complaints import suggest
from rain_core.fleet.schema import Fleet, Member, SensorInput
from rain_core.sensing.messages import MalformedError, frame_name
from rain_core.sensing.scans import Mounting
from rain_core.sensing.transforms import Chain, Link, Transform, TransformBuffer

DEFAULT_RADIUS = 0.2
"""In m. Few robots are much smaller, and larger ones show their outline as they drive."""
_BASES = ("base_link", "base_footprint")
_MAP = "map"


@dataclass(frozen=True)
class Hints:
    """What the user states, which wins over the bags."""

    mounts: Mapping[str, Transform] = field(default_factory=dict)
    """By topic or by frame."""
    topics: Sequence[str] = ()
    """The scan topics to use; all if empty."""
    fleet: Fleet | None = None


@dataclass(frozen=True, eq=False)
class RecordedScanner:
    """One scan topic of one bag. `tree` joins `frame` to `base`, and that to `fixed`."""

    bag: Bag
    topic: str
    robot: str
    tree: TransformBuffer
    frame: str
    base: str
    fixed: str
    mounting: Mounting

    @cached_property
    def pose_chain(self) -> Chain:
        return self.tree.chain(self.fixed, self.base) or ([], [])

    @cached_property
    def mount_chain(self) -> Chain:
        return self.tree.chain(self.base, self.frame) or ([], [])

    @cached_property
    def moving_links(self) -> list[Link]:
        """From the scanner upwards."""
        sides = (*self.mount_chain, *self.pose_chain)
        return [link for side in sides for link in side if not link.static]


def survey_size(bags: Sequence[Bag]) -> int:
    """How many messages `survey` reads at length."""
    return sum(bag.counts[t] for bag in bags for kind in (TF, ODOMETRY) for t in bag.topics(kind))


def survey(
    bags: Sequence[Bag], hints: Hints, tick: Callable[[], object]
) -> tuple[list[RecordedScanner], BagFrames]:
    """Raises InputError if a scanner cannot be placed. `tick` is called for each message."""
    chosen = _scan_topics(bags, hints)
    frames = BagFrames(bags)
    for bag in bags:
        for entry in bag.entries({*bag.topics(TF), *bag.topics(ODOMETRY)}):
            frames.survey(entry)
            tick()
    with_scans = [bag for bag, _ in chosen]
    scan_frames = {source: _scan_frame(*source) for source in chosen}
    known = {*scan_frames.values(), *(frame_name(topic) for _, topic in chosen)}
    for name in hints.mounts.keys() - known:
        raise InputError(f"--mount: no scan topic or frame is {name!r}; {suggest(name, known)}")
    scanners = []
    for (bag, topic), frame in scan_frames.items():
        tree, odometry = (
            frames.tree(bag, topic, with_scans),
            frames.odometry(bag, topic, with_scans),
        )
        scanners.append(_place(bag, topic, frame, tree, odometry, hints))
    if len(roots := {scanner.fixed: scanner.topic for scanner in scanners}) > 1:
        places = ", ".join(f"{topic} in {root}" for root, topic in roots.items())
        raise InputError(
            f"{bags[0].path}: no frame joins the scanners ({places}); record a common frame such "
            "as map, or give each robot's start with --fleet"
        )
    return _told_apart(scanners), frames


def _scan_topics(bags: Sequence[Bag], hints: Hints) -> list[tuple[Bag, str]]:
    found = [(bag, topic) for bag in bags for topic in bag.topics(SCAN)]
    if not found:
        kinds = sorted({kind.rpartition("/")[2] for bag in bags for kind in bag.types.values()})
        held = f"only {', '.join(kinds)}" if kinds else "no messages at all"
        raise InputError(f"{bags[0].path}: has no LaserScan messages to map from, and {held}")
    names, wanted = {topic for _, topic in found}, {f"/{frame_name(t)}" for t in hints.topics}
    for topic in wanted - names:
        raise InputError(f"--scan: there are no scans on {topic}; {suggest(topic, sorted(names))}")
    return [(bag, topic) for bag, topic in found if topic in (wanted or names)]


def _scan_frame(bag: Bag, topic: str) -> str:
    """A scan that names no frame goes by its topic."""
    for entry in bag.entries({topic}):
        with suppress(MalformedError):
            return frame_name(entry.decode().header.frame_id or topic)
    raise InputError(f"{bag.path}: is damaged: no message on {topic} can be read; use another copy")


def _place(
    bag: Bag, topic: str, frame: str, tree: TransformBuffer, odometry: dict[str, Link], hints: Hints
) -> RecordedScanner:
    namespace, (member, sensor) = topic.rpartition("/")[0].strip("/"), _member(topic, hints.fleet)
    mount = (
        hints.mounts.get(frame_name(topic)) or hints.mounts.get(frame) or (sensor and sensor.mount)
    )
    known = tree.frames() | odometry.keys()
    frame = next((name for name in (frame, f"{namespace}/{frame}") if name in known), frame)
    if frame not in known and mount is None:
        cause = f"tf lacks its frame {frame!r}" if tree.links else f"there is no tf for {frame!r}"
        raise InputError(
            f"{bag.path}: {topic}: {cause}; record /tf and /tf_static too, or state where the "
            f"scanner sits on the robot, as in --mount {frame_name(topic)}=0,0,0 (x,y,yaw)"
        )
    base = (member and member.frames.base) or _base(tree, frame, known, odometry, namespace)
    _add_odometry(tree, base, odometry)
    if mount is not None:
        frame = f"{topic} mount"
        tree.links[frame] = Link(base, mount)
    elif tree.chain(base, frame) is None:
        raise InputError(f"{bag.path}: {topic}: tf does not join {frame!r} to {base!r}")
    fixed = _fixed_frame(f"{bag.path}: {topic}", tree, frame, member)
    robot = member.name if member else base.rpartition("/")[0] or namespace.partition("/")[0]
    mounting = Mounting(topic, radius=member.radius if member else DEFAULT_RADIUS)
    mounting = replace(mounting, settings=sensor.settings) if sensor else mounting
    return RecordedScanner(bag, topic, robot, tree, frame, base, fixed, mounting)


def _member(topic: str, fleet: Fleet | None) -> tuple[Member | None, SensorInput | None]:
    if fleet is None:
        return None, None
    listed = {f"/{frame_name(s.topic)}": (m, s) for m in fleet.robots for s in m.sensors("scan")}
    if topic not in listed:
        raise InputError(
            f"--fleet: no robot scans on {topic}, only on {', '.join(listed)}; correct its "
            "namespace, or choose topics with --scan"
        )
    return listed[topic]


def _base(
    tree: TransformBuffer, frame: str, known: set[str], odometry: dict[str, Link], namespace: str
) -> str:
    """The frame of the robot that carries `frame`."""
    if frame in known:
        above = tree.ancestry(frame)
        named = [name for name in above if name.rpartition("/")[2] in _BASES]
        moving = [name for name in above[:-1] if not tree.links[name].static]
        return (named[-1:] or moving or above[-1:])[0]
    usual = [f"{prefix}{name}" for prefix in (f"{namespace}/", "") for name in _BASES]
    moving = [name for name, link in tree.links.items() if not link.static]
    leaves = [name for name in moving if name not in {link.parent for link in tree.links.values()}]
    return next(iter([*(name for name in usual if name in known), *odometry, *leaves, _BASES[0]]))


def _add_odometry(tree: TransformBuffer, base: str, odometry: dict[str, Link]) -> None:
    """Where tf does not say how the robot moves, its odometry topic may."""
    above = tree.ancestry(base)
    if all(tree.links[name].static for name in above[:-1]):
        for child, link in odometry.items():
            rigid = all(each.static for side in tree.chain(child, base) or () for each in side)
            offset = tree.lookup(child, above[-1], 0.0) if rigid else None
            if link.parent not in above and offset:
                if child != above[-1]:
                    child = f"{child} by odometry"  # noqa: PLW2901
                    tree.links[above[-1]] = Link(child, offset)
                tree.links[child] = link
                return


def _fixed_frame(where: str, tree: TransformBuffer, frame: str, member: Member | None) -> str:
    name, root = member.frames.map if member else _MAP, tree.ancestry(frame)[-1]
    if tree.chain(name, frame) is not None:
        return name
    others = {other for other in tree.frames() if tree.chain(other, frame) is None}
    stands = all(tree.links[child].static for child in tree.ancestry(frame)[:-1])
    lost = [name] if name in others and member is None else []
    lost += [
        other
        for other in sorted(others)
        if stands and other.endswith("odom") and "odom" not in root
    ]
    if lost:
        raise InputError(
            f"{where}: tf does not join {root!r} to {lost[0]!r}; record the missing transform"
        )
    if member is None:
        return root
    tree.links[root] = Link(_MAP, Transform.from_pose(member.start))
    return _MAP


def _told_apart(scanners: list[RecordedScanner]) -> list[RecordedScanner]:
    """One name for each robot. Bags that follow each other in time may be of the same one."""

    def carrier(scanner: RecordedScanner) -> object:
        above = scanner.tree.links.get(scanner.base)
        return (scanner.bag, above or scanner.base)

    names: dict[object, str] = {}
    for scanner in scanners:
        names.setdefault(carrier(scanner), scanner.robot)
    renamed = []
    for scanner in scanners:
        name, bag = names[carrier(scanner)], scanner.bag
        rivals = [
            other
            for other in scanners
            if names[carrier(other)] == name
            and carrier(other) != carrier(scanner)
            and min(bag.end, other.bag.end) - max(bag.start, other.bag.start) > 10**9
        ]
        if any(other.bag is bag for other in rivals):
            name = scanner.base
        elif rivals:
            alike = any(other.bag.name == bag.name for other in rivals)
            name = "/".join(filter(None, [str(bag.path) if alike else bag.name, name]))
        renamed.append(replace(scanner, robot=name or "robot"))
    return renamed
