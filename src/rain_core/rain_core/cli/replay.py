"""`rain replay`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from rain_core.cli import options
from rain_core.errors import InputError


def _number(text: str, default: float | str) -> object:
    return typer.Option(metavar="X", help=f"{text} [default: {default}]")


def replay(
    log: Annotated[
        list[Path],
        typer.Argument(
            metavar="BAG... | LOG.csv",
            help="Bags (MCAP, sqlite or ROS 1), or a table with the columns "
            "time,robot,x,y,yaw,range,bearing and, if it has ids, target.",
        ),
    ],
    static: Annotated[bool, typer.Option("--static", help="The targets do not move.")] = False,
    q: Annotated[
        float | None, _number("The targets' diffusion in m^2/s^3.", "0.001; 0.5 for bags")
    ] = None,
    sigma_velocity: Annotated[float | None, _number("A new target's speed in m/s.", 1)] = None,
    sensor_range: Annotated[
        float | None,
        _number(
            "Where the sigmas hold, in m; for maps, how far a missing return clears.",
            "10; for bags 3, or 8 in tracking",
        ),
    ] = None,
    sigma_range: Annotated[
        float | None, _number("Range noise in m.", "0.15; for bags 0, or 0.05 in tracking")
    ] = None,
    sigma_bearing_deg: Annotated[
        float | None, _number("Bearing noise in degrees.", "5; 1 for bags")
    ] = None,
    gate: Annotated[float | None, _number("Sigmas past which a sighting is an outlier.", 5)] = None,
    attacker: options.Attacker = None,
    alpha: options.Alpha = None,
    period: Annotated[float | None, _number("Seconds between attacks' changes.", 12.5)] = None,
    blind: Annotated[
        list[str] | None, typer.Option(metavar="ROBOT", help="Always attacked. May be repeated.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Fixes random attacks.")] = None,
    as_json: options.Json = False,
    task: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Default: mapping for bags, and tracking for a table."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the result here, with a map's picture.")
    ] = None,
    overwrite: options.Overwrite = False,
    resolution: Annotated[float | None, _number("The side of a map's cells in m.", 0.05)] = None,
    mount: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TOPIC=X,Y,YAW", help="A scanner's place on its robot. May be repeated."
        ),
    ] = None,
    scan: Annotated[
        list[str] | None,
        typer.Option(metavar="TOPIC", help="Use only these scans. May be repeated."),
    ] = None,
    fleet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The robots' names, starts and scanners.")
    ] = None,
    confirm_after: Annotated[
        int | None,
        typer.Option(metavar="N", help="Sightings that confirm a track. [default: 3; 1 for ids]"),
    ] = None,
    retire_after: Annotated[
        float | None, _number("Seconds unseen until a track is dropped.", "never; 5 for bags")
    ] = None,
    effect: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Of an attack: blind, bias, drift, replay or empty."),
    ] = None,
    bias: Annotated[float | None, _number("By how many m that effect shifts readings.", 1)] = None,
    drift: Annotated[float | None, _number("How fast that effect does, in m/s.", 0.02)] = None,
    delay: Annotated[float | None, _number("The age in s of replayed readings.", 10)] = None,
) -> None:
    """Map or track from bags, replay a recorded mission, or locate targets from sightings.

    --alpha alone means the greedy attacker, and --attacker alone an alpha of 1.
    """
    from rain_core.bags.formats import is_bag
    from rain_core.files.storage import write_atomically

    given = {
        "static": static or None,
        "q": q,
        "sigma_velocity": sigma_velocity,
        "sensor_range": sensor_range,
        "sigma_range": sigma_range,
        "sigma_bearing_deg": sigma_bearing_deg,
        "gate": gate,
        "attacker": attacker or ("greedy" if alpha else None),
        "alpha": 1 if attacker and alpha is None else alpha,
        "period": period,
        "blind": blind,
        "seed": seed,
        "resolution": resolution,
        "mount": mount,
        "scan": scan,
        "fleet": fleet,
        "confirm_after": confirm_after,
        "retire_after": retire_after,
        "effect": effect,
        "bias": bias,
        "drift": drift,
        "delay": delay,
    }
    chosen = {key: value for key, value in given.items() if value is not None}
    paths, task = [log] if isinstance(log, Path) else log, task and task.lower()
    if tables := [path for path in paths if not is_bag(path)]:
        if len(paths) > 1 or task not in (None, "tracking"):
            raise InputError(
                f"{tables[0]}: is not a bag; only tracking takes a table, and only one"
            )
        result = _replay_table(tables[0], chosen, out, overwrite)
    else:
        from rain_core.cli.replay_bags import replay_bags

        result = replay_bags(paths, task, chosen, out, overwrite)
    text = json.dumps(result, indent=2)
    if out is not None:
        write_atomically(out / "replay.json", text + "\n")
    if as_json:
        print(text)
    elif "tracks" in result:
        print("{scans} scans: {attacked} attacked, and {skipped} more skipped".format(**result))
        print(f"{len(result['tracks'])} tracks, {len(result['targets'])} of them there at the end")
    elif "targets" in result:
        _print_targets(result)
    else:
        print("{scans} scans: {attacked} attacked, and {skipped} more skipped".format(**result))
        print("{free_area:.1f} m2 free in the frame {frame}".format(**result))
    if result["suspects"] and not as_json:
        print(f"suspects, whose readings were set aside: {', '.join(result['suspects'])}")
    if out is not None:
        print(f"Results are in {out}", file=sys.stderr)


def _replay_table(
    path: Path, given: dict[str, Any], out: Path | None, overwrite: bool
) -> dict[str, Any]:
    from rain_core.files.storage import prepare_output
    from rain_core.files.validation import validate
    from rain_core.mission import replay as core
    from rain_core.mission.sighting_log import read_sightings

    options.refuse_options(given, core.ReplaySettings.model_fields, "a table of sightings")
    settings = validate(core.ReplaySettings, given, "options")
    if out is not None:
        prepare_output(out, overwrite)
    return core.replay(read_sightings(path), settings).as_json()


def _print_targets(result: dict[str, Any]) -> None:
    width = max(map(len, ["target", *result["targets"]]))
    print(f"{'target':{width}} {'x (m)':>10} {'y (m)':>10} {'sigma (m)':>10}")
    for name, target in result["targets"].items():
        (x, y), ((xx, _), (_, yy)) = target["position"], target["covariance"]
        print(f"{name:{width}} {x:10.3f} {y:10.3f} {((xx + yy) / 2) ** 0.5:10.3f}")
    print("{sightings} sightings: {attacked} attacked, {gated} outliers".format(**result))
