import contextlib
import socket
import threading
import time

import pytest

from nipype_rtstats._errors import InputError
from nipype_rtstats.realtime.afni import AfniSource
from nipype_rtstats.realtime.afni import listener as listener_module
from nipype_rtstats.realtime.afni import receiver as receiver_module
from nipype_rtstats.realtime.sources.base import Source
from tests.realtime.afni.streams import (
    MARKER,
    VOLUME_BYTES,
    WHOLE,
    announce,
    connect,
    header,
    images,
    port_of,
    same,
    scan,
    wait_for,
)


def received(source):
    return [frame.data for frame in source.frames()]


def test_a_run_and_then_the_port_is_free(listen):
    source = listen()
    assert isinstance(source, Source)
    scan(source, WHOLE + images())
    frames = list(source.frames())
    same([frame.data for frame in frames])
    assert [frame.volume for frame in frames] == [0, 1, 2]
    assert not source.warnings
    AfniSource(source.address).close()


def test_the_data_connection_may_overtake_the_control_message(listen):
    # The port below a free one can be in use, so take a source that got both.
    source = next(
        s for s in (listen() for _ in range(20)) if len(s._receiver._listener._listeners) == 2
    )
    port = port_of(source)
    with connect(port) as control, connect(port - 1) as channel:
        channel.sendall(WHOLE + images())
        control.sendall(f"tcp:scanner:{port - 1}\0".encode())
    same(received(source))


def test_strays_do_not_end_the_wait(listen):
    source = listen()
    with contextlib.ExitStack() as silent:
        for port in port_of(source), announce(source):
            for _ in range(40):
                silent.enter_context(connect(port))
            for junk in b"", b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\0\0", b"tcp:a:99999\0":
                with connect(port) as stray:
                    stray.sendall(junk)
        scan(source, WHOLE + images())
        same(received(source))
    assert any("dropped" in text for text in source.warnings)


def second_loopback():
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.2", 0))
        except OSError:
            pytest.skip("this system has one loopback address")
    return "127.0.0.2"


@pytest.mark.parametrize(
    ("allow", "reason"), [("127.0.0.1", "--allow"), ("127.0.0.0/8", "no control message")]
)
def test_only_the_allowed_and_announced_peer_is_heard(listen, monkeypatch, allow, reason):
    monkeypatch.setattr(listener_module, "_GRACE", 0.0)
    source = listen(allow=[allow])
    port = announce(source)
    with connect(port, second_loopback()) as other:
        other.sendall(WHOLE + bytes(VOLUME_BYTES))
        wait_for(lambda: source.warnings)
    with connect(port) as channel:
        channel.sendall(WHOLE + images())
    same(received(source))
    assert "127.0.0.2" in source.warnings[0]
    assert reason in source.warnings[0]


def test_bad_options(listen, monkeypatch):
    with pytest.raises(InputError, match="free port"):
        AfniSource(listen().address)
    with pytest.raises(InputError, match="idle_timeout"):
        listen(idle_timeout=-1)
    monkeypatch.setattr(
        receiver_module, "Listener", None
    )  # Nothing is bound even if the guard fails.
    with pytest.raises(InputError, match="--allow"):
        AfniSource("afni://0.0.0.0:0")


def test_the_program_is_not_run(listen, tmp_path):
    source = listen()
    with connect(announce(source, f"\ntouch {tmp_path / 'ran'}")) as channel:
        channel.sendall(WHOLE + images())
    same(received(source))
    assert "program" in source.warnings[0]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("cause", ["shared memory", "Free that port"])
def test_unusable_channels(listen, cause):
    source = listen()
    with socket.create_server(("127.0.0.1", 0)) as taken, connect(port_of(source)) as control:
        request = f"tcp:a:{taken.getsockname()[1]}" if "port" in cause else "shm:afni:1M"
        control.sendall(request.encode() + b"\0")
        with pytest.raises(InputError, match=cause):
            source.open()


def test_a_bad_header(listen):
    source = listen()
    scan(source, header("DATUM rgb"))
    with pytest.raises(InputError, match="DATUM"):
        source.open()


@pytest.mark.parametrize("tail", [b"ACQUISITION_TYPE 3D+t\n" * 20, b"odd" + MARKER])
def test_an_error_comes_after_the_complete_volumes(listen, tail):
    source = listen()
    scan(source, WHOLE + images() + tail)
    frames = source.frames()
    same([next(frames).data for _ in range(3)])
    with pytest.raises(InputError, match="AFNI sender"):
        next(frames)


def test_a_truncated_volume(listen):
    source = listen()
    scan(source, WHOLE + images() + bytes(11))
    same(received(source))
    assert source.warnings == ["Volume 3 came only in part and is left out."]


@pytest.mark.parametrize(("tail", "idle_timeout"), [(MARKER, None), (b"", 0.5)])
def test_the_run_ends_with_the_connection_open(listen, tail, idle_timeout):
    source = listen(idle_timeout)
    with connect(announce(source)) as channel:
        channel.sendall(WHOLE + images() + tail)
        same(received(source))


def test_waiting_ends_on_timeout_or_stop(listen):
    source = listen(0)
    assert source.open() is None
    assert source.address in source.warnings[0]
    source = listen(None)
    threading.Timer(0.05, source.stop).start()
    assert received(source) == []


def test_the_scanner_does_not_wait_for_the_analysis(listen):
    source = listen()
    start = header("ACQUISITION_TYPE 3D+t", "XYMATRIX 128 128 32")
    with connect(announce(source)) as channel:
        channel.sendall(start + bytes(48 * 2**20))  # More than the system's buffers hold.
        channel.shutdown(socket.SHUT_WR)
        channel.recv(1)
    asked = time.perf_counter()
    assert [frame.complete_at < asked for frame in source.frames()] == [True] * 48


def test_a_full_buffer_loses_nothing(listen, monkeypatch):
    monkeypatch.setattr(receiver_module, "MAX_BUFFER_BYTES", VOLUME_BYTES)
    source = listen()
    scan(source, WHOLE + images())
    wait_for(lambda: source.warnings)
    same(received(source))
    assert "had to wait" in source.warnings[0]
