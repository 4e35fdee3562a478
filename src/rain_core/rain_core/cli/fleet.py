"""`rain fleet`: the operator's commands. The work is done by RAIN's ROS packages."""

from pathlib import Path
from typing import Annotated

import typer

from rain_core.cli.options import ros_command

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Operate a running fleet.")
_COMMANDS = {
    "start": "Let the robots begin, or go on.",
    "pause": "Stop the robots until the next start.",
    "home": "Bring the robots back to their starts.",
    "stop": "Raise the emergency stop, which holds until it is released.",
    "release": "Release the emergency stop, and try stuck robots again.",
    "status": "Show the mode, each robot's state, and every node's faults.",
}
Namespace = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The team's. Default: that of the running mission."),
]
Timeout = Annotated[float, typer.Option(metavar="S", min=0.5, max=600, help="How long to look.")]


def _add(action: str, text: str) -> None:
    def command(namespace: Namespace = None, timeout: Timeout = 10.0) -> None:
        raise typer.Exit(ros_command("fleet", "rain fleet")(action, namespace, timeout))

    app.command(action, help=text)(command)


for _action, _text in _COMMANDS.items():
    _add(_action, _text)


@app.command()
def check(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FLEET]", help="Default: the running planner's.")
    ] = None,
    fleet: Annotated[Path | None, typer.Option(metavar="FILE", help="The same.")] = None,
    task: Annotated[
        str | None, typer.Option(metavar="NAME", help="Require the sensors that this task needs.")
    ] = None,
    namespace: Namespace = None,
    use_sim_time: Annotated[
        bool, typer.Option("--use-sim-time", help="Take the time from /clock.")
    ] = False,
    timeout: Timeout = 5.0,
) -> None:
    """Listen to the robots, and print what is missing or wrong. It moves nothing."""
    run = ros_command("check", "rain fleet")
    raise typer.Exit(run(file or fleet, task, namespace, timeout, use_sim_time=use_sim_time))
