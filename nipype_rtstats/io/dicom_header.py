"""The few DICOM elements that the readers need."""

import io
import math

import numpy as np
import pydicom
from pydicom.tag import Tag

from nipype_rtstats._types import Array

# Nothing else is parsed, which is quicker and keeps the patient's details out of reach.
_KEYWORDS = """
    ImageType SeriesDescription ScanningSequence SliceThickness RepetitionTime EchoNumbers
    SpacingBetweenSlices SeriesInstanceUID SeriesNumber AcquisitionNumber InstanceNumber
    ImagePositionPatient ImageOrientationPatient SamplesPerPixel PhotometricInterpretation
    NumberOfFrames Rows Columns PixelSpacing BitsAllocated BitsStored PixelRepresentation
    RescaleIntercept RescaleSlope PixelData
"""
_TAGS = {keyword: Tag(keyword) for keyword in _KEYWORDS.split()}
# A private block's place depends on which other blocks the file has.
_CSA_BLOCKS = range(0x10, 0x14)
_WANTED = [
    *_TAGS.values(),
    *(Tag(0x29, block) for block in _CSA_BLOCKS),
    *(Tag(0x29, block << 8 | element) for block in _CSA_BLOCKS for element in (0x10, 0x20)),
]


class Header:
    """A parsed file whose values are read from their bytes.

    pydicom's own conversion is slower, and quotes odd values in its warnings.
    """

    def __init__(self, content: bytes) -> None:
        self.dataset = pydicom.dcmread(io.BytesIO(content), force=True, specific_tags=_WANTED)
        self._values = {int(tag): element.value for tag, element in self.dataset.items()}

    def raw(self, keyword: str) -> bytes:
        """An element's bytes; empty if it is absent."""
        return self._values.get(int(_TAGS[keyword])) or b""

    def text(self, keyword: str) -> str:
        """A text element without its padding."""
        return self.raw(keyword).decode("latin-1").strip("\0 ")

    def number(self, keyword: str, default: float = 0.0) -> float:
        """A decimal or integer string element."""
        value = float(self.text(keyword).split("\\")[0] or default)
        return value if math.isfinite(value) else default

    def numbers(self, keyword: str) -> Array:
        """A decimal string element with several values."""
        return np.array([float(value) for value in self.text(keyword).split("\\")])

    def short(self, keyword: str) -> int:
        """An unsigned short element."""
        little_endian = self.dataset.original_encoding[1]
        return int.from_bytes(self.raw(keyword), "little" if little_endian else "big")

    def csa(self, element: int) -> bytes:
        """Siemens' image (0x10) or series (0x20) header; empty if it is absent."""
        for block in _CSA_BLOCKS:
            if (self._values.get(0x290000 | block) or b"").startswith(b"SIEMENS CSA HEADER"):
                return self._values.get(0x290000 | block << 8 | element) or b""
        return b""
