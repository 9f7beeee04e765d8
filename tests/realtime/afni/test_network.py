import pytest

from nipype_rtstats._errors import InputError
from nipype_rtstats.realtime.network import AllowList, is_loopback, parse_address


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("afni://console.example:80", ("console.example", 80)),
        ("afni://:0", ("127.0.0.1", 0)),
        ("afni://[::1]", ("::1", 7961)),
        ("afni://0.0.0.0:7954/", ("0.0.0.0", 7954)),
    ],
)
def test_addresses(text, expected):
    assert parse_address(text, "afni", 7961) == expected


@pytest.mark.parametrize(
    "rest", ["a", "a:", "a:65536", "a:-1", "::1:80", "[a]:80", "a:80/b", "me@a:80", "a..b:80"]
)
def test_bad_addresses(rest):
    with pytest.raises(InputError, match="PORT"):
        parse_address(f"udp://{rest}", "udp")


def test_wrong_scheme():
    with pytest.raises(InputError, match="udp://HOST:PORT"):
        parse_address("afni://a:1", "udp")


def test_loopback():
    assert all(map(is_loopback, ["localhost", "127.0.0.9", "::1", "::ffff:127.0.0.1"]))
    assert not any(map(is_loopback, ["0.0.0.0", "::", "192.0.2.1", "localhost.example", ""]))


def test_allow_list():
    allowed = AllowList(["192.0.2.9/24", "2001:db8::1"])
    assert all(host in allowed for host in ["192.0.2.200", "::ffff:192.0.2.1", "2001:db8::1"])
    assert not any(host in allowed for host in ["192.0.3.1", "127.0.0.1", "2001:db8::2"])
    assert "127.0.0.1" in AllowList()
    with pytest.raises(InputError, match="numeric address"):
        AllowList(["scanner"])
