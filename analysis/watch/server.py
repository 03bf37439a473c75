"""The web server. It has a fixed set of routes, and no path of a request ever names a file."""

import errno
import gc
import ipaddress
import re
import socket
import sys
import zlib
from collections.abc import Iterable
from contextlib import closing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

from greenmec.analysis.watch.view import Follower, require_run
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import printable

_OWN = Path(__file__).with_name("page")
_REPORTS = Path(__file__).parents[1] / "report" / "page"
_FILES = {
    "/": _OWN / "watch.html",
    **{f"/{name}": _OWN / name for name in ("watch.css", "watch.js", "charts.js", "icon.svg")},
    **{f"/{name}": _REPORTS / name for name in ("report.css", "map.js")},
}
_STATE = "/state.json"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES[".svg"] = "image/svg+xml"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_REFUSAL = (
    "Open this page at localhost. If you came through a proxy that you trust, such as JupyterHub,\n"
    "start greenmec watch with --allow-host {}\n"
)


def serve(folder: Path, host: str, port: int, allowed: Iterable[str] = ()) -> None:
    """Until Ctrl-C."""
    with suppress(KeyboardInterrupt):
        require_run(folder)
        with closing(Follower(folder)) as follower, Server(follower, host, port, allowed) as server:
            if not server.is_private:
                warn(f"the page has no password, and anyone who can reach {host} can see this run")
            gc.freeze()  # later collections then pass over all that was imported
            print(f"Watching {printable(str(folder))} at {server.url} (Ctrl-C ends it)", flush=True)
            server.serve_forever()


class Server(ThreadingTCPServer):
    """Not `HTTPServer`, which asks DNS for its own name and may wait long without a network."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(
        self, follower: Follower, host: str, port: int, allowed: Iterable[str] = ()
    ) -> None:
        self.follower, self._host = follower, host.removeprefix("[").removesuffix("]")
        self._names = {"localhost", _plain_name(self._host), *map(_allowed_name, allowed)} - {""}
        self.files = {
            route: (_TYPES[path.suffix], path.read_bytes()) for route, path in _FILES.items()
        }
        try:
            found = socket.getaddrinfo(self._host, port, type=socket.SOCK_STREAM)
            self.address_family, _, _, _, address = min(found, key=lambda one: one[0])
            super().__init__(address, _Handler)  # type: ignore[arg-type]
        except (OSError, UnicodeError) as error:
            raise InputError(_why_not(error, host, port)) from None
        self.is_private = _is_loopback(str(self.server_address[0]))

    @property
    def url(self) -> str:
        host, port = str(self.server_address[0]), self.server_address[1]
        if ipaddress.ip_address(host).is_unspecified:
            host = socket.gethostname()
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def answers_to(self, name: str) -> bool:
        """Another site could point its own name at this machine, and then read the page."""
        return not self.is_private or name in self._names or _is_loopback(name)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):  # a page was closed
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"  # one connection and one thread a page
    timeout = 30
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        route, name = self.path.partition("?")[0], _name_in(self.headers.get("Host", ""))
        if not self.server.answers_to(name):
            self._send(HTTPStatus.FORBIDDEN, "text/plain", _REFUSAL.format(name or "NAME").encode())
        elif route in self.server.files:
            self._send(HTTPStatus.OK, *self.server.files[route])
        elif route == _STATE:
            body = self.server.follower.json()
            tag = f'"{zlib.crc32(body):x}-{len(body):x}"'
            is_known = self.headers.get("If-None-Match") == tag
            status = HTTPStatus.NOT_MODIFIED if is_known else HTTPStatus.OK
            self._send(status, "application/json", body, ETag=tag)
        else:
            self._send(HTTPStatus.NOT_FOUND, "text/plain", b"There is no such page.\n")

    do_HEAD = do_GET

    def _send(self, status: HTTPStatus, kind: str, body: bytes, **more: str) -> None:
        self.send_response(status)
        about = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | about | more).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET" and status != HTTPStatus.NOT_MODIFIED:
            self.wfile.write(body)

    def version_string(self) -> str:
        return "greenmec"

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _plain_name(host: str) -> str:
    """One spelling for each host name or address, and none for anything else."""
    with suppress(ValueError):
        name = str(ipaddress.ip_address(host.removeprefix("[").removesuffix("]")))
        return "" if "%" in name else name  # a browser sends no zone
    with suppress(UnicodeError):
        name = host.encode("idna").decode().lower().removesuffix(".")
        if re.fullmatch(r"\w[\w-]*(\.\w[\w-]*)*", name):
            return name
    return ""


def _allowed_name(given: str) -> str:
    if name := _plain_name(given):
        return name
    raise InputError(
        f"--allow-host {given!r} is not a host name: give one such as hub.example.org, "
        "with no scheme, port, path or wildcard"
    )


def _name_in(host_header: str) -> str:
    """Any port will do, since that of a tunnel or proxy may differ from ours."""
    try:
        return _plain_name(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _why_not(error: Exception, host: str, port: int) -> str:
    code = getattr(error, "errno", None)
    if code == errno.EADDRINUSE:
        return f"port {port} is in use: choose another with --port, or leave it out"
    if code == errno.EACCES:
        return f"port {port} is not open to this user: choose one above 1023 with --port"
    return f"cannot listen on {host!r}: --host must be an address of this machine, with no port"
