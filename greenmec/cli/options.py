"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from greenmec.inputs.scenario.overrides import parse_settings

if TYPE_CHECKING:
    from greenmec.inputs.scenario.scenario import Scenario


class NetworkChoice(StrEnum):
    zmq = "zmq"
    memory = "memory"


def option(metavar: str, text: str, *flags: str, **more: Any) -> Any:
    """One that takes a value."""
    return typer.Option(*flags, metavar=metavar, help=text, **more)


Network = Annotated[
    NetworkChoice,
    option(
        "|".join(NetworkChoice),
        "zmq gives each agent a process, and memory runs all in this one.",
        "--network",
    ),
]
ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="SCENARIO", help="A TOML file. Default: the paper's scenario."),
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
MethodName = Annotated[
    str | None,
    option(
        "NAME",
        "admm, pricing, bidding, or your own as file.py, file.py:NAME or module:NAME. "
        "Default: the scenario's.",
        "--method",
    ),
]
Seed = Annotated[
    int | None, option("N", "Fixes every random draw. Default: the scenario's.", "--seed")
]
Settings = Annotated[
    list[str] | None, option("KEY=VALUE", "Change a key of the scenario. May be repeated.", "--set")
]
TraceLevel = Annotated[
    str | None,
    option(
        "LEVEL",
        "What is kept of each message: full, headers, off or auto. Default: the scenario's.",
        "--trace",
    ),
]
Live = Annotated[bool, typer.Option("--live", help="Open and close each period by the clock.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def scenario_from(
    path: "Path | Scenario | None", settings: list[str] | None, **overrides: Any
) -> "Scenario":
    from greenmec.running import as_scenario

    return as_scenario(as_scenario(path).replace(parse_settings(settings or [])), **overrides)
