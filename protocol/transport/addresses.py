"""host:port addresses: parsing, listening and looking up."""

import errno
import ipaddress
import re
import socket
from typing import Annotated

from pydantic import AfterValidator

from greenmec.offloading.basics.errors import InputError

_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|(?P<name>[\w.*-]+)):(\d{1,5})")


def split(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address) if address.isascii() else None
    if not match or not 0 < int(match[3]) < 65536 or (match["v6"] and not _literal(match["v6"])):
        raise InputError(f'{address!r} is not "host:port" (an IPv6 host goes in brackets)')
    return match["v6"] or match["name"], int(match[3])


def _literal(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(address: str) -> bool:
    host = split(address)[0]
    return host == "localhost" or bool((ip := _literal(host)) and ip.is_loopback)


def _bindable(address: str) -> str:
    split(address)
    return address


def _reachable(address: str) -> str:
    host = split(address)[0]
    if "*" in host or ((ip := _literal(host)) and ip.is_unspecified):
        raise InputError(
            f"peers cannot connect to {host}: name the host here, and use it as `bind`"
        )
    return address


BindAddress = Annotated[str, AfterValidator(_bindable)]
PeerAddress = Annotated[str, AfterValidator(_reachable)]


def default_bind(advertised: str) -> str:
    """Loopback stays on loopback. Any other address may be a name or a NAT: listen on all."""
    return advertised if is_loopback(advertised) else f"*:{split(advertised)[1]}"


def listen(address: str) -> socket.socket:
    host, port = split(address)
    try:
        if host in ("*", "::") and socket.has_dualstack_ipv6():
            return socket.create_server(
                ("", port), family=socket.AF_INET6, dualstack_ipv6=True, backlog=1024
            )
        ip = "" if host == "*" else look_up(host)[0]
        family = socket.AF_INET6 if ":" in ip else socket.AF_INET
        return socket.create_server((ip, port), family=family, backlog=1024)
    except OSError as error:
        causes = {
            errno.EADDRINUSE: f"port {port} is taken, by another program or a copy of this agent",
            errno.EADDRNOTAVAIL: f"{host} is not an address of this host; choose one with --bind",
        }
        cause = causes.get(error.errno or 0, error.strerror)
        raise InputError(f"cannot listen on {address}: {cause}") from None


def look_up(host: str) -> list[str]:
    """The host's IP addresses, IPv4 first. Raises OSError if it has none."""
    if _literal(host):
        return [host]
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise socket.gaierror(socket.EAI_NONAME, "not a valid host name") from None
    return sorted({str(entry[4][0]) for entry in found}, key=lambda ip: (":" in ip, ip))


def is_name(host: str) -> bool:
    return _literal(host) is None


def endpoint(ip: str, port: int) -> str:
    return f"tcp://[{ip}]:{port}" if ":" in ip else f"tcp://{ip}:{port}"
