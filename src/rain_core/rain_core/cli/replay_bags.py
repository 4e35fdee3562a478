"""`rain replay` on bags."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rain_core.arrays import Floats
from rain_core.bags.mapping import BagReplay, MapSettings, map_bags
from rain_core.bags.mission_log import LOG
from rain_core.bags.reader import Bag, open_bags
from rain_core.bags.survey import Hints
from rain_core.cli.options import refuse_options
from rain_core.errors import InputError
from rain_core.files.storage import prepare_output, write_atomically
from rain_core.files.validation import validate
from rain_core.fleet.schema import read_fleet
from rain_core.maps.grid import OCCUPIED_FROM, Grid
from rain_core.maps.nav2 import save_map
from rain_core.mission.replay import Replay
from rain_core.mission.replay_attack import AttackSettings
from rain_core.models.beliefs import TargetBelief
from rain_core.report.console import note, percent_bar
from rain_core.sensing.messages import frame_name
from rain_core.sensing.transforms import Transform

_HINTS = ("mount", "scan", "fleet")


def replay_bags(
    paths: Sequence[Path],
    task: str | None,
    given: dict[str, Any],
    out: Path | None,
    overwrite: bool,
) -> dict[str, Any]:
    """What `--json` prints. `given` has the other options that the user gave."""
    with ExitStack() as stack:
        bags = open_bags(paths, stack)
        recorded = any(LOG in bag.types for bag in bags)
        if out is not None:
            prepare_output(out, overwrite)
        if task == "tracking" and not recorded:
            return _track(bags, given, out)
        result = (_replay_mission if recorded else _map)(bags, task, given)
    for text in result.notes:
        note(f"{text}.")
    if not isinstance(result.belief, Grid):
        found = Replay(
            result.belief, result.observations, result.attacked, result.gated, result.suspects
        )
        return found.as_json()
    grid, cell = result.belief, result.belief.resolution**2
    if out is not None:
        _save_map(out, bags, result, grid, [])
    return {
        "frame": result.frame,
        "robots": list(result.trails),
        "scans": result.observations,
        "attacked": result.attacked,
        "skipped": result.skipped,
        "suspects": list(result.suspects),
        "free_area": round(float(grid.free.sum()) * cell, 6),
        "occupied_area": round(float((grid.cells >= OCCUPIED_FROM).sum()) * cell, 6),
    }


def _save_map(
    out: Path, bags: Sequence[Bag], result: BagReplay, grid: Grid, tracks: list[Floats]
) -> None:
    from rain_core.report.map_picture import draw_map

    save_map(grid, out / "built_map.yaml")
    names = ", ".join(bag.name for bag in bags[:3]) + ", ..." * (len(bags) > 3)
    title = f"{names}: {result.observations:,} scans, in the frame {result.frame}"
    trails = {robot: trail.points for robot, trail in result.trails.items()}
    write_atomically(out / "summary.png", draw_map(grid, trails, title, tracks))


def _track(bags: Sequence[Bag], given: dict[str, Any], out: Path | None) -> dict[str, Any]:
    from rain_core.bags.tracking import ScanTrackingSettings, track_bags

    known = [name for name in ScanTrackingSettings.model_fields if name != "static"]
    refuse_options(given, [*known, *_HINTS], "tracking in a bag")
    chosen = {key: value for key, value in given.items() if key not in _HINTS}
    settings = validate(ScanTrackingSettings, chosen, "options")
    with percent_bar("tracking") as show:
        result, grid, history = track_bags(bags, settings, _hints(given), show)
    for text in result.notes:
        note(f"{text}.")
    if out is not None:
        write_atomically(out / "tracks.csv", history.as_csv())
        _save_map(out, bags, result, grid, history.lines())
    assert isinstance(result.belief, TargetBelief)
    tracks = {
        name: {"first_seen": round(path[0][0], 3), "last_seen": round(path[-1][0], 3)}
        for name, path in history.paths.items()
    }
    found = Replay(result.belief, history.sightings, result.attacked, 0, result.suspects).as_json()
    counts = {"scans": result.observations, "skipped": result.skipped}
    return found | {"tracks": tracks, "frame": result.frame, "robots": [*result.trails]} | counts


def _hints(given: dict[str, Any]) -> Hints:
    fleet = read_fleet(given["fleet"]) if "fleet" in given else None
    return Hints(dict(map(_mount, given.get("mount", ()))), given.get("scan", ()), fleet)


def _map(bags: Sequence[Bag], task: str | None, given: dict[str, Any]) -> BagReplay:
    if task not in (None, "mapping"):
        raise InputError(
            f"--task: scans serve mapping and tracking; {task} needs a bag of rain up --record"
        )
    refuse_options(given, [*MapSettings.model_fields, *_HINTS], "mapping")
    settings = validate(MapSettings, {k: v for k, v in given.items() if k not in _HINTS}, "options")
    with percent_bar("mapping") as show:
        return map_bags(bags, settings, _hints(given), show)


def _replay_mission(bags: Sequence[Bag], task: str | None, given: dict[str, Any]) -> BagReplay:
    from rain_core.bags.mission_replay import RecordedMission

    bag = next(bag for bag in bags if LOG in bag.types)
    if len(bags) > 1:
        raise InputError(f"{bag.path}: is a whole mission of rain up --record; replay it alone")
    refuse_options(given, AttackSettings.model_fields, "a recorded mission, which has its settings")
    mission = RecordedMission(bag)
    if task not in (None, recorded := mission.task.scenario.task):
        raise InputError(f"--task: {bag.path} is of {recorded}; leave the option out")
    with percent_bar(recorded) as show:
        return mission.replay(validate(AttackSettings, given, "options"), show)


def _mount(text: str) -> tuple[str, Transform]:
    name, _, values = text.partition("=")
    try:
        pose = [float(value) for value in values.strip(" []()").split(",")]
    except ValueError:
        pose = []
    if len(pose) not in (3, 6) or not all(abs(value) < 1e7 for value in pose):
        raise InputError(
            f"--mount {text}: expected TOPIC=X,Y,YAW or TOPIC=X,Y,Z,ROLL,PITCH,YAW, in m and rad"
        )
    for angle in pose[3:] or pose[2:]:
        if abs(angle) > math.tau + 1e-2:
            raise InputError(
                f"--mount {text}: give radians, so {math.radians(angle):.4f} for {angle:g}"
            )
    return frame_name(name.strip()), Transform.from_pose(pose)
