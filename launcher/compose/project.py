"""Write a Compose project for any topology, with what `docker build` needs of this installation.

The repository's own docker-compose.yml is such a project.
"""

import hashlib
import shutil
from importlib.resources import files
from pathlib import Path

from greenmec.agents.roles.bundle import Contact
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.inputs.scenario.scenario import SCENARIO_FILE
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.run_folder import remove
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.files import write_atomically, writing
from greenmec.offloading.basics.names import COORDINATOR

_FILES = ("Dockerfile", ".dockerignore", "requirements.lock")
_FOLDERS = ("analysis", "launcher", "agents", "protocol", "inputs", "offloading")
PORT = 7100

_TEMPLATE = """\
# One container an agent. `launcher` writes their bundles and keys, and gathers the run into runs/.
#
#   docker-compose up
#   GREENMEC_METHOD=pricing GREENMEC_SEED=7 docker-compose up --exit-code-from coordinator
#   docker-compose run --rm launcher greenmec --help

x-container: &container
  image: ${{GREENMEC_IMAGE:-{image}}}
  pull_policy: never # `launcher` builds it
  init: true
  read_only: true
  stop_grace_period: 2m # a stop ends a live run, which is then gathered and checked

x-agent: &agent
  <<: *container
  user: "10001:10001"
  cap_drop: [ALL]
  restart: on-failure:{restarts}
  # Ignored until a handler is set, so a stop never replaces the run's exit code with 143.
  stop_signal: SIGWINCH
  networks: [links]
  depends_on: [launcher]

services:
  launcher:
    <<: *container
    build:
      context: {context}
      args:
        BASE: ${{GREENMEC_BASE:-python:3.12-slim}}
    command: [python, -Pm, greenmec.launcher.compose.service, "{bundles}"{scenario}]
    user: "0:0" # to hand the run folder to the owner of this directory
    security_opt: ["label:disable"] # so that SELinux need not relabel this directory
    network_mode: none
    working_dir: /project
    tmpfs: [/tmp]
    environment:
      GREENMEC_METHOD: ${{GREENMEC_METHOD:-}}
      GREENMEC_SEED: ${{GREENMEC_SEED:-}}
      GREENMEC_SET: ${{GREENMEC_SET:-}}
    volumes:
      - .:/project
{mounts}
{services}
networks:
  links:
    internal: true

volumes:
{volumes}
"""
"""`docker-compose up` reads these variables from its environment.

  `GREENMEC_METHOD`: The method, which may be a file in the project directory.
  `GREENMEC_SEED`: The seed.
  `GREENMEC_SET`: Any other keys of the scenario, with spaces between, such as
    `"algorithm.rho=0.1 network.loss=0.05"`.
  `GREENMEC_BASE`: The base image, in which `python3 -m venv` must work.
  `GREENMEC_IMAGE`: The name of the one image that all containers use, also in Swarm. All clones
    of the repository share the default.
"""

_SERVICE = """
  {service}:
    <<: *agent
    command: [python, -m, greenmec.launcher.compose.container, {agent}]
    volumes: ["{bundle}:/bundle:ro,z", "{service}:/work"]
"""
_NO_RESTART = '    restart: "no" # its exit code is the run\'s\n'


def _package() -> Path:
    return Path(str(files("greenmec"))).resolve()


def _digest(folders: list[Path]) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def source_digest(context: Path) -> str:
    """Tells one version of the code from another, in a folder laid out like a checkout."""
    return _digest([context / name for name in ("greenmec", *_FOLDERS)])


def warn_if_stale(project: Path) -> None:
    """All checkouts share one image name, so the image may be another's, or an older one."""
    if not all((project / name).is_dir() for name in ("greenmec", "agents")):
        return
    ours, theirs = ([root / name for name in _FOLDERS] for root in (_package(), project))
    if _digest(ours) != _digest(theirs):
        warn("the image was built from other code than this folder's: pass --build to rebuild it")


def write_image_sources(target: Path) -> None:
    package = _package()
    # A wheel carries the three files beside this module; a checkout has them at its top.
    packaged = Path(__file__).with_name("image")
    remove(target)
    with writing(target):
        skipped = shutil.ignore_patterns("__pycache__", "image", *_FOLDERS)
        shutil.copytree(package, target / "greenmec", ignore=skipped)
        for name in _FOLDERS:
            shutil.copytree(package / name, target / name, ignore=skipped)
        for name in _FILES:
            shutil.copy((packaged if packaged.is_dir() else package.parent) / name, target)


def service_of(agent: str) -> str:
    """Host names do not tell upper case from lower."""
    return agent.lower()


def addresses(agents: list[str]) -> dict[str, str]:
    return {agent: f"{service_of(agent)}:{PORT}" for agent in agents}


def compose_file(
    plan: Plan, *, image: str, context: str, bundles: str, scenario: str | None
) -> str:
    """Paths are relative to the file. Agent names are safe in YAML by construction."""
    services = {agent: service_of(agent) for agent in plan.agents}
    restarts = plan.scenario.network.restarts
    text = _TEMPLATE.format(
        image=image,
        context=context,
        restarts=restarts,
        bundles=bundles,
        scenario=f", {scenario}" if scenario else "",
        mounts="\n".join(f"      - {name}:/volumes/{agent}" for agent, name in services.items()),
        services="".join(
            _SERVICE.format(service=name, agent=agent, bundle=f"{bundles}/{agent}")
            + (_NO_RESTART if agent == COORDINATOR else "")
            for agent, name in services.items()
        ),
        volumes="\n".join(f"  {name}:" for name in services.values()),
    )
    return text.replace("restart: on-failure:0", 'restart: "no"')  # to Docker, 0 is no limit


def write_project(plan: Plan, folder: Path) -> None:
    """Bundles, docker-compose.yml, and what it needs: the scenario and the image's sources."""
    plan.require_code_for_an_image()
    contacts = {agent: Contact(address=at) for agent, at in addresses(plan.agents).items()}
    for bundle in plan.bundles(contacts):
        bundle.save(folder / bundle.name)
    save_resolved(plan.scenario, plan.world, folder)
    write_image_sources(folder / ".image")
    image = f"greenmec:{source_digest(folder / '.image')}"
    text = compose_file(plan, image=image, context="./.image", bundles=".", scenario=SCENARIO_FILE)
    write_atomically(folder / "docker-compose.yml", text.encode())
