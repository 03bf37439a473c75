"""`greenmec deploy`, `agent`, `keygen` and `bundle`."""

import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from greenmec.cli import options
from greenmec.cli.options import option
from greenmec.offloading.basics.errors import InputError

if TYPE_CHECKING:
    from greenmec.launcher.folder.plan import Plan

commands = typer.Typer()

Plaintext = Annotated[
    bool,
    typer.Option("--no-encrypt", help="Use no keys, so that anyone who can connect can take part."),
]
KeyFile = Annotated[
    Path | None, option("FILE", "The agent's secret key, from greenmec keygen.", "--key")
]


def _quoted(path: Path) -> str:
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def _with_encryption(settings: list[str] | None, plaintext: bool) -> list[str] | None:
    return [*(settings or []), "network.encrypt=false"] if plaintext else settings


@commands.command()
def deploy(
    out: Annotated[Path, option("FOLDER", "The folder to write.")],
    scenario: options.ScenarioFile = None,
    hosts: Annotated[
        Path | None,
        option("FILE", "For agents that you start by hand, at the addresses in this hosts file."),
    ] = None,
    compose: Annotated[
        bool,
        typer.Option("--compose", help="Write a Docker Compose project, which needs no checkout."),
    ] = False,
    swarm: Annotated[
        bool,
        typer.Option(
            "--swarm", help="Write a Docker Swarm stack. Its secrets folder holds every key."
        ),
    ] = False,
    method: options.MethodName = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    live: options.Live = False,
    trace: options.TraceLevel = None,
    plaintext: Plaintext = False,
    force: options.Force = False,
) -> None:
    """Prepare a run for separate hosts, Compose or Swarm.

    Give one of --hosts, --compose and --swarm. It prints the commands that start the run. With
    --hosts it writes one bundle for each agent: a folder with that agent's own data and key.

    \b
    Examples:
      greenmec deploy --hosts hosts.toml --out deployment
      greenmec deploy scenario.toml --compose --out deployment
      greenmec deploy scenario.toml --swarm --out deployment
    """
    from greenmec.inputs.scenario.resolved import INPUTS
    from greenmec.inputs.scenario.scenario import SCENARIO_FILE
    from greenmec.launcher.compose.project import write_project
    from greenmec.launcher.folder.run_folder import refuse_own_inputs
    from greenmec.launcher.hosts.deploy import deploy_to_hosts, make_way
    from greenmec.launcher.hosts.hosts_file import read_hosts
    from greenmec.running import reviewed_plan

    if sum((compose, swarm, hosts is not None)) != 1:
        raise InputError("pass either --hosts HOSTS.toml, --compose or --swarm")
    settings = _with_encryption(settings, plaintext)
    choices = {"method": method, "seed": seed, "trace": trace, "live": live or None}
    plan = reviewed_plan(options.scenario_from(scenario, settings, **choices))
    if hosts is None:
        refuse_own_inputs(plan.scenario, [out / SCENARIO_FILE, out / INPUTS])
        make_way(out, force)
        if swarm:
            _deploy_to_swarm(plan, out)
            return
        write_project(plan, out)
        print(f"{plan.describe()}\nTo run it: cd {_quoted(out)} && docker-compose up")
        return
    places = read_hosts(hosts, plan.agents)
    make_way(out, force)
    deploy_to_hosts(plan, places, out)
    print(textwrap.indent(plan.describe(), "# "))
    print("# Copy each bundle to its host and to no other, and start them in any order.")
    for name, host in places.items():
        own_key = host.key and plan.scenario.network.encrypt is not False
        key = f" --key {name}.key" if own_key else ""
        print(f"greenmec agent {_quoted(out / name)}{key}  # on {host.address or 'its host'}")


def _deploy_to_swarm(plan: "Plan", out: Path) -> None:
    from greenmec.launcher.swarm.stack import IMAGE_SOURCES, STACK_FILE, label_of, write_stack

    stack = write_stack(plan, out)
    labels = " ".join(f"--label-add {label_of(agent)}=yes" for agent in plan.agents)
    print(textwrap.indent(plan.describe(), "# "))
    print("# On a manager. With several nodes, push the image, and give each label to one node.")
    print(f"docker build -t {stack.image} {_quoted(out / IMAGE_SOURCES)}")
    print(f"docker node update {labels} \"$(docker info -f '{{{{.Swarm.NodeID}}}}')\"")
    print(f"docker stack deploy --resolve-image never -c {_quoted(out / STACK_FILE)} {stack.name}")
    print(f"greenmec gather {_quoted(out)}")
    print(f"docker stack rm {stack.name}")


@commands.command()
def agent(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="The agent's bundle folder.")],
    out: Annotated[
        Path | None,
        option(
            "FOLDER",
            "For its trace, log and state, and at the coordinator the result. Default: runs/<id>,"
            " with the run's id.",
        ),
    ] = None,
    bind: Annotated[
        str | None, option("HOST:PORT", "Listen here, and not where the bundle says.")
    ] = None,
    key: KeyFile = None,
) -> None:
    """Run one agent from its bundle.

    The agents may start in any order. After a crash or a stop, the same command goes on where it
    was.

    To run the same bundles again, use new --out folders. Given the --out of a finished run, an
    agent runs nothing. It stays up to 15 s, and exits with 2 if it meets peers that have begun
    anew.

    \b
    Example:
      greenmec agent deployment/coordinator --out runs/today
    """
    from greenmec.agents.hosting.process import run_agent
    from greenmec.agents.roles.bundle import read_manifest
    from greenmec.launcher.folder import places
    from greenmec.launcher.folder.run_folder import RUNS
    from greenmec.launcher.folder.summary import advice_after_a_loss, summary
    from greenmec.offloading.basics.names import COORDINATOR
    from greenmec.offloading.results.result import EXIT_CODES, Result, has_result

    manifest = read_manifest(bundle)
    out = out or RUNS / manifest.run
    code = run_agent(bundle, out, bind=bind, key=key)
    ended = code in EXIT_CODES.values()
    if code == 0:
        places.hand_in(bundle, out, manifest.name)
    go_on = "start every agent again, each with the same command"
    if manifest.name == COORDINATOR and ended and has_result(out):
        print(summary(Result.load(out).model_copy(update={"folder": out}), go_on=go_on))
    elif code == EXIT_CODES["agent_lost"]:
        print(f"Advice: {advice_after_a_loss(go_on)}")
    raise typer.Exit(code)


@commands.command()
def keygen(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="The secret key. It is made if the file does not exist."
        ),
    ],
) -> None:
    """Make a secret key if there is none, and print its public key.

    \b
    Example:
      greenmec keygen mvno-red.key
    """
    from greenmec.protocol.transport import keys

    if not file.exists():
        keys.write_secret(file, keys.new_secret())
    print(keys.public_key_of(keys.read_secret(file)))


@commands.command()
def bundle(
    name: Annotated[
        str,
        typer.Argument(
            metavar="AGENT", help="The party's name in the hosts file, such as mvno-red."
        ),
    ],
    hosts: Annotated[
        Path, option("FILE", "The hosts file, with every agent's address and public key.")
    ],
    out: Annotated[Path, option("FOLDER", "The bundle folder to write.")],
    scenario: options.ScenarioFile = None,
    key: KeyFile = None,
    ues: Annotated[Path | None, option("FILE", "An MVNO's own UEs.")] = None,
    gains: Annotated[Path | None, option("FILE", "An MVNO's measured gains.")] = None,
    stations: Annotated[Path | None, option("FILE", "An InP's own SBSs.")] = None,
    run: Annotated[
        str, option("ID", "The run's id, which must be the same for all parties.")
    ] = "joint",
    settings: options.Settings = None,
    live: options.Live = False,
    plaintext: Plaintext = False,
    force: options.Force = False,
) -> None:
    """Make one party's bundle from files that nobody else sees.

    All parties give the same scenario, without site files, and the same hosts file. An MVNO adds
    --ues or --gains or both, and an InP adds --stations. The coordinator and the data center add no
    file.

    \b
    Example:
      greenmec bundle mvno-red agreed.toml --hosts hosts.toml \\
          --key mvno-red.key --ues ues.csv --out mvno-red
    """
    from greenmec.agents.roles.bundle import SECRET
    from greenmec.launcher.folder.run_folder import require_empty
    from greenmec.launcher.hosts.deploy import own_bundle
    from greenmec.launcher.hosts.hosts_file import read_hosts
    from greenmec.protocol.transport import keys

    files = {"topology.ues": ues, "topology.gains": gains, "topology.stations": stations}
    agreed = options.scenario_from(
        scenario, _with_encryption(settings, plaintext), live=live or None
    )
    own = agreed.replace({setting: path for setting, path in files.items() if path})
    secret = keys.read_secret(key) if key else None
    made = own_bundle(name, own, read_hosts(hosts), run, secret)
    require_empty(out, force)
    made.save(out)
    if secret:
        keys.write_secret(out / SECRET, secret)
    print(f"greenmec agent {_quoted(out)}")
