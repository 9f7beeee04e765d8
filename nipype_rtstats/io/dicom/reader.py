"""Parsing one DICOM file of a scanner's export."""

import re
from pathlib import Path

import numpy as np
from pydicom.uid import UID_dictionary

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.io.dicom import mosaic
from nipype_rtstats.io.dicom.header import MAX_FILE_BYTES, Header
from nipype_rtstats.io.dicom.pixels import Pixels, intensities, scaling
from nipype_rtstats.io.dicom.series import series_of
from nipype_rtstats.io.dicom.slices import classic_slice, enhanced_slices
from nipype_rtstats.io.stored import Content, Place, StoredVolume, UnusableFileError

_MIN_FILE_BYTES = 256


class DicomReader:
    """Parses files, working out what a series' mosaics share only once."""

    def __init__(self) -> None:
        self._layouts: dict[tuple[object, ...], mosaic.Layout] = {}

    def read(self, path: Path) -> Content | None:
        """Parse a file, or return None if it is not a greyscale DICOM image.

        Raises
        ------
        InputError
            If it is damaged or not yet complete.
        """
        with path.open("rb", buffering=0) as handle:
            head = handle.read(132)
            # Old exports have no preamble and start with an element of group 2 or 8.
            if head[128:] != b"DICM" and head[:2] not in (b"\2\0", b"\x08\0"):
                is_text = len(head) > 1 and b"\0" not in head
                if is_text or (len(head) == 132 and any(head[128:])):
                    return None
                raise UnusableFileError(path)
            size = handle.seek(0, 2)
            if size < _MIN_FILE_BYTES:
                raise UnusableFileError(path)
            if size > MAX_FILE_BYTES:
                raise UnusableFileError(path, "is over 4 GiB. Export one file for each volume.")
            handle.seek(0)
            content = handle.readall()
        try:
            return self._describe(Header.parse(content), path, len(content))
        except InputError:
            raise
        except Exception:
            # Cut-off files fail in many ways, and the exception's words may quote the header.
            raise UnusableFileError(path) from None

    def _describe(self, header: Header, path: Path, size: int) -> Content | None:
        if not header.pixels:
            # Reports and physiological logs have no pixels; an image without them is cut off.
            kind = UID_dictionary.get(header.kind, ("",))[0]
            if header.text("SeriesInstanceUID") and header.kind and "Image" not in kind:
                return None
            raise UnusableFileError(path)
        if header.unsigned("SamplesPerPixel") > 1:
            return None
        pixels = Pixels(header, path)
        size = max(size, pixels.size)
        if "MOSAIC" in header.text("ImageType").split("\\") and pixels.count == 1:
            return self._mosaic(header, pixels, path, size)
        frames, blanks = header.frames(), pixels.blank_by_frame()
        if max(1, len(frames)) != pixels.count:
            raise UnusableFileError(
                path, "does not say where each of its frames lies. Export it as enhanced MR."
            )
        if frames:
            slices = enhanced_slices(frames, path, blanks)
        else:
            slices = [classic_slice(header, path, blanks[0])]
        scalings = [scaling(frame) for frame in frames or [header]]

        def decode(index: int) -> Array:
            stored = pixels.frame(index)[::-1]
            stored = stored.astype(stored.dtype.newbyteorder("="), order="C")
            return intensities(stored, *scalings[index]).T

        return Content(slices, decode, size)

    def _mosaic(self, header: Header, pixels: Pixels, path: Path, size: int) -> Content:
        series, scale = series_of(header), scaling(header)
        key = (series.key, *mosaic.layout_signature(header))
        layout = self._layouts.get(key) or mosaic.read_layout(header, str(path))
        self._layouts[key] = layout
        number = _volume_number(header, path, layout.multi_echo)
        blank = 0 if pixels.compressed else mosaic.blank_voxels(pixels.frame(0), layout)
        place = Place(path, 0, (*key, number), pixels.compressed)
        return Content(
            [StoredVolume((place,), series, number, layout.info, np.array([blank]))],
            lambda _: intensities(mosaic.unpack(pixels.frame(0), layout), *scale),
            size,
        )


def _volume_number(header: Header, path: Path, multi_echo: bool) -> int:
    # Echoes can share one count of instances, while acquisitions always count volumes.
    keywords = ["InstanceNumber", "AcquisitionNumber"]
    if multi_echo or header.number("EchoNumbers") > 1:
        keywords.reverse()
    for keyword in keywords:
        if (number := int(header.number(keyword))) > 0:
            return number
    digits = re.findall(r"\d+", path.name)
    if not digits or int(digits[-1]) < 1:
        raise UnusableFileError(
            path, "has no volume number in its header or name. Number the files from 1."
        )
    return int(digits[-1])
