"""Siemens' habits. Its mosaics have a reader of their own, `io.dicom.mosaic`."""

import re

from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.vendors.base import Vendor

_XA_IMAGE = 0x21, b"SIEMENS MR SDI 02"


class Siemens(Vendor):
    """Software up to VE keeps a CSA header; XA has private elements in its place."""

    manufacturer = "SIEMENS"
    acquisitions_count_volumes = True

    def slices_in_volume(self, header: Header) -> int:
        if header.text("MRAcquisitionType") == "3D":  # the protocol then counts slabs
            return 0
        protocol = header.csa(0x20) or header.private(0x21, b"SIEMENS MR SDS 01", 0x19)
        match = re.search(rb"sSliceArray\.lSize\s*=\s*(\d+)", protocol)
        return int(match[1]) if match else 0

    def image_types(self, header: Header) -> list[str]:
        return header.private(*_XA_IMAGE, 0x75).decode("latin-1").strip().split("\\")

    def echo(self, header: Header) -> int:
        match = re.match(rb"[^_]+_(\d+)_", header.private(*_XA_IMAGE, 0x06))
        return int(match[1]) if match else 0
