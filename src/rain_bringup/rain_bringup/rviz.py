"""rviz with the shipped layout, looking at the mission's arena."""

from pathlib import Path

import yaml
from ament_index_python import get_package_share_path

from rain_bringup.nodes import Ending, Process
from rain_core.maps.terrain import from_local
from rain_core.tasks.site import Site

_VIEW_PIXELS = 750


def rviz_process(site: Site, folder: Path, *, own_tf: bool = False) -> Process:
    """Writes the layout into `folder`. Closing the window leaves the mission running.

    With `own_tf` it reads tf in the team's namespace, where a simulation keeps it.
    """
    shipped = get_package_share_path("rain_bringup") / "config/rain.rviz"
    layout, arena = yaml.safe_load(shipped.read_text("utf-8")), site.terrain
    x, y = from_local(arena, arena.width / 2, arena.height / 2)
    view = {"X": x, "Y": y, "Scale": _VIEW_PIXELS / max(arena.width, arena.height)}
    layout["Visualization Manager"]["Views"]["Current"] |= view
    path = folder / shipped.name
    path.write_text(yaml.safe_dump(layout), "utf-8")
    remaps = ("--ros-args", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static", "--") * own_tf
    return Process("rviz", "rviz2", "rviz2", ("-d", str(path), *remaps), ending=Ending.IGNORED)
