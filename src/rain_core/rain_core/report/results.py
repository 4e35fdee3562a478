"""A mission's folder of results."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from rain_core.config.loading import dump_scenario
from rain_core.files.storage import prepare_output, write_atomically
from rain_core.maps.grid import Grid
from rain_core.maps.nav2 import save_map
from rain_core.mission.recording import Recording
from rain_core.mission.trace import Trace
from rain_core.mission.trace_file import TRACE_FILE, save_trace
from rain_core.report.console import metrics_json

# Not map.yaml: replacing earlier results deletes these, and must not hit a map of the user's.
_MAP_FILES = ("built_map.yaml", "built_map.pgm")
_SUMMARY, _ANIMATION = "summary.png", "animation.gif"


def save_results(
    folder: Path,
    trace: Trace,
    metrics: Mapping[str, float | None],
    *,
    pictures: bool = True,
    animation: bool = True,
) -> None:
    """Replace the results in `folder`: the data first, then the pictures, which take seconds."""
    is_world = trace.scenario.world.map == str((folder / _MAP_FILES[0]).resolve())
    for name in (_SUMMARY, _ANIMATION, *(() if is_world else _MAP_FILES)):
        (folder / name).unlink(missing_ok=True)
    write_atomically(folder / "scenario.yaml", dump_scenario(trace.scenario))
    write_atomically(folder / "metrics.json", metrics_json(metrics) + "\n")
    save_trace(folder / TRACE_FILE, trace)
    if isinstance(trace.last_belief, Grid):
        save_map(trace.last_belief, folder / _MAP_FILES[0])
    if pictures and trace.frames:
        save_pictures(folder, trace, animation=animation)


def save_pictures(folder: Path, trace: Trace, *, animation: bool = True) -> list[Path]:
    """Draw a trace that has at least one frame, and list the files."""
    # Matplotlib takes a second to import, which a mission without pictures is spared.
    from rain_core.report.animation import draw_animation
    from rain_core.report.summary import draw_summary

    drawings = {folder / _SUMMARY: draw_summary}
    if animation:
        drawings[folder / _ANIMATION] = draw_animation
    for path, draw in drawings.items():
        write_atomically(path, draw(trace))
    return list(drawings)


@contextmanager
def keeping_results(
    recording: Recording, folder: Path | None, overwrite: bool, *, animation: bool
) -> Iterator[None]:
    """Claim `folder` now, and save what was recorded however the block ends."""
    if folder is not None:
        prepare_output(folder, overwrite)
    try:
        yield
    finally:
        if folder is not None:
            save_results(folder, recording.trace, recording.metrics(), animation=animation)
