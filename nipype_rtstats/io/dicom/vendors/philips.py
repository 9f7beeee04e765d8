"""Philips' habits."""

from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.vendors.base import Vendor


class Philips(Vendor):
    """Its acquisitions count scans, and nothing times its slices."""

    manufacturer = "PHILIPS"
    acquisitions_count_volumes = False

    def slices_in_volume(self, header: Header) -> int:
        return header.integer(header.private(0x2001, b"Philips Imaging DD 001", 0x18))
