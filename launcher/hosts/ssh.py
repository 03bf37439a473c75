"""The system's OpenSSH, with the user's own configuration, keys and known hosts.

The remote commands are constants. Names and paths travel as data, and never meet a shell.
"""

import shlex
import subprocess
from pathlib import Path

from greenmec.launcher.hosts.connection import Connection
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.launcher.hosts.this_version import ENVIRONMENTS, USERS, installer, own_version
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import printable
from greenmec.protocol.transport import addresses

SSH_FAILED, NOT_FOUND = 255, 127
_SCRIPT_S = 1800
_OPTIONS = (
    # Seven prompts at once would be no use, and a dead connection must show within half a minute.
    *("BatchMode=yes", "ConnectTimeout=15", "ServerAliveInterval=5", "ServerAliveCountMax=4"),
    # As scp does: what the user has set up for logins must neither block this one nor end with it.
    *("ControlMaster=no", "RemoteCommand=none", "ClearAllForwardings=yes", "PermitLocalCommand=no"),
)
# What an environment is made for. Hosts that share a home share one only if they are alike in this.
_PRINT_KIND = (
    "import os, platform, sys, sysconfig, tomllib, zlib; "
    "rest = ascii([os.path.realpath(sys.executable), platform.libc_ver(), sys.abiflags]); "
    "print('py%d.%d' % sys.version_info[:2], sysconfig.get_platform(), "
    "'%08x' % zlib.crc32(rest.encode()), sep='-')"
)
_ALL = f"all=$HOME/{ENVIRONMENTS}; IFS= read -r print_kind; "
_FIND_PYTHON = (
    "for python in python3 python3.14 python3.13 python3.12 python3.11; do "
    'kind=$("$python" -Ic "$print_kind" </dev/null 2>/dev/null) && break; done; '
)
_SERVE = (
    f"{_ALL}IFS= read -r named; IFS= read -r used; IFS= read -r version; "
    'serve() { [ -x "$1/bin/greenmec" ] && [ -x "$1/bin/python" ] '
    '&& exec "$1/bin/greenmec" remote; }; '
    '[ -n "$used" ] && serve "$all/$used"; '
    f'if [ -d "$all" ]; then {_FIND_PYTHON}serve "$all/$version-$kind"; fi; '
    'case $named in "~/"*) named=$HOME/${named#??};; esac; '
    'for program in "${named:-greenmec}" "${named:-$HOME/.local/bin/greenmec}"; '
    'do command -v "$program" >/dev/null && exec "$program" remote; done; '
    # Any version can report on a run, fetch it and remove it. Earlier ones are named without kind.
    'for other in "$all"/*-"$kind" "$all"/????????????; do serve "$other"; done; exit 127'
)
_INSTALL = (
    f'{_ALL}{_FIND_PYTHON}[ -n "$kind" ] && exec "$python" - "$kind"; '
    "echo there is no Python 3.11 or later >&2; exit 127"
)
_UNINSTALL = (
    f'IFS= read -r name; it=$HOME/{ENVIRONMENTS}/${{name:?}}; for run in "$it/{USERS}"/*; do '
    '[ -e "$run" ] && { echo "the run in $(readlink "$run") uses it" >&2; exit 1; }; done; '
    'rm -f "$it/bin/greenmec" && rm -rf "$it" "$it.lock" || exit; rmdir "${it%/*}" 2>/dev/null; :'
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
    return ["ssh", "-Tx", *own_config, *options, "--", target, f"sh -c {shlex.quote(script)}"]


def _lines(*lines: str | None) -> bytes:
    return "".join(f"{line or ''}\n" for line in lines).encode()


def connections_to(
    hosts: dict[str, Host],
    config: Path | None,
    run: str,
    version: str | None,
    environments: dict[str, str],
) -> dict[str, Connection]:
    """For each agent. Those that share a host and its settings share one connection."""
    shared: dict[tuple[str | None, ...], Connection] = {}
    connections = {}
    for name, host in hosts.items():
        target = destination(name, host)
        connection = Connection(
            target,
            _command(target, config, _SERVE),
            _lines(_PRINT_KIND, host.greenmec, environments.get(name), version or own_version()),
            {"run": run, "folder": host.folder},
        )
        connections[name] = shared.setdefault((target, host.greenmec, host.folder), connection)
    return connections


def install_on(target: str, config: Path | None) -> str | None:
    return _fault_of(_command(target, config, _INSTALL), _lines(_PRINT_KIND) + installer())


def uninstall_from(target: str, config: Path | None, environment: str) -> str | None:
    return _fault_of(_command(target, config, _UNINSTALL), _lines(environment))


def _fault_of(command: list[str], given: bytes) -> str | None:
    """Runs it, and returns what went wrong, if anything."""
    try:
        done = subprocess.run(
            command, input=given, capture_output=True, timeout=_SCRIPT_S, check=False
        )
    except subprocess.TimeoutExpired:
        return f"it took over {_SCRIPT_S // 60} minutes"
    except OSError as error:
        return f"cannot run ssh: {error.strerror}"
    said = done.stderr.decode(errors="replace").strip().splitlines() or [
        f"exit code {done.returncode}"
    ]
    return printable(said[-1]) if done.returncode else None
