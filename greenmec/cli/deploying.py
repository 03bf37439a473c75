"""`greenmec deploy`, `agent`, `keygen` and `bundle`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from greenmec.cli import options
from offloading.errors import InputError

commands = typer.Typer()

Plaintext = Annotated[
    bool, typer.Option("--no-encrypt", help="No keys: anyone who can connect can take part.")
]
KeyFile = Annotated[Path | None, typer.Option("--key", help="The agent's secret key file.")]
HOSTS_HELP = 'One line an agent: mvno-1 = "host:port".'


def _quoted(path: Path) -> str:
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def _with_encryption(settings: list[str] | None, plaintext: bool) -> list[str]:
    return (settings or []) + ["network.encrypt=false"] * plaintext


@commands.command()
def deploy(
    out: Annotated[Path, typer.Option(help="Gets one bundle an agent.")],
    scenario: options.ScenarioFile = None,
    hosts: Annotated[Path | None, typer.Option(help=HOSTS_HELP)] = None,
    compose: Annotated[bool, typer.Option("--compose", help="For Docker Compose.")] = False,
    method: options.MethodName = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    trace: options.TraceLevel = None,
    plaintext: Plaintext = False,
    force: options.Force = False,
) -> None:
    """Write one bundle an agent, for separate hosts or for Docker Compose.

    \b
    Examples:
      greenmec deploy --hosts hosts.toml --out deployment
      greenmec deploy scenario.toml --compose --out deployment
    """
    from launcher.compose.project import write_project
    from launcher.deploy import deploy_to_hosts, make_way
    from launcher.folder import refuse_own_inputs
    from launcher.hosts import read_hosts
    from launcher.split import Plan
    from offloading.scenario import SCENARIO_FILE
    from offloading.scenario_file import INPUTS

    if compose == (hosts is not None):
        raise InputError("pass either --hosts HOSTS.toml or --compose")
    settings = _with_encryption(settings, plaintext)
    plan = Plan.of(options.scenario_from(scenario, settings, method=method, seed=seed, trace=trace))
    if hosts is None:
        refuse_own_inputs(plan.scenario, [out / SCENARIO_FILE, out / INPUTS])
        make_way(out, force)
        write_project(plan, out)
        print(f"{plan.describe()}\nTo run it: cd {_quoted(out)} && docker-compose up")
        return
    places = read_hosts(hosts, plan.agents)
    make_way(out, force)
    deploy_to_hosts(plan, places, out)
    print(f"# {plan.describe()}")
    print("# Copy each bundle to its host and to no other, and start them in any order.")
    for name, host in places.items():
        own_key = host.key and plan.scenario.network.encrypt is not False
        key = f" --key {name}.key" if own_key else ""
        print(f"greenmec agent {_quoted(out / name)}{key}  # on {host.address}")


@commands.command()
def agent(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="The agent's bundle folder.")],
    out: Annotated[
        Path | None, typer.Option(help="For its trace, log and state; default: runs/<run id>.")
    ] = None,
    bind: Annotated[str | None, typer.Option(help="Listen here, as host:port.")] = None,
    key: KeyFile = None,
) -> None:
    """Run one agent. After a crash, the same command goes on where it was.

    \b
    Example:
      greenmec agent deployment/coordinator --out runs/today
    """
    from agents.bundle import read_manifest
    from agents.process import run_agent
    from launcher.folder import RUNS
    from launcher.summary import summary
    from offloading.names import COORDINATOR
    from offloading.result import EXIT_CODES, Result, has_result

    manifest = read_manifest(bundle)
    out = out or RUNS / manifest.run
    code = run_agent(bundle, out, bind=bind, key=key)
    ended = code in EXIT_CODES.values() and has_result(out)
    if manifest.name == COORDINATOR and ended:
        print(summary(Result.load(out).model_copy(update={"folder": out})))
    raise typer.Exit(code)


@commands.command()
def keygen(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="For the secret key.")],
) -> None:
    """Print the public key of FILE, making a new secret key there if there is none.

    \b
    Example:
      greenmec keygen mvno-red.key
    """
    from protocol import keys

    if not file.exists():
        keys.write_secret(file, keys.new_secret())
    print(keys.public_key_of(keys.read_secret(file)))


@commands.command()
def bundle(
    name: Annotated[str, typer.Argument(metavar="AGENT", help="Such as mvno-red.")],
    hosts: Annotated[Path, typer.Option(help="Every agent's address and public key.")],
    out: Annotated[Path, typer.Option(help="The bundle folder.")],
    scenario: options.ScenarioFile = None,
    key: KeyFile = None,
    ues: Annotated[Path | None, typer.Option(help="An MVNO's own UEs.")] = None,
    gains: Annotated[Path | None, typer.Option(help="An MVNO's measured gains.")] = None,
    stations: Annotated[Path | None, typer.Option(help="An InP's own SBSs.")] = None,
    run: Annotated[str, typer.Option(help="A run id that all parties use.")] = "joint",
    settings: options.Settings = None,
    plaintext: Plaintext = False,
    force: options.Force = False,
) -> None:
    """Make one party's bundle from its own key and files, which nobody else needs to see.

    \b
    Example:
      greenmec bundle mvno-red agreed.toml --hosts hosts.toml \\
          --key mvno-red.key --ues ues.csv --out mvno-red
    """
    from agents.bundle import SECRET
    from launcher.deploy import own_bundle
    from launcher.folder import require_empty
    from launcher.hosts import read_hosts
    from protocol import keys

    files = {"topology.ues": ues, "topology.gains": gains, "topology.stations": stations}
    agreed = options.scenario_from(scenario, _with_encryption(settings, plaintext))
    own = agreed.replace({setting: path for setting, path in files.items() if path})
    secret = keys.read_secret(key) if key else None
    made = own_bundle(name, own, read_hosts(hosts), run, secret)
    require_empty(out, force)
    made.save(out)
    if secret:
        keys.write_secret(out / SECRET, secret)
    print(f"greenmec agent {_quoted(out)}")
