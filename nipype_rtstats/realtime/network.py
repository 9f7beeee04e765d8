"""Network addresses, and who may send to a listener."""

import ipaddress
import re
from collections.abc import Sequence

from nipype_rtstats._errors import InputError

_ADDRESS = re.compile(
    r"(?P<scheme>[a-z]+)://"
    r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>(?:[\w-]{1,63}(?:\.[\w-]{1,63})*\.?)?))"
    r"(?::(?P<port>\d{1,5}))?/?",
    re.ASCII,
)


def parse_address(text: str, scheme: str, default_port: int | None = None) -> tuple[str, int]:
    """Split ``SCHEME://HOST:PORT`` into host and port. An empty host means 127.0.0.1.

    Parameters
    ----------
    text
        The address, with an IPv6 host in brackets.
    scheme
        The scheme that it must have, such as ``udp``.
    default_port
        The port of an address that names none. None makes the port compulsory.

    Examples
    --------
    >>> parse_address("udp://[::1]:5005", "udp"), parse_address("afni://", "afni", 7961)
    (('::1', 5005), ('127.0.0.1', 7961))
    """
    match = _ADDRESS.fullmatch(text)
    if not match or match["scheme"] != scheme or (match["ipv6"] and not _is_ipv6(match["ipv6"])):
        raise InputError(
            f"Cannot read the address {text!r}. "
            f"Write {scheme}://HOST:PORT, with an IPv6 host in brackets."
        )
    port = int(match["port"]) if match["port"] else default_port
    if port is None or port > 65535:
        raise InputError(f"{text} has no valid port. End it with :PORT, at most 65535.")
    return match["ipv6"] or match["host"] or "127.0.0.1", port


def format_address(scheme: str, host: str, port: int) -> str:
    """Invert `parse_address`."""
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def is_loopback(host: str) -> bool:
    """Say whether only this computer can reach `host`. Names are not looked up."""
    address = _numeric(host)
    return address.is_loopback if address else host.lower() == "localhost"


class AllowList:
    """The senders that a listener accepts.

    Parameters
    ----------
    entries
        Numeric addresses and CIDR networks. With none, only loopback is accepted.

    Examples
    --------
    >>> "192.0.2.7" in AllowList(["192.0.2.0/24"]), "192.0.2.7" in AllowList([])
    (True, False)
    """

    def __init__(self, entries: Sequence[str] = ()) -> None:
        self._networks = []
        for entry in [entries] if isinstance(entries, str) else entries:
            try:
                self._networks.append(ipaddress.ip_network(str(entry).strip(), strict=False))
            except ValueError:
                raise InputError(
                    f"Cannot allow {entry!r}. Give a numeric address, such as 192.0.2.7, "
                    "or a network, such as 192.0.2.0/24."
                ) from None

    def __contains__(self, host: str) -> bool:
        if not self._networks:
            return is_loopback(host)
        address = _numeric(host)
        return address is not None and any(address in network for network in self._networks)


def _numeric(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    # A dual-stack socket shows an IPv4 peer as ::ffff:a.b.c.d.
    return getattr(address, "ipv4_mapped", None) or address


def _is_ipv6(host: str) -> bool:
    return ":" in host and _numeric(host) is not None
