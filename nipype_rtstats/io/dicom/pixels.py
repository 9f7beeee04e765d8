"""A DICOM file's pixels, compressed or not."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

# Importing the names loads their libraries now, rather than at the first volume.
from imagecodecs import dicomrle_decode, jpeg2k_decode, jpeg8_decode, jpegls_decode

from nipype_rtstats._types import Array
from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.vendors import vendor_of
from nipype_rtstats.io.stored import UnusableFileError, count_blank

MAX_FRAMES = 500_000
MAX_FRAME_PIXELS = 1 << 26
_LARGEST_FACTOR = 1e30  # Philips writes the largest float where it has no slope.
_RLE = "1.2.840.10008.1.2.5"
_DECODERS: dict[str, Callable[..., Array]] = {
    f"1.2.840.10008.1.2.4.{number}": decoder
    for decoder, numbers in (
        (jpeg8_decode, (50, 51, 57, 70)),
        (jpegls_decode, (80, 81)),
        (jpeg2k_decode, (90, 91, 201, 202, 203)),
    )
    for number in numbers
}
_END_OF_IMAGE = b"\xff\xd9"


class Pixels:
    """The frames of a file, checked to be all there but decoded only when asked for.

    Attributes
    ----------
    count, shape
        The number of frames, and the rows and columns of each.
    compressed
        Whether they are; a compressed file that parses cannot be unfilled.
    size
        Stored bytes.
    """

    def __init__(self, header: Header, path: Path) -> None:
        self._header, self._path = header, path
        self.count = int(header.number("NumberOfFrames")) or 1
        self.shape = rows, columns = header.unsigned("Rows"), header.unsigned("Columns")
        if not (0 < self.count <= MAX_FRAMES and 0 < rows * columns <= MAX_FRAME_PIXELS):
            raise UnusableFileError(
                path,
                f"claims {self.count} frames of {columns} x {rows} pixels; the limits are "
                f"{MAX_FRAMES:,} frames of {MAX_FRAME_PIXELS:,} pixels. Export it again.",
            )
        kind = "i" if header.unsigned("PixelRepresentation") else "u"
        self._dtype = np.dtype(f"{header.order}{kind}{header.unsigned('BitsAllocated') // 8}")
        stored = header.pixels
        assert stored is not None
        self.compressed = isinstance(stored, list)
        if not isinstance(stored, list):
            self._flat = np.frombuffer(stored, self._dtype, self.count * rows * columns)
            self.size = len(stored)
        elif header.syntax in _DECODERS or header.syntax == _RLE:
            self._streams = _group_fragments(stored, self.count)
            self.size = sum(map(len, stored))
        else:
            raise UnusableFileError(
                path,
                "is compressed in another way than JPEG, JPEG-LS, JPEG 2000, RLE or deflate. "
                "Export it uncompressed.",
            )

    def blank_by_frame(self) -> list[int]:
        """How much of each frame lies in the zeros that end the file."""
        size = self.shape[0] * self.shape[1]
        blank = 0 if self.compressed else count_blank(self._flat)
        return [min(size, max(0, blank - later * size)) for later in reversed(range(self.count))]

    def frame(self, index: int) -> Array:
        """A frame's stored values, which may be read-only."""
        if not self.compressed:
            return self._flat.reshape(self.count, *self.shape)[index]
        try:
            return self._decompress(b"".join(self._streams[index]))
        except Exception:
            # Each library has exceptions of its own.
            raise UnusableFileError(self._path) from None

    def _decompress(self, stream: bytes) -> Array:
        size = self.shape[0] * self.shape[1]
        if self._header.syntax == _RLE:
            decoded = dicomrle_decode(stream, self._dtype, out=size * self._dtype.itemsize)
            return np.frombuffer(decoded, self._dtype).reshape(self.shape)
        # A JPEG decoder would make up the rest of an image that stops short.
        if not _ends_image(stream):
            raise ValueError("cut off")
        image = _DECODERS[self._header.syntax](stream)
        return image.reshape(self.shape).astype(self._dtype, copy=False)


def _ends_image(stream: bytes | memoryview) -> bool:
    return _END_OF_IMAGE in bytes(stream[-10:])


def _group_fragments(items: list[memoryview], count: int) -> list[list[memoryview]]:
    table, *fragments = items
    if len(fragments) == count or count == 1:
        starts = list(range(count))
    elif len(table):
        offsets = accumulate((len(fragment) + 8 for fragment in fragments), initial=0)
        index = {offset: number for number, offset in enumerate(offsets)}
        starts = [index[offset] for offset in np.frombuffer(table, "<u4").tolist()]
    else:
        starts = [0, *(n for n, part in enumerate(fragments[:-1], start=1) if _ends_image(part))]
    if len(starts) != count:
        raise ValueError("frames are missing")
    return [fragments[start:end] for start, end in pairwise([*starts, len(fragments)])]


def intensities(stored: Array, bits: int, slope: float, intercept: float) -> Array:
    """Turn stored values of so many `bits`, which are overwritten, into scaled ones."""
    # The bits above BitsStored are undefined.
    unused = 8 * stored.itemsize - bits
    if 0 < unused < 8 * stored.itemsize:
        stored <<= unused
        stored >>= unused
    return stored if (slope, intercept) == (1, 0) else stored * slope + intercept


def scaling(header: Header) -> tuple[int, float, float]:
    """The arguments of `intensities` for a file or a frame."""
    slope, intercept = header.number("RescaleSlope", 1), header.number("RescaleIntercept")
    if (slope, intercept) == (1, 0) and vendor_of(header).scales_by_real_world(header):
        # A frame has the mapping's elements as its own.
        mapping, *_ = header.items("RealWorldValueMappingSequence") or [header]
        real_slope = mapping.real(mapping.raw("RealWorldValueSlope"))
        real_intercept = mapping.real(mapping.raw("RealWorldValueIntercept"))
        if 0 < abs(real_slope) < _LARGEST_FACTOR and abs(real_intercept) < _LARGEST_FACTOR:
            slope, intercept = real_slope, real_intercept
    if max(abs(slope), abs(intercept)) > _LARGEST_FACTOR:
        raise ValueError("impossible scale")
    return header.unsigned("BitsStored"), slope or 1.0, intercept
