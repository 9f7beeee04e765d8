"""United Imaging's habits."""

import math
import re

from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.vendors.base import UnreadableHeaderError, Vendor

_IMAGE = 0x65, b"Image Private Header"


class UIH(Vendor):
    """It writes a file for each slice, or a grid of a volume's slices with a position for each."""

    manufacturer = "UIH"

    def tiles(self, header: Header) -> list[Header]:
        if "VFRAME" not in header.text("ImageType").split("\\"):
            return []
        tiles = header.private_items(*_IMAGE, 0x51)
        if not tiles or header.private_number(*_IMAGE, 0x50) not in (0, len(tiles)):
            raise UnreadableHeaderError(
                "is a grid that does not say where each of its slices lies. "
                "Export it again, keeping the private elements."
            )
        return tiles

    def time_stamp(self, header: Header) -> float:
        # A diffusion series averages several acquisitions into some of its volumes.
        if re.search(rb"d[tw]i", header.private(*_IMAGE, 0x2D), re.IGNORECASE):
            return math.nan
        if header.raw("FrameAcquisitionDateTime"):
            return super().time_stamp(header)
        return header.time_of_day("AcquisitionTime")
