"""The few DICOM elements that the readers need."""

import io
import math
from functools import cached_property
from typing import Any

import numpy as np
import pydicom
from pydicom.filereader import data_element_generator
from pydicom.tag import Tag
from pydicom.uid import UID, ExplicitVRLittleEndian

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
_LARGE = 1 << 16
_WANTED: list[Any] = [
    *_TAGS.values(),
    *(Tag(0x29, block) for block in _CSA_BLOCKS),
    *(Tag(0x29, block << 8 | element) for block in _CSA_BLOCKS for element in (0x10, 0x20)),
]
_EXPLICIT_SYNTAX = b"\2\0\x10\0UI\x14\0" + ExplicitVRLittleEndian.encode() + b"\0"


class Header:
    """A parsed file whose values are read from their bytes.

    pydicom's own conversion is slower, and quotes odd values in its warnings.
    """

    def __init__(self, content: bytes) -> None:
        self._content = content
        stream = io.BytesIO(content)
        stream.seek(132)
        self.compression: UID | None = None
        self.little_endian = True
        # Nearly every export has this encoding, and skipping the Dataset halves the time.
        if content[128:132] == b"DICM" and _EXPLICIT_SYNTAX in content[:1024]:
            elements: Any = data_element_generator(
                stream, False, True, defer_size=_LARGE, specific_tags=_WANTED
            )
        else:
            elements = self.dataset.values()
            self.little_endian = bool(self.dataset.original_encoding[1])
            syntax = self.dataset.file_meta.get("TransferSyntaxUID")
            self.compression = syntax if syntax and syntax.is_compressed else None
        self._values: dict[int, Any] = {}
        for element in elements:
            value = element.value
            if value is None and getattr(element, "length", None):
                # Large values are left in place: fresh memory costs more than the parsing.
                value = memoryview(content)[element.value_tell :][: element.length]
            self._values[int(element.tag)] = value

    @cached_property
    def dataset(self) -> pydicom.FileDataset:
        """The wanted elements as pydicom's object, which can decompress pixels."""
        return pydicom.dcmread(io.BytesIO(self._content), force=True, specific_tags=_WANTED)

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
        return int.from_bytes(self.raw(keyword), "little" if self.little_endian else "big")

    def csa(self, element: int) -> bytes:
        """Siemens' image (0x10) or series (0x20) header; empty if it is absent."""
        for block in _CSA_BLOCKS:
            if (self._values.get(0x290000 | block) or b"").startswith(b"SIEMENS CSA HEADER"):
                return bytes(self._values.get(0x290000 | block << 8 | element) or b"")
        return b""
