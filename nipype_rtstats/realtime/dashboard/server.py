"""Serving the page and its results over HTTP."""

import os
import re
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, Protocol

from nipype_rtstats._errors import InputError
from nipype_rtstats.realtime.dashboard.access import Access
from nipype_rtstats.realtime.network import parse_address
from nipype_rtstats.settings.stream import StreamSettings

MOST_CONNECTIONS = 48  # each has a thread
_FAREWELL = 2.0  # seconds that open pages have, after the run, to fetch the final maps
_RESULT = re.compile(
    r"(session|(?:runs/[0-9]{1,9}/)?"
    r"(?:status|warnings|run|anatomy|outlines|map|combined|voxel|pushed))"
    r"(?:/([0-9]{1,9}))?"
)
_NO_TOKEN = b"Open the whole address that rtstats printed."
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


Actions = Mapping[str, Callable[[], None]]


class Results(Protocol):
    """What a server serves: a run, or a session."""

    closing: bool

    def answer(self, route: str, number: int) -> bytes | None:
        """Return a result, or None if there is none."""


class _Handler(BaseHTTPRequestHandler):
    server: "DashboardServer"
    protocol_version = "HTTP/1.1"
    timeout = 10  # frees the thread of a page that has stalled
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        server, headers = self.server, self.headers
        route = server.access.route(self.path, headers["Host"], headers["Origin"])
        if route is None:
            self._reply(HTTPStatus.FORBIDDEN, _NO_TOKEN)
        elif asset := server.assets.get(route or "index.html"):
            self._reply(HTTPStatus.OK, *asset)
        elif (asked := _RESULT.fullmatch(route)) and (
            content := server.state.answer(asked[1], int(asked[2] or 0))
        ) is not None:
            binary = asked[1].endswith(("anatomy", "map", "combined"))
            self._reply(
                HTTPStatus.OK, content, f"application/{'octet-stream' if binary else 'json'}"
            )
        else:
            self._reply(HTTPStatus.NOT_FOUND, b"There is no such page or result.")

    def do_POST(self) -> None:
        server, headers = self.server, self.headers
        route = server.access.route(self.path, headers["Host"], headers["Origin"])
        if not server.actions:
            self._reply(HTTPStatus.NOT_IMPLEMENTED, b"This page changes nothing.")
        elif route is None or not server.access.has_token(self.path):
            self._reply(HTTPStatus.FORBIDDEN, _NO_TOKEN)
        elif route not in server.actions:
            self._reply(HTTPStatus.NOT_FOUND, b"There is no such action.")
        else:
            try:
                server.actions[route]()
            except InputError as error:
                self._reply(HTTPStatus.CONFLICT, str(error).encode(errors="replace"))
            else:
                self._reply(HTTPStatus.OK, b"Done.")

    def _reply(self, status: HTTPStatus, content: bytes, kind: str = "text/plain") -> None:
        self.send_response_only(status)
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        if status != HTTPStatus.OK or self.command == "POST":  # whose body is left unread
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        """Keep requests, and the token in them, out of the terminal."""


# Not http.server's own class, which looks up its name and so hangs where there is no DNS.
class DashboardServer(socketserver.ThreadingTCPServer):
    """Serves `Results` on threads of its own, from now until `close`.

    Parameters
    ----------
    address
        ``HOST:PORT``; port 0 picks a free one.
    allow
        Beyond loopback, the computers that may connect. Default: any that has the token.
    actions
        What a POST with the token may do, by route.

    Attributes
    ----------
    url
        The address to open.
    """

    daemon_threads, block_on_close = True, False
    allow_reuse_address = os.name == "posix"  # elsewhere it would share a port that is in use
    request_queue_size = MOST_CONNECTIONS

    def __init__(
        self,
        state: Results,
        address: str,
        allow: Sequence[str],
        warn: Callable[[str], None],
        actions: Actions | None = None,
    ) -> None:
        host, port = parse_address("http://" + address.removeprefix("http://"), "http")
        self.state, self.actions, self._warn = state, actions or {}, warn
        self.access = Access(host, allow, controls=bool(actions))
        self.assets = {
            path.name: (path.read_bytes(), _TYPES[path.suffix])
            for path in Path(__file__).with_name("static").iterdir()
            if path.suffix in _TYPES
        }
        self._connections: set[Any] = set()
        self._failed = False
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(
                f"Cannot serve the dashboard on {address}: {error.strerror}. "
                "Give another --dashboard-address."
            ) from error
        self.url = self.access.url(self.server_address[1])
        threading.Thread(
            target=self.serve_forever, args=(0.1,), name="rtstats: dashboard", daemon=True
        ).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Take a connection if its peer is allowed and there is room."""
        if len(self._connections) >= MOST_CONNECTIONS or not self.access.admits(client_address[0]):
            return False
        self._connections.add(request)
        return True

    def close_request(self, request: Any) -> None:
        """Make room for another connection."""
        self._connections.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Pass over a page that went away, and warn once of anything else."""
        error = sys.exception()
        if not isinstance(error, OSError) and not self._failed:
            self._failed = True
            self._warn(f"The dashboard failed, and the analysis goes on. {error!r}")

    def close(self) -> None:
        """Free the port now, and hang up on open pages a little later without waiting for them."""
        self.state.closing = True
        self.shutdown()
        self.server_close()
        if self._connections:
            farewell = threading.Timer(_FAREWELL, self._hang_up)
            farewell.daemon = False  # or the process would exit before the pages have the last maps
            farewell.start()

    def _hang_up(self) -> None:
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


@contextmanager
def serve(
    state: Results,
    settings: StreamSettings,
    warn: Callable[[str], None],
    actions: Actions | None = None,
) -> Iterator[str | None]:
    """Serve the dashboard if the settings ask for it; yield its address, or None."""
    if not settings.dashboard:
        yield None
        return
    server = DashboardServer(state, settings.dashboard_address, settings.allow, warn, actions)
    try:
        yield server.url
    finally:
        server.close()
