"""GE's habits."""

import math
import re
import zlib
from functools import lru_cache

from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.vendors.base import Vendor

_PARAMETERS = 0x43, b"GEMS_PARM_01"
_PARTS = {1: "PHASE", 2: "REAL", 3: "IMAGINARY"}
_MAX_PROTOCOL_BYTES = 1 << 20


class GE(Vendor):
    """Its acquisitions count passes over the slices."""

    manufacturer = "GE"
    acquisitions_count_volumes = False

    def slices_in_volume(self, header: Header) -> int:
        if header.text("MRAcquisitionType") == "3D":  # the element then counts partitions
            return 0
        return header.integer(header.private(0x21, b"GEMS_RELA_01", 0x4F))

    def image_types(self, header: Header) -> list[str]:
        return [_PARTS.get(header.integer(header.private(*_PARAMETERS, 0x2F)), "")]

    def pause(self, header: Header) -> float:
        return _pause(header)

    def slice_clocks(self, header: Header, n_slices: int) -> tuple[float, ...]:
        """Read the trigger time, the real-time stamp and the prescribed time."""
        bands = header.private(*_PARAMETERS, 0xB6).split(b"\\")[0].strip(b"\0 ")
        if bands not in (b"", b"0", b"1"):  # Multiband scans are stamped as if they had one band.
            return math.nan, math.nan, math.nan
        stamp = header.private(0x21, b"GEMS_RELA_01", 0x5E).strip(b"\0 ")
        trigger = header.number("TriggerTime", math.nan) / 1000
        return trigger, float(stamp or math.nan), _prescribed_time(header, n_slices)


def _pause(header: Header) -> float:
    pause = header.real(header.private(*_PARAMETERS, 0x7C)) if _is_epirt(header) else 0.0
    return pause if 0 < pause < math.inf else 0.0


def _is_epirt(header: Header) -> bool:
    return header.private(0x19, b"GEMS_ACQU_01", 0x9C).strip(b"\0 ") == b"epiRT"


def _prescribed_time(header: Header, n_slices: int) -> float:
    """From the protocol's slice order, which later software does not always keep up to date."""
    version = re.match(r"\d+", header.text("SoftwareVersions"))
    instance = int(header.number("InstanceNumber"))
    if not (n_slices and instance and _is_epirt(header) and version and int(version[0]) <= 27):
        return math.nan
    order = _slice_order(header.private(0x25, b"GEMS_SERS_01", 0x1B))
    if order is None or _pause(header) or header.number("EchoNumbers") > 1:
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
