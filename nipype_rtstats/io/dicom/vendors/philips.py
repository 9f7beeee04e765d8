"""Philips' habits."""

import math

from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.vendors.base import Vendor


class Philips(Vendor):
    """Its acquisitions count scans, and nothing times its slices."""

    manufacturer = "PHILIPS"
    acquisitions_count_volumes = False

    def slices_in_volume(self, header: Header) -> int:
        return header.integer(header.private(0x2001, b"Philips Imaging DD 001", 0x18))

    def scales_by_real_world(self, header: Header) -> bool:
        return True

    def time_stamp(self, header: Header) -> float:
        """Read the start of the dynamic scan: the public time can be minutes out."""
        start = header.private(0x2005, b"Philips MR Imaging DD 001", 0xA0)
        seconds = header.real(start)
        is_set = 0 < seconds < math.inf or (bool(start) and self.volume(header) == 1)
        return seconds if is_set else math.nan

    def slice_clocks(self, header: Header, n_slices: int) -> tuple[float, ...]:
        return ()
