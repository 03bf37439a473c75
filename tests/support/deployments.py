"""Deployments for tests: on loopback ports, or in network namespaces made for the purpose."""

import asyncio
import os
import shutil
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, contextmanager
from pathlib import Path

import pytest
from support import SMALL_TOML, cli, finished, free_ports, started, write
from support.containers import run, succeeds

SMALL_AGENTS = ["coordinator", "datacenter", "mvno-1", "mvno-2", "inp-1"]
PAPER_AGENTS = ["coordinator", "datacenter", "mvno-1", "mvno-2", "mvno-3", "inp-1", "inp-2"]


class Deployment:
    def __init__(self, folder, scenario=SMALL_TOML, lines=None, flags=(), prefixes=None):
        self.ports = dict(zip(SMALL_AGENTS, free_ports(5), strict=True))
        lines = lines or {name: f'"127.0.0.1:{port}"' for name, port in self.ports.items()}
        self.file = write(folder / "hosts.toml", "".join(f"{n} = {v}\n" for n, v in lines.items()))
        self.agents, self.prefixes = list(lines), prefixes or {}
        self.scenario = write(folder / "s.toml", scenario)
        self.bundles, self.out = folder / "bundles", folder / "out"
        self.done = cli(
            "deploy", self.scenario, "--hosts", self.file, "--out", self.bundles, *flags
        )
        assert self.done.returncode == 0, self.done.stderr
        self.processes = {}

    async def start(self, *names):
        for name in names:
            command = started(
                "agent", self.bundles / name, "--out", self.out, prefix=self.prefixes.get(name, ())
            )
            self.processes[name] = await self.stack.enter_async_context(command)

    async def start_the_rest(self):
        await self.start(*(name for name in self.agents if name not in self.processes))

    def readdress(self, agent, peer, address):
        """Change where one agent looks for one of its peers."""
        manifest = self.bundles / agent / "bundle.toml"
        manifest.write_text(manifest.read_text().replace(f"127.0.0.1:{self.ports[peer]}", address))

    def log(self, name):
        path = self.out / "logs" / f"{name}.log"
        return path.read_text() if path.exists() else ""

    async def ends(self, timeout=90):
        """Each agent's exit code and output."""
        ends = await asyncio.gather(*(finished(p, timeout) for p in self.processes.values()))
        return dict(zip(self.processes, ends, strict=True))

    async def succeeds(self, timeout=90):
        for name, (code, output) in (await self.ends(timeout)).items():
            assert code == 0, f"{name}: {output}"


@asynccontextmanager
async def deployed(folder, *arguments, **options):
    deployment = Deployment(folder, *arguments, **options)
    async with AsyncExitStack() as deployment.stack:
        yield deployment


@contextmanager
def namespaces(agents):
    """One namespace an agent, joined by a bridge in one more. They have no route to anywhere else.

    Yields each agent's command prefix and hosts line: a name, IPv4 and IPv6 in turn. The prefix
    under "hub" is that of the bridge's namespace, at 10.77.0.100.
    """
    if os.geteuid() or not succeeds("ip", "netns"):
        pytest.skip("network namespaces need root and iproute2")
    with ExitStack() as stack:

        def add(name):
            run("ip", "netns", "add", name)
            stack.callback(run, "ip", "netns", "delete", name)
            return name

        hub = add(f"gm{os.getpid()}hub")
        run("ip", "-n", hub, "link", "add", "br0", "up", "type", "bridge")
        names = "".join(f"10.77.0.{n} {agent}.test\n" for n, agent in enumerate(agents, 1))
        run("ip", "-n", hub, "address", "add", "10.77.0.100/24", "dev", "br0")
        prefixes, lines = {"hub": ("ip", "netns", "exec", hub)}, {}
        for n, agent in enumerate(agents, 1):
            space = add(f"gm{os.getpid()}n{n}")
            stack.callback(shutil.rmtree, write(Path("/etc/netns", space, "hosts"), names).parent)
            pair = "type", "veth", "peer", "name", "eth0", "netns", space
            run("ip", "-n", hub, "link", "add", f"v{n}", "up", "master", "br0", *pair)
            run("ip", "-n", space, "address", "add", f"10.77.0.{n}/24", "dev", "eth0")
            run("ip", "-n", space, "address", "add", f"fd77::{n}/64", "dev", "eth0", "nodad")
            for device in ("lo", "eth0"):
                run("ip", "-n", space, "link", "set", device, "up")
            prefixes[agent] = "ip", "netns", "exec", space
            lines[agent] = [f'"{agent}.test:7100"', f'"10.77.0.{n}:7100"', f'"[fd77::{n}]:7100"'][
                n % 3
            ]
        yield prefixes, lines
