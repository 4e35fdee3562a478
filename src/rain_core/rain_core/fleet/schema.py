"""The fleet file: what each robot is, and where it speaks."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from rain_core.config.scenario import MAX_ROBOTS, Coordinate, RobotName
from rain_core.files.documents import read_yaml
from rain_core.files.validation import Settings, merge, validate

_WORD = r"[A-Za-z_][A-Za-z0-9_]*"


def ros_path(name: str) -> str:
    """Pass a namespace or a topic that ROS allows; ValueError for any other."""
    if not re.fullmatch(f"/?({_WORD}(/{_WORD})*)?", name) or "__" in name or len(name) > 100:
        raise ValueError(
            f"ROS does not allow the name {name!r}; use up to 100 letters, digits and single "
            "underscores, in parts that start with a letter and are separated by /"
        )
    return name


def _topic(name: str) -> str:
    if not name.strip("/"):
        raise ValueError("a topic needs a name")
    return ros_path(name)


Namespace = Annotated[str, AfterValidator(ros_path)]
Topic = Annotated[str, AfterValidator(_topic)]
Positive = Annotated[float, Field(gt=0, le=100)]
Placement = tuple[Coordinate, Coordinate, Coordinate]


class Limits(Settings):
    """In m, rad and s."""

    linear: Positive
    angular: Positive
    linear_acceleration: Positive
    angular_acceleration: Positive


class Topics(Settings):
    """Below the robot's namespace, unless they start with a slash."""

    cmd_vel: Topic = "cmd_vel"
    odom: Topic = "odom"
    scan: Topic | None = "scan"
    detections: Topic = "detections"
    localisation: Topic | None = None
    tf: Topic | None = "tf"


class Member(Settings):
    """One robot of the fleet."""

    name: RobotName
    namespace: Namespace | None = None
    start: Placement
    """The origin of its odometry frame in the map."""
    radius: Positive
    limits: Limits
    cmd_vel_type: Literal["Twist", "TwistStamped"]
    localisation_type: Literal["PoseWithCovarianceStamped", "PoseStamped", "Odometry"] = (
        "PoseWithCovarianceStamped"
    )
    sensor_pose: Placement = (0.0, 0.0, 0.0)
    scan_pose: Placement | None = None
    """The scanner's place on the robot, where that is not `sensor_pose`."""
    topics: Topics = Topics()

    def topic(self, key: str) -> str:
        """A topic with its namespace; empty for one that the robot does not have."""
        name: str | None = getattr(self.topics, key)
        namespace = self.name if self.namespace is None else self.namespace
        if name is None or name.startswith("/") or not namespace:
            return name or ""
        return f"{namespace.rstrip('/')}/{name}"

    def mount(self, key: str) -> Placement:
        """Where the sensor behind the topic `scan` or `detections` sits on the robot."""
        return self.scan_pose if key == "scan" and self.scan_pose else self.sensor_pose


class Fleet(Settings):
    """The robots that a mission commands."""

    version: Literal[1] = 1
    margin: float = Field(0.15, ge=0.01, le=10)
    """How far a robot may stray from its path, in m. Plans leave that much room."""
    checkpoints: str | None = None
    defaults: dict[str, Any] = Field(default_factory=dict, exclude=True, repr=False)
    """`read_fleet` has laid the robots over these."""
    robots: list[Member] = Field(min_length=1, max_length=MAX_ROBOTS)

    @property
    def members(self) -> dict[str, Member]:
        return {member.name: member for member in self.robots}

    @model_validator(mode="after")
    def _check_unique(self) -> "Fleet":
        names = [member.name.casefold() for member in self.robots]
        owners: dict[str, str] = {}
        for index, member in enumerate(self.robots):
            if names.index(names[index]) < index:
                raise ValueError(f"robots: the name {member.name!r} is repeated; give each its own")
            for key in ("cmd_vel", "odom", "scan", "detections", "localisation"):
                topic, use = member.topic(key).lstrip("/"), f"{member.name}'s {key}"
                if topic and owners.setdefault(topic, use) != use:
                    raise ValueError(
                        f"robots[{index}].topics.{key}: /{topic} is also {owners[topic]}; give "
                        "each robot its own namespace, and topics without a leading slash"
                    )
        return self


class _Defaults(Settings):
    """The defaults laid over `_SOME_ROBOT`, so that a mistake in them is named as theirs."""

    defaults: Member


_SOME_ROBOT = {
    "name": "a",
    "start": (0, 0, 0),
    "radius": 1,
    "limits": dict.fromkeys(Limits.model_fields, 1),
    "cmd_vel_type": "Twist",
}


def read_fleet(path: Path) -> Fleet:
    """Read a fleet file, and lay each robot over its `defaults`."""
    data = read_yaml(path)
    defaults, robots = data.get("defaults"), data.get("robots")
    if isinstance(defaults, dict) and isinstance(robots, list):
        validate(_Defaults, {"defaults": merge(_SOME_ROBOT, defaults)}, str(path))
        data["robots"] = [merge(defaults, r) if isinstance(r, dict) else r for r in robots]
    if isinstance(data.get("checkpoints"), str):
        data["checkpoints"] = str((path.parent / Path(data["checkpoints"]).expanduser()).resolve())
    return validate(Fleet, data, str(path))
