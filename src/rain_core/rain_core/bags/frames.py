"""The tf trees in some bags."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from rain_core.bags.reader import ODOMETRY, TF, Bag, Entry
from rain_core.sensing.messages import MalformedError, link_from
from rain_core.sensing.transforms import Link, Transform, TransformBuffer

SPAN = 90.0
"""The seconds of tf that are kept."""
_MOST_LAYOUTS = 64
_Found = tuple[str, str, float, Transform]
_Source = tuple[Bag, str]
"""A bag and a topic in it."""


class BagFrames:
    """A first reading finds the links, and which of them ever move. `take` then feeds those."""

    def __init__(self, bags: Sequence[Bag]) -> None:
        self._bags = bags
        self._links: dict[_Source, dict[str, Link]] = {}
        self._used: set[Link] = set()
        self._passed_over = _Layouts()

    def survey(self, entry: Entry) -> None:
        """Note a message of tf or odometry."""
        if self._passed_over.holds(entry):
            return
        links = self._links.setdefault((entry.bag, entry.topic), {})
        found = list(_transforms(entry))
        for parent, child, _, transform in found:
            known = links.get(child)
            if known is None or entry.topic.endswith("_static"):
                links[child] = Link(parent, transform)
            elif known.static and known.parent == parent and known.at(0.0) != transform:
                links[child] = Link(parent)
        if not any(links[child].static for _, child, _, _ in found):
            self._passed_over.add(entry, found)

    def tree(self, bag: Bag, topic: str, with_scans: Sequence[Bag]) -> TransformBuffer:
        """The frames as the robot that publishes `topic` in `bag` knows them.

        Links from another bag count unless they may be another robot's under the same name.
        """
        tree = TransformBuffer(SPAN)
        sources = [s for s in self._links if s[0].types[s[1]] == TF and _covers(s[1], topic)]
        for source in sorted(sources, key=lambda s: (s[1].count("/"), s[0] is bag)):
            rival = source[0] is not bag and source[0] in with_scans
            for child, link in self._links[source].items():
                if not rival or "/" in child or (link.static and not _is_pose(link)):
                    tree.links[child] = link
        return tree

    def odometry(self, bag: Bag, topic: str, with_scans: Sequence[Bag]) -> dict[str, Link]:
        """By child frame, the links that the odometry of the robot with `topic` gives."""
        sources = [
            (other, name)
            for other, name in self._links
            if other.types[name] == ODOMETRY and (other is bag or other not in with_scans)
        ]
        near = [source for source in sources if _covers(source[1], topic)] or sources[
            : len(sources) == 1
        ]
        near.sort(key=lambda source: (source[1].endswith("/odom"), source[1].count("/")))
        return {child: link for source in near for child, link in self._links[source].items()}

    def follow(self, used: Sequence[Link]) -> dict[Bag, set[str]]:
        """Follow only these links from now on. Returns the topics that carry them."""
        self._used, self._passed_over = set(used), _Layouts()
        topics: dict[Bag, set[str]] = {bag: set() for bag in self._bags}
        for (bag, topic), links in self._links.items():
            if not self._used.isdisjoint(links.values()):
                topics[bag].add(topic)
        return topics

    def take(self, entry: Entry) -> None:
        if self._passed_over.holds(entry):
            return
        links, found = self._links[entry.bag, entry.topic], list(_transforms(entry))
        wanted = [each for each in found if links.get(each[1]) in self._used]
        for parent, child, time, transform in wanted:
            if links[child].parent == parent:
                links[child].add(time, transform, SPAN)
        if not wanted:
            self._passed_over.add(entry, found)


class _Layouts:
    """Knows messages again by their length and by where their frames' names stand.

    Decoding is most of the cost of tf, and most messages name the same frames as earlier ones.
    """

    def __init__(self) -> None:
        self._names: dict[tuple[Bag, str, int], list[list[tuple[int, bytes]]]] = {}

    def add(self, entry: Entry, found: Sequence[_Found]) -> None:
        data, offset, layout = bytes(entry.data), 0, []
        for name in (name.encode() for parent, child, _, _ in found for name in (parent, child)):
            offset = data.find(name, offset)
            layout.append((offset - 4, data[offset - 4 : offset + len(name)]))  # With its length.
            offset += len(name)
        known = self._names.setdefault((entry.bag, entry.topic, len(data)), [])
        if layout and len(known) < _MOST_LAYOUTS:
            known.append(layout)

    def holds(self, entry: Entry) -> bool:
        data = entry.data
        return any(
            all(data[at : at + len(name)] == name for at, name in layout)
            for layout in self._names.get((entry.bag, entry.topic, len(data)), ())
        )


def _transforms(entry: Entry) -> Iterator[_Found]:
    """As in tf2, one that makes no sense is passed over."""
    with suppress(MalformedError):
        message = entry.decode()
        for part in getattr(message, "transforms", [message]):
            with suppress(MalformedError):
                yield link_from(part)


def _covers(source: str, topic: str) -> bool:
    """Whether `topic` lies in the namespace of the topic `source`."""
    return topic.startswith(f"{source.rpartition('/')[0]}/")


def _is_pose(link: Link) -> bool:
    return link.parent in ("map", "odom", "world")
