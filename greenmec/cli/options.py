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


Network = Annotated[
    NetworkChoice, typer.Option("--network", help="One process an agent, or all in this one.")
]
ScenarioFile = Annotated[
    Path | None, typer.Argument(metavar="SCENARIO", help="A TOML file; default: the paper's.")
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
MethodName = Annotated[
    str | None,
    typer.Option("--method", help="admm, pricing, bidding, or your own: file.py or module:NAME."),
]
Seed = Annotated[int | None, typer.Option("--seed", help="Fixes every random draw.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key; may be repeated."),
]
TraceLevel = Annotated[str | None, typer.Option("--trace", help="full, headers, off or auto.")]
Live = Annotated[bool, typer.Option("--live", help="Open and close each period by the clock.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def scenario_from(path: Path | None, settings: list[str] | None, **overrides: Any) -> "Scenario":
    from greenmec.running import as_scenario

    return as_scenario(as_scenario(path).replace(parse_settings(settings or [])), **overrides)
