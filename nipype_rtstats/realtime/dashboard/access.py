"""Who may see the dashboard."""

import ipaddress
import secrets
import socket
from collections.abc import Sequence

from nipype_rtstats._errors import InputError
from nipype_rtstats.realtime.network import AllowList, format_address, is_loopback, parse_address


class Access:
    """The rules for a server that is bound to `host`.

    Parameters
    ----------
    controls
        Whether the page can change anything. There is then a token on loopback too, though looking
        needs none there.

    Attributes
    ----------
    root
        What every path starts with. Beyond loopback, or with `controls`, it holds a random token,
        which the page's relative addresses then carry to every asset and result.
    """

    def __init__(self, host: str, allow: Sequence[str] = (), controls: bool = False) -> None:
        self._local = is_loopback(host)
        self._name = socket.gethostname() if host in ("0.0.0.0", "::") else host
        self._peers = AllowList(allow) if allow and not self._local else None
        self.root = "/" if self._local and not controls else f"/{secrets.token_urlsafe(18)}/"

    def url(self, port: int) -> str:
        """Return the address to open."""
        return format_address("http", self._name, port) + self.root

    def admits(self, peer: str) -> bool:
        """Tell whether a computer may connect at all."""
        return self._peers is None or peer in self._peers or is_loopback(peer)

    def route(self, path: str, host: str | None, origin: str | None) -> str | None:
        """Return the path below the root, or None if the request must be refused."""
        if not host or not self._is_ours(host) or origin not in (None, f"http://{host}"):
            return None
        if self.has_token(path):
            return path[len(self.root) :]
        return path[1:] if self._local and path.startswith("/") else None

    def has_token(self, path: str) -> bool:
        """Tell whether a path starts with the token."""
        start = path[: len(self.root)].encode(errors="replace")
        return self.root != "/" and secrets.compare_digest(start, self.root.encode())

    def _is_ours(self, host: str) -> bool:
        """Refuse names that another site could point here. Any port will do, for SSH tunnels."""
        try:
            name, _ = parse_address(f"http://{host}", "http", 80)
            if self._local or is_loopback(name):
                return is_loopback(name)
            return name.lower() == self._name.lower() or bool(ipaddress.ip_address(name))
        except (InputError, ValueError):
            return False
