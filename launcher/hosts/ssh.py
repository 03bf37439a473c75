"""The system's OpenSSH, with the user's own configuration, keys and known hosts.

The two remote commands are constants. Names and paths travel as data, and never meet a shell.
"""

import shlex
import subprocess
from pathlib import Path

from greenmec.launcher.hosts.connection import Connection
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.launcher.hosts.this_version import ENVIRONMENTS, installer, own_version
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import printable
from greenmec.protocol.transport import addresses

SSH_FAILED, NOT_FOUND = 255, 127
_INSTALL_S = 1800
# Seven prompts at once would be no use, and a dead connection must show within half a minute.
_OPTIONS = "BatchMode=yes", "ConnectTimeout=15", "ServerAliveInterval=5", "ServerAliveCountMax=4"
_FIND_GREENMEC = (
    "IFS= read -r named; IFS= read -r private; "
    'case $named in "~/"*) named=$HOME/${named#??};; esac; '
    'for program in "$HOME/$private" "${named:-greenmec}" "${named:-$HOME/.local/bin/greenmec}"; '
    'do command -v "$program" >/dev/null && exec "$program" remote; done; exit 127'
)
_FIND_PYTHON = (
    "for python in python3 python3.13 python3.12 python3.11; do "
    '"$python" -c "import tomllib" </dev/null 2>/dev/null && exec "$python" -; done; '
    "echo there is no Python 3.11 or later >&2; exit 127"
)


def destination(name: str, host: Host) -> str:
    if not (host.ssh or host.address):
        raise InputError(f'{name} has no address, so its line needs ssh = "user@host"')
    found = host.ssh or addresses.split(host.address or "")[0]
    if found.startswith("-"):
        raise InputError(f"{name}: {found!r} is not a host")
    return found


def _command(target: str, config: Path | None, script: str) -> list[str]:
    options = [word for option in _OPTIONS for word in ("-o", option)]
    own_config = ["-F", str(config)] if config else []
    return ["ssh", "-T", *own_config, *options, "--", target, f"sh -c {shlex.quote(script)}"]


def connections_to(hosts: dict[str, Host], config: Path | None, run: str) -> dict[str, Connection]:
    """For each agent. Those that share a host and its settings share one connection."""
    shared: dict[tuple[str | None, ...], Connection] = {}
    connections = {}
    for name, host in hosts.items():
        target, named = destination(name, host), host.greenmec or ""
        opening = f"{named}\n{ENVIRONMENTS}/{own_version()}/bin/greenmec\n".encode()
        connection = Connection(
            target,
            _command(target, config, _FIND_GREENMEC),
            opening,
            {"run": run, "folder": host.folder},
        )
        connections[name] = shared.setdefault((target, host.greenmec, host.folder), connection)
    return connections


def install_on(target: str, config: Path | None) -> str | None:
    """What went wrong, if anything."""
    command = _command(target, config, _FIND_PYTHON)
    try:
        done = subprocess.run(
            command, input=installer(), capture_output=True, timeout=_INSTALL_S, check=False
        )
    except subprocess.TimeoutExpired:
        return f"it took over {_INSTALL_S // 60} minutes"
    said = done.stderr.decode(errors="replace").strip().splitlines() or [
        f"exit code {done.returncode}"
    ]
    return printable(said[-1]) if done.returncode else None
