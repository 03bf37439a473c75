"""`greenmec run`, `init` and `inspect`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from greenmec.cli import options
from greenmec.cli.options import option
from greenmec.cli.progress import StatusLine
from greenmec.offloading.basics.errors import InputError

commands = typer.Typer()


@commands.command()
def run(
    context: typer.Context,
    scenario: options.ScenarioFile = None,
    out: Annotated[
        Path | None,
        option("FOLDER", "The run folder, which must be new or empty. Default: runs/<time>."),
    ] = None,
    preset: Annotated[
        str | None, option("NAME", "Run a preset of greenmec init, in place of a scenario file.")
    ] = None,
    method: options.MethodName = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    live: options.Live = False,
    network: options.Network = options.NetworkChoice.zmq,
    trace: options.TraceLevel = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Replace an earlier run in --out. Other files there stay."),
    ] = False,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume",
            help="Go on with the interrupted run in --out, or attach to one that is still going on "
            "its hosts. It takes no new settings.",
        ),
    ] = False,
    as_json: options.AsJson = False,
    hosts: Annotated[
        Path | None, option("FILE", "Run over SSH, on the hosts that this file names.")
    ] = None,
    install: Annotated[
        bool,
        typer.Option(
            "--install",
            help="Put this very code under ~/.local/share/greenmec on hosts that lack it, and "
            "repair an installation that no longer starts. A host needs Python 3.11 or "
            "later with venv, and pip's index.",
        ),
    ] = False,
    ssh_config: Annotated[
        Path | None, option("FILE", "A configuration file for ssh. Default: ssh's own.")
    ] = None,
) -> None:
    """Solve a scenario, print a summary and write the run folder.

    It starts every agent, by default as a process on this machine, and checks their allocation.

    With --hosts it first checks every host, and starts or replaces nothing unless all pass. If
    --force replaces a run that has finished on its hosts and was never fetched, that run is first
    saved in recovered-<time> within the run folder.

    \b
    Examples:
      greenmec run
      greenmec run scenario.toml --method pricing --seed 7 --out runs/seven
      greenmec run --set topology.ues_per_mvno=10 --network memory
      greenmec run --preset dense-urban
      greenmec run --live --set mobility.speed_m_s=14
      greenmec run --hosts hosts.toml --install
    """
    from greenmec.launcher.local.forks import ForkServer

    forks = None
    if network == options.NetworkChoice.zmq and not (resume or hosts):
        forks = context.with_resource(ForkServer())  # first, so that its imports overlap these
    from greenmec import running
    from greenmec.cli.progress import Display, conclude
    from greenmec.inputs.scenario.template import preset_scenario
    from greenmec.launcher.folder import run_folder
    from greenmec.offloading.basics.errors import INTERRUPTED

    line, chosen = StatusLine(), None
    try:
        if resume:
            has_settings = scenario or preset or method or settings or trace or live
            if out is None or force or has_settings or seed is not None:
                raise InputError("--resume takes the run folder in --out, and no new settings")
            if hosts or ssh_config:
                raise InputError("--resume takes the hosts from the run folder: leave them out")
            result = running.resume(
                out, network=network.value, observer=Display(line), install=install
            )
        else:
            if scenario and preset:
                raise InputError("--preset takes the place of a scenario file: give only one")
            given = preset_scenario(preset) if preset else scenario
            chosen = options.scenario_from(
                given, settings, method=method, seed=seed, trace=trace, live=live or None
            )
            where = running.Where(network.value, hosts, install, ssh_config)
            plan = running.reviewed_plan(chosen)
            out = out or run_folder.new_folder(run_folder.RUNS)
            result = running.launch(plan, out, where, Display(line), overwrite=force, forks=forks)
    except KeyboardInterrupt:
        line.note("Interrupted." + (run_folder.hint_to_go_on(out) if out else ""))
        raise typer.Exit(INTERRUPTED) from None
    finally:
        line.clear()
    conclude(result, chosen, as_json=as_json)


@commands.command()
def init(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The scenario file to write.")
    ] = Path("scenario.toml"),
    preset: Annotated[
        str,
        option(
            "NAME",
            "paper for the paper's scenario, 3gpp-umi for a realistic radio, edge for that "
            "radio with servers and deadlines, or dense-urban for those with shared channels, "
            "cells that sleep and queues.",
        ),
    ] = "paper",
    force: options.Force = False,
) -> None:
    """Write a scenario file, with a comment on every setting.

    \b
    Examples:
      greenmec init scenario.toml
      greenmec init street.toml --preset 3gpp-umi
      greenmec init edge.toml --preset edge
    """
    from greenmec.inputs.scenario.template import template
    from greenmec.offloading.basics.files import refuse_existing, write_atomically

    refuse_existing(file, force)
    write_atomically(file, template(preset).encode())
    print(f"Wrote {file}. Edit it, then: greenmec run {shlex.quote(str(file))}")


@commands.command()
def inspect(
    scenario: options.ScenarioFile = None,
    map_file: Annotated[
        Path | None,
        option("FILE", "Draw the UEs and SBSs to this .png, .pdf or .svg file.", "--map"),
    ] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    force: options.Force = False,
) -> None:
    """Show how a scenario was read, and what its network can carry.

    \b
    Example:
      greenmec inspect scenario.toml --map sites.png
    """
    from greenmec.analysis.inspection import inspection, map_image, periods_in_brief
    from greenmec.inputs.scenario import effects
    from greenmec.offloading.basics.files import refuse_existing, write_atomically
    from greenmec.offloading.model.layout import Layout
    from greenmec.running import built_in_method

    form = map_file.suffix[1:].lower() if map_file else "png"
    if form not in ("png", "pdf", "svg"):
        raise InputError(f"--map takes a .png, .pdf or .svg file, not {map_file}")
    if map_file:
        refuse_existing(map_file, force)
    chosen = options.scenario_from(scenario, settings, seed=seed)
    world = chosen.world()
    effects.review(chosen, world, built_in_method(chosen))
    layout = world if isinstance(world, Layout) else world.first_layout()
    if not isinstance(world, Layout):
        print(periods_in_brief(world), end="\n\n")
    print(inspection(chosen, layout))
    if map_file:
        write_atomically(map_file, map_image(layout, form))
        print(f"\nWrote {map_file}")
