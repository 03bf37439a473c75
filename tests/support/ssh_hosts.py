"""Hosts with a real sshd each, in network namespaces."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import tomli_w
from support import SMALL_TOML, cli, finished, started, until, write
from support.containers import run, succeeds
from support.deployments import SMALL_AGENTS, namespaces

SSHD = "/usr/sbin/sshd"


class SshHosts:
    """Each is named after an agent, and has a home of its own."""

    def __init__(self, folder, prefixes, lines):
        self.folder, self.prefixes, self.lines = folder, prefixes, lines
        self.hub, self.servers = prefixes["hub"], {}
        self.config = folder / "config"
        for name in ("host", "user"):
            run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name)
        known = write(folder / "known", f"tested {(folder / 'host.pub').read_text()}")
        self._blocks = [
            f"Host *\n IdentityFile {folder / 'user'}\n UserKnownHostsFile {known}\n"
            " HostKeyAlias tested\n KexAlgorithms curve25519-sha256\n"  # the default takes longer
        ]

    def home(self, name):
        return self.folder / f"home of {name}"

    def serve(self, stack, name, address, *, via=None, has_greenmec=True, **variables):
        self.home(name).mkdir(exist_ok=True)
        programs = f"{Path(sys.executable).parent}:" if has_greenmec else ""
        path = f"{programs}{Path(sys.executable).resolve().parent}:/usr/bin:/bin"
        variables = {"HOME": self.home(name), "PATH": path, "OPENBLAS_NUM_THREADS": 1, **variables}
        options = {
            "HostKey": self.folder / "host",
            "AuthorizedKeysFile": self.folder / "user.pub",
            "SetEnv": " ".join(f'"{key}={value}"' for key, value in variables.items()),
            **{"StrictModes": "no", "PidFile": "none", "UsePAM": "yes"},
        }
        config = write(self.folder / name, "".join(f"{k} {v}\n" for k, v in options.items()))
        server = self.servers[name] = subprocess.Popen(
            [*self.prefixes[name], SSHD, "-D", "-f", config]
        )
        stack.callback(server.wait)
        stack.callback(server.kill)
        while ":22 " not in run(*self.prefixes[name], "ss", "-ltn"):
            assert server.poll() is None
            time.sleep(0.02)
        self._blocks.insert(
            0, f"Host {name}\n HostName {address}\n" + (f" ProxyJump {via}\n" if via else "")
        )
        write(self.config, "".join(self._blocks))

    def greenmec(self, *arguments, **options):
        """A command on the hub, run to its end."""
        return cli(*arguments, prefix=self.hub, timeout=240, **options)

    def started(self, *arguments, **options):
        return started(*arguments, prefix=self.hub, **options)

    def run_command(self, out, places=(), scenario=SMALL_TOML, **extras):
        """For the small scenario. An agent is on the first host, unless `places` names another.

        `extras` has more keys for an agent's line, under its name with _ for -.
        """
        names, lines = [name for name in self.prefixes if name != "hub"], {}
        for port, agent in enumerate(SMALL_AGENTS, 7100):
            host = dict(places).get(agent, names[0])
            keys = {"ssh": host, "address": f"10.77.0.{names.index(host) + 1}:{port}"}
            lines[agent] = keys | extras.get(agent.replace("-", "_"), {})
        file = write(self.folder / "hosts.toml", tomli_w.dumps(lines))
        flags = "--hosts", file, "--ssh-config", self.config, "--out", out
        return "run", write(self.folder / "s.toml", scenario), *flags

    def iterations(self, name):
        return sum(path.read_bytes().count(b"\n") for path in self.home(name).rglob("history.csv"))

    def files(self, name):
        return [path for path in self.home(name).rglob("*") if path.is_file()]

    def crash(self, name):
        """Its sshd and all its processes die at once. `serve` brings it back."""
        self.servers[name].kill()
        self.servers[name].wait()
        doomed = [process for process, _ in self.processes(name)]
        for act in (psutil.Process.suspend, psutil.Process.kill):  # so that none has a last word
            for process in doomed:
                with suppress(psutil.Error):
                    act(process)

    def processes(self, name):
        """All in the host's namespace but its sshd."""
        listed = map(int, run("ip", "netns", "pids", self.prefixes[name][-1]).split())
        found = []
        for pid in (pid for pid in listed if pid != self.servers[name].pid):
            try:
                found.append((process := psutil.Process(pid), " ".join(process.cmdline())))
            except psutil.Error:
                continue
        return found

    def running(self, name, words):
        return [process for process, command in self.processes(name) if words in command]

    def secret_keys(self):
        return list(self.folder.parent.rglob("secret.key"))

    def end_what_is_left(self):
        """Only a failed test leaves any, and they are in namespaces that it made."""
        for name in self.servers:
            for process, _ in self.processes(name):
                with suppress(psutil.Error):
                    process.kill()

    def put_behind_nat(self, name, router):
        """Its only link is then to `router`, which masquerades it and forwards no port to it."""
        inside, outside = self.prefixes[name], self.prefixes[router]
        run(*inside, "ip", "link", "delete", "eth0")
        run(
            *outside,
            "ip",
            "link",
            "add",
            "lan",
            "up",
            "type",
            "veth",
            "peer",
            "name",
            "eth0",
            "netns",
            inside[-1],
        )
        run(*outside, "ip", "address", "add", "192.168.9.1/24", "dev", "lan")
        run(*outside, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        run(*inside, "ip", "address", "add", "192.168.9.2/24", "dev", "eth0")
        run(*inside, "ip", "link", "set", "eth0", "up")
        run(*inside, "ip", "route", "add", "default", "via", "192.168.9.1")
        rules = """table ip nat { chain out { type nat hook postrouting priority 100;
            oifname "eth0" masquerade; }; }
            table ip filter { chain through { type filter hook forward priority 0;
            iifname "eth0" ct state new drop; }; }"""
        run(*outside, "nft", "-f", "-", input=rules)
        return "192.168.9.2"


async def under_way(launcher, condition):
    await until(lambda: launcher.returncode is not None or condition(), 240)
    assert launcher.returncode is None, await finished(launcher)


@contextmanager
def ssh_hosts(folder, names):
    """Yields the hosts, and a stack for their servers."""
    if os.geteuid() or not (Path(SSHD).exists() and shutil.which("ssh") and succeeds("nft", "-v")):
        pytest.skip("needs root, OpenSSH's server and nftables")
    Path("/run/sshd").mkdir(exist_ok=True)
    folder.mkdir()
    with namespaces(names) as (prefixes, lines), ExitStack() as stack:
        hosts = SshHosts(folder, prefixes, lines)
        try:
            yield hosts, stack
        finally:
            hosts.end_what_is_left()
