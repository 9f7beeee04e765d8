"""Byte streams written out by hand, and the sockets to send them on."""

import socket
import time

import numpy as np

from nipype_rtstats.realtime.afni.parser import StreamParser
from nipype_rtstats.realtime.network import parse_address

MARKER = b"Et Earello Endorenna utulien!!"
DATA = (np.arange(6 * 4 * 5 * 3, dtype=np.int16) * 7 - 300).reshape((6, 4, 5, 3), order="F")
VOLUME_BYTES = 6 * 4 * 5 * 2
PLAIN = "XYMATRIX 6 4 5\nXYFOV 12 12 20\nXYZAXES R-L A-P I-S\nTR 2\nBYTEORDER LSB_FIRST\n"


def header(*lines):
    return (PLAIN + "\n".join(lines) + "\0").encode()


def images(data=DATA, dtype="<i2", order=slice(None)):
    return data[:, :, order].astype(dtype).tobytes(order="F")


WHOLE = header("ACQUISITION_TYPE 3D+t")


def parse(*chunks):
    parser, volumes = StreamParser(), []
    for chunk in chunks:
        parser.feed(chunk)
        volumes.extend(parser.volumes())
    parser.finish()
    return parser, volumes


def same(volumes, data=DATA):
    np.testing.assert_array_equal(np.stack(volumes, axis=-1), data)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def port_of(source):
    return parse_address(source.address, "afni")[1]


def connect(port, sender="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", port), 10, (sender, 0))


def announce(source, extra=""):
    """Send the control message, and return the data port once it is open."""
    port = free_port()
    with connect(port_of(source)) as control:
        control.sendall(f"tcp:scanner:{port}{extra}\0".encode())
        control.recv(1)
    return port


def scan(source, content):
    with connect(announce(source)) as channel:
        channel.sendall(content)


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
