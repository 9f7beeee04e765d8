"""What vendors keep in private DICOM elements."""

import math
import re
import zlib
from functools import lru_cache

from nipype_rtstats.io.dicom_header import Header

_GE_PARAMETERS = 0x43, b"GEMS_PARM_01"
_GE_PARTS = {1: "phase", 2: "real", 3: "imaginary"}
_MAX_PROTOCOL_BYTES = 1 << 20


def vendor(header: Header) -> str:
    """``SIEMENS``, ``PHILIPS``, ``GE``, or empty."""
    match = re.match(r"SIEMENS|PHILIPS|GE", header.text("Manufacturer").upper())
    return match[0] if match else ""


def slices_in_volume(header: Header) -> int:
    """The slices that a one-slice file says its volume has; 0 if it does not say."""
    if philips := header.private(0x2001, b"Philips Imaging DD 001", 0x18):
        return header.integer(philips)
    if header.text("MRAcquisitionType") == "3D":  # The others then count slabs or partitions.
        return 0
    if ge := header.private(0x21, b"GEMS_RELA_01", 0x4F):
        return header.integer(ge)
    protocol = header.csa(0x20) or header.private(0x21, b"SIEMENS MR SDS 01", 0x19)
    match = re.search(rb"sSliceArray\.lSize\s*=\s*(\d+)", protocol)
    return int(match[1]) if match else 0


def complex_part(header: Header) -> str:
    """Which part GE says an image is; empty for a magnitude."""
    return _GE_PARTS.get(header.integer(header.private(*_GE_PARAMETERS, 0x2F)), "")


def siemens_types(header: Header) -> list[str]:
    """The image type's values that Siemens XA leaves out of the public element."""
    return header.private(0x21, b"SIEMENS MR SDI 02", 0x75).decode("latin-1").strip().split("\\")


def siemens_echo(header: Header) -> int:
    """The echo in Siemens XA's reconstruction indices; 0 if there are none."""
    match = re.match(rb"[^_]+_(\d+)_", header.private(0x21, b"SIEMENS MR SDI 02", 0x06))
    return int(match[1]) if match else 0


def ge_pause(header: Header) -> float:
    """Seconds between volumes that GE's real-time sequence leaves out of its TR."""
    pause = header.real(header.private(*_GE_PARAMETERS, 0x7C)) if _is_epirt(header) else 0.0
    return pause if 0 < pause < math.inf else 0.0


def ge_clocks(header: Header, n_slices: int) -> tuple[float, float, float]:
    """A GE slice's trigger time, real-time stamp and prescribed time; seconds, or NaN."""
    bands = header.private(*_GE_PARAMETERS, 0xB6).split(b"\\")[0].strip(b"\0 ")
    if bands not in (b"", b"0", b"1"):  # Multiband scans are stamped as if they had one band.
        return math.nan, math.nan, math.nan
    stamp = header.private(0x21, b"GEMS_RELA_01", 0x5E).strip(b"\0 ")
    trigger = header.number("TriggerTime", math.nan) / 1000
    return trigger, float(stamp or math.nan), _prescribed_time(header, n_slices)


def _is_epirt(header: Header) -> bool:
    return header.private(0x19, b"GEMS_ACQU_01", 0x9C).strip(b"\0 ") == b"epiRT"


def _prescribed_time(header: Header, n_slices: int) -> float:
    """From the protocol's slice order, which later software does not always keep up to date."""
    version = re.match(r"\d+", header.text("SoftwareVersions"))
    instance = int(header.number("InstanceNumber"))
    if not (n_slices and instance and _is_epirt(header) and version and int(version[0]) <= 27):
        return math.nan
    order = _slice_order(header.private(0x25, b"GEMS_SERS_01", 0x1B))
    if order is None or ge_pause(header) or header.number("EchoNumbers") > 1:
        return math.nan
    turn = (instance - 1) % n_slices
    if order == "interleaved":
        turn = turn // 2 + turn % 2 * ((n_slices + 1) // 2)
    return turn * header.number("RepetitionTime") / 1000 / n_slices


@lru_cache(maxsize=4)
def _slice_order(block: bytes) -> str | None:
    try:
        protocol = zlib.decompressobj(31).decompress(block[4:], _MAX_PROTOCOL_BYTES)
    except zlib.error:
        return None
    match = re.search(rb'^SLICEORDER "([01])"', protocol, re.MULTILINE)
    return ("sequential", "interleaved")[int(match[1])] if match else None
