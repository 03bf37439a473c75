"""Write a Swarm stack: one service an agent, with its bundle and its key as secrets."""

import io
import tarfile
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from greenmec.agents.roles.bundle import SECRET, Contact
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.launcher.compose.project import PORT, service_of, source_digest, write_image_sources
from greenmec.launcher.folder.plan import Plan
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.validation import read_json
from greenmec.protocol.transport import keys

STACK_FILE, NOTES, SECRETS, IMAGE_SOURCES = "stack.yml", "stack.json", "secrets", ".image"
GATHER_KEY = f"{SECRETS}/gather.key"
_SECRET_BYTES = 480_000  # Docker takes 500 kB
_LONGEST_SERVICE = 32  # with the stack's name before it, a name must stay within 63 characters

_TEMPLATE = """\
# One service an agent, on a node that has that agent's label. `greenmec deploy` has printed the
# commands that start this stack and gather its run.
version: "3.8"

services:
{services}
networks:
  links:
    name: {name}
    driver: overlay
    attachable: true # for `greenmec gather`
    internal: true

volumes:
{volumes}

secrets:
{secrets}
"""
_SERVICE = """\
  {service}:
    image: ${{GREENMEC_IMAGE:-{image}}}
    command: [python, -m, greenmec.launcher.swarm.container, "{agent}", "{gatherer}"]
    init: true
    read_only: true
    user: "10001:10001"
    cap_drop: [ALL]
    networks: [links]
    volumes: ["{service}:/work"]
    secrets:
{secrets}
    deploy:
      endpoint_mode: dnsrr # virtual IPs need IPVS, which some kernels lack
      placement:
        constraints: ["node.labels.{label} == yes"]
      restart_policy: {{condition: any, delay: 1s}}
"""


class Stack(BaseModel):
    """What `greenmec gather` needs to know."""

    format: Literal[1] = 1
    name: str
    image: str
    services: dict[str, str]  # of each agent
    keys: dict[str, str]  # each agent's public key

    @classmethod
    def load(cls, folder: Path) -> "Stack":
        if not is_stack(folder):
            raise InputError(f"{folder} has no {NOTES}: is it from greenmec deploy --swarm?")
        return read_json(cls, folder / NOTES)


def is_stack(folder: Path) -> bool:
    return (folder / NOTES).is_file()


def label_of(agent: str) -> str:
    return f"greenmec.{service_of(agent)}"


def write_stack(plan: Plan, folder: Path) -> Stack:
    plan.require_code_for_an_image()
    services = {agent: _service(agent, number) for number, agent in enumerate(plan.agents)}
    # Even without encrypted links each agent has a key, with which it hands out its files.
    public = {
        agent: keys.new_pair(folder / SECRETS / f"{name}.key") for agent, name in services.items()
    }
    encrypt = plan.scenario.network.encrypt is not False
    contacts = {
        agent: Contact(address=f"{name}:{PORT}", key=public[agent] if encrypt else None)
        for agent, name in services.items()
    }
    bundles = plan.bundles(contacts)
    save_resolved(plan.scenario, plan.world, folder)
    write_image_sources(folder / IMAGE_SOURCES)
    image = f"greenmec:{source_digest(folder / IMAGE_SOURCES)}"
    stack = Stack(
        name=f"greenmec-{bundles[0].manifest.run}", image=image, services=services, keys=public
    )
    gatherer = keys.new_pair(folder / GATHER_KEY).encode().hex()  # a key may hold $ and quotes
    texts, every_secret = [], list[str]()
    for bundle in bundles:
        bundle.save(folder / bundle.name)
        service = services[bundle.name]
        targets = {f"{service}.key": SECRET} | _write_parts(
            folder / bundle.name, folder / SECRETS, service
        )
        every_secret += targets
        mounts = (
            f'      - {{source: {name}, target: {target}, uid: "10001", mode: 0400}}'
            for name, target in targets.items()
        )
        values = {
            "agent": bundle.name,
            "label": label_of(bundle.name),
            "secrets": "\n".join(mounts),
        }
        texts.append(_SERVICE.format(service=service, image=image, gatherer=gatherer, **values))
    text = _TEMPLATE.format(
        name=stack.name,
        services="\n".join(texts),
        volumes="\n".join(f"  {name}: {{name: {stack.name}_{name}}}" for name in services.values()),
        secrets="\n".join(f"  {name}: {{file: ./{SECRETS}/{name}}}" for name in every_secret),
    )
    write_atomically(folder / STACK_FILE, text.encode())
    write_atomically(folder / NOTES, stack.model_dump_json(indent=1).encode())
    return stack


def _service(agent: str, number: int) -> str:
    name = service_of(agent)
    return (
        name
        if len(name) <= _LONGEST_SERVICE
        else f"{name[:_LONGEST_SERVICE].rstrip('-_')}-{number}"
    )


def _write_parts(bundle: Path, secrets: Path, service: str) -> dict[str, str]:
    """The bundle as an archive, in as many secrets as it takes. Returns each one's target."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for path in sorted(bundle.iterdir()):
            archive.add(path, path.name)
    data, targets = packed.getvalue(), {}
    for number, start in enumerate(range(0, len(data), _SECRET_BYTES)):
        write_atomically(
            secrets / f"{service}.{number}", data[start : start + _SECRET_BYTES], mode=0o600
        )
        targets[f"{service}.{number}"] = f"bundle.{number:05}"
    return targets
