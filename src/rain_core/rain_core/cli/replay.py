"""`rain replay`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rain_core.cli import options


def _number(text: str, default: float) -> object:
    return typer.Option(metavar="X", help=f"{text} [default: {default:g}]")


def replay(
    log: Annotated[
        Path,
        typer.Argument(metavar="LOG.csv", help="Columns: time,robot,x,y,yaw,target,range,bearing."),
    ],
    static: Annotated[bool, typer.Option("--static", help="The targets do not move.")] = False,
    q: Annotated[float | None, _number("The targets' diffusion in m^2/s^3.", 0.001)] = None,
    sigma_velocity: Annotated[float | None, _number("A new target's speed in m/s.", 1)] = None,
    sensor_range: Annotated[float | None, _number("Where the sigmas hold, in m.", 10)] = None,
    sigma_range: Annotated[float | None, _number("Range noise in m.", 0.15)] = None,
    sigma_bearing_deg: Annotated[float | None, _number("Bearing noise in degrees.", 5)] = None,
    gate: Annotated[float | None, _number("Sigmas past which a sighting is an outlier.", 5)] = None,
    attacker: options.Attacker = None,
    alpha: options.Alpha = None,
    period: Annotated[float | None, _number("Seconds between attacks' changes.", 12.5)] = None,
    blind: Annotated[
        list[str] | None, typer.Option(metavar="ROBOT", help="Always attacked. May be repeated.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Fixes random attacks.")] = None,
    as_json: options.Json = False,
) -> None:
    """Run the target estimator over recorded sightings.

    --alpha alone means the greedy attacker, and --attacker alone an alpha of 1.
    """
    from rain_core.files.validation import validate
    from rain_core.mission import replay as core
    from rain_core.mission.sighting_log import read_sightings

    given = {
        "static": static,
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
    }
    chosen = {key: value for key, value in given.items() if value is not None}
    settings = validate(core.ReplaySettings, chosen, "options")
    result = core.replay(read_sightings(log), settings).as_json()
    if as_json:
        print(json.dumps(result, indent=2))
        return
    width = max(map(len, ["target", *result["targets"]]))
    print(f"{'target':{width}} {'x (m)':>10} {'y (m)':>10} {'sigma (m)':>10}")
    for name, target in result["targets"].items():
        (x, y), ((xx, _), (_, yy)) = target["position"], target["covariance"]
        print(f"{name:{width}} {x:10.3f} {y:10.3f} {((xx + yy) / 2) ** 0.5:10.3f}")
    print("{sightings} sightings: {attacked} attacked, {gated} outliers".format(**result))
