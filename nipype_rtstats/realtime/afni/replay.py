"""Playing a finished run to an AFNI listener, as a scanner would."""

import contextlib
import math
import socket
import time
import warnings
from collections.abc import Callable

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.io.run import Run
from nipype_rtstats.realtime.afni.header import DATUMS, write_header
from nipype_rtstats.realtime.afni.listener import CONTROL_PORT
from nipype_rtstats.realtime.network import is_loopback, parse_address
from nipype_rtstats.realtime.sources.replay import _paced

_CONNECT_TIMEOUT = 10.0
_SEND_TIMEOUT = 60.0


def replay_to_afni(
    run: PathLike,
    address: str,
    tr: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> int:
    """Send a run over AFNI's real-time protocol, a volume at a time.

    Parameters
    ----------
    run
        A 4D image, or a folder of DICOM files or 3D images.
    address
        ``afni://HOST:PORT`` of the listener, which has 10 s to appear.
    tr
        Seconds between volumes: 0 for no pause, None for the run's TR. The header keeps the
        run's TR.
    progress
        Called after each volume with the number played and the total.

    Returns
    -------
    int
        The number of volumes played.
    """
    host, port = parse_address(address, "afni", CONTROL_PORT)
    opened = open_run(run)
    pace = opened.info.tr if tr is None else tr
    if pace is None:
        raise InputError(f"{run} does not say what its TR is. Give the pace with --tr.")
    if not 0 <= pace < math.inf:
        raise InputError(f"The TR is {pace}. Give a number of seconds, 0 or more.")
    datum, total = _survey(opened, run)
    header = write_header(opened.info, datum)
    if opened.info.start_time:
        warnings.warn(
            f"AFNI's protocol cannot carry the StartTime of {run}. "
            f"Subtract {opened.info.start_time:g} s from the onsets that the listener uses.",
            stacklevel=2,
        )
    with _open_channel(host, port, address) as channel:
        _send(channel, header, address, 0)
        for frame in _paced(((frame.volume, frame) for frame in opened.frames()), pace):
            content = frame.data.astype("<" + DATUMS[datum], copy=False).tobytes(order="F")
            _send(channel, content, address, frame.volume)
            if progress:
                progress(frame.volume + 1, total)
    return total


def _survey(run: Run, name: PathLike) -> tuple[str, int]:
    """Read the run through, since the header must name a type that suits its last volume too."""
    datums, total = {"byte"}, 0
    for frame in run.frames():
        if frame.volume != total:
            raise InputError(
                f"Volume {total} of {name} is missing, and AFNI's protocol cannot mark a gap: "
                "later volumes would be analysed at the wrong time. Replay into a folder."
            )
        datums.add(_datum(frame.data))
        total += 1
    return max(datums, key=list(DATUMS).index), total


def _datum(data: Array) -> str:
    if data.dtype.kind == "c":
        return "complex"
    if data.dtype == np.uint8:
        return "byte"
    fits = data.dtype.kind in "iu" and int(data.min()) >= -(2**15) and int(data.max()) < 2**15
    return "short" if fits else "float"


def _open_channel(host: str, port: int, address: str) -> socket.socket:
    try:
        control = _connect(host, port)
    except OSError as error:
        raise InputError(
            f"Nothing listens on {address}: {error.strerror or error}. "
            "Start `rtstats stream` with that address first."
        ) from error
    try:
        with control:
            peer = control.getpeername()[0]
            # Only on this computer can a free port be found; elsewhere, do as AFNI's senders do.
            data_port = _free_port(control.family, peer) if is_loopback(peer) else port - 1
            control.sendall(f"tcp:{host}:{data_port}\0".encode())
            # The listener hangs up once it has read the message.
            with contextlib.suppress(OSError):
                control.shutdown(socket.SHUT_WR)
                control.recv(1)
        channel = _connect(peer, data_port)
    except OSError as error:
        raise InputError(
            f"{address} answered, but opened no data port: {error.strerror or error}. "
            "Check that it is an AFNI listener, and that its --allow lists this computer."
        ) from error
    channel.settimeout(_SEND_TIMEOUT)
    channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return channel


def _free_port(family: socket.AddressFamily, host: str) -> int:
    with socket.socket(family) as probe:
        probe.bind((host, 0))
        return probe.getsockname()[1]


def _connect(host: str, port: int) -> socket.socket:
    deadline = time.perf_counter() + _CONNECT_TIMEOUT
    while True:
        try:
            connection = socket.create_connection((host, port), timeout=2.0)
            # TCP lets a retrying client be given the very port it calls, and reach itself.
            if connection.getsockname() != connection.getpeername():
                return connection
            connection.close()
        except OSError as error:
            if isinstance(error, socket.gaierror) or time.perf_counter() >= deadline:
                raise
        time.sleep(0.02)


def _send(channel: socket.socket, content: bytes, address: str, played: int) -> None:
    try:
        channel.sendall(content)
    except OSError as error:
        raise InputError(
            f"{address} stopped receiving after {played} volume(s): {error.strerror or error}. "
            "See the listener's messages for the reason."
        ) from error
