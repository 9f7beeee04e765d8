"""Decoding one DICOM file of a scanner's export."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.io import dicom_mosaic
from nipype_rtstats.io.dicom_header import Header
from nipype_rtstats.io.pieces import Piece, Series

_MIN_FILE_BYTES, _MAX_FILE_BYTES = 512, 1 << 30
_SECONDARY_TYPES = {"DERIVED", "DIFFUSION", "MOCO", "P", "PHASE"}


class DicomReader:
    """Decodes files, parsing what a series shares only once."""

    def __init__(self) -> None:
        self._layouts: dict[tuple[object, ...], dicom_mosaic.Layout] = {}

    def read(self, path: Path) -> Piece | None:
        """Decode a file, or return None if it is not a DICOM image.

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
                raise _incomplete(path)
            size = handle.seek(0, 2)
            if size < _MIN_FILE_BYTES:
                raise _incomplete(path)
            if size > _MAX_FILE_BYTES:
                raise InputError(f"{path} is over 1 GiB, too large for one volume. Remove it.")
            handle.seek(0)
            content = handle.read(size)
        try:
            return self._decode(Header(content), path)
        except InputError:
            raise
        except Exception:
            # Cut-off files fail in many ways, and the parser's words may quote the header.
            raise _incomplete(path) from None

    def _decode(self, header: Header, path: Path) -> Piece | None:
        image_type = header.text("ImageType").split("\\")
        if not header.raw("PixelData"):
            # Reports and physiological logs have no pixels; an image without them is cut off.
            kind = header.dataset.file_meta.get("MediaStorageSOPClassUID")
            if header.text("SeriesInstanceUID") and kind and "Image" not in kind.name:
                return None
            raise _incomplete(path)
        series = _series(header, image_type)
        if series.unsupported:
            return Piece(path, series, int(header.number("InstanceNumber")))
        key = (series.key, *dicom_mosaic.layout_signature(header))
        layout = self._layouts.get(key) or dicom_mosaic.read_layout(header, str(path))
        data, blank = dicom_mosaic.unpack(_pixels(header, path), layout)
        self._layouts[key] = layout
        number = _volume_number(header, path, layout.multi_echo)
        info = replace(layout.info, name=f"series {series.label}")
        return Piece(path, series, number, info, _intensities(data, header), blank)


def _incomplete(path: Path) -> InputError:
    return InputError(f"{path} is incomplete or damaged. Export it again.")


def _series(header: Header, image_type: list[str]) -> Series:
    number = str(int(header.number("SeriesNumber")))
    echo = int(header.number("EchoNumbers", 1))
    phase = bool({"P", "PHASE"} & set(image_type))
    label = number + (f"-echo{echo}" if echo > 1 else "") + ("-phase" if phase else "")
    description = header.text("SeriesDescription")
    secondary = (
        echo > 1
        or bool(_SECONDARY_TYPES & set(image_type))
        or bool(re.search("sbref$|^mocoseries", description, re.IGNORECASE))
    )
    unsupported = ""
    if "MOSAIC" not in image_type:
        multi_frame = header.number("NumberOfFrames") > 1
        unsupported = "enhanced multi-frame DICOM" if multi_frame else "one-file-per-slice DICOM"
        functional = {"EPI", "FMRI"} & set(image_type) or "EP" in header.text("ScanningSequence")
        secondary = secondary or not functional
    uid = header.text("SeriesInstanceUID")
    key = f"{uid}/{label}/{unsupported}"
    return Series(key, label, (number, description, uid), 1, secondary, unsupported)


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
        raise InputError(
            f"{path} has no volume number in its header or name. Number the files from 1."
        )
    return int(digits[-1])


def _pixels(header: Header, path: Path) -> Array:
    if syntax := header.compression:
        try:
            return header.dataset.pixel_array
        except (RuntimeError, NotImplementedError):
            raise InputError(
                f"{path} is compressed ({syntax.name}) and cannot be decoded. "
                "Export it uncompressed, or install python-gdcm."
            ) from None
    order = "<" if header.little_endian else ">"
    kind = "i" if header.short("PixelRepresentation") else "u"
    dtype = f"{order}{kind}{header.short('BitsAllocated') // 8}"
    rows, columns = header.short("Rows"), header.short("Columns")
    return np.frombuffer(header.raw("PixelData"), dtype, rows * columns).reshape(rows, columns)


def _intensities(stored: Array, header: Header) -> Array:
    """Turn stored values, which are overwritten, into scaled ones."""
    # The bits above BitsStored are undefined.
    unused = 8 * stored.itemsize - header.short("BitsStored")
    if 0 < unused < 8 * stored.itemsize:
        stored <<= unused
        stored >>= unused
    slope, intercept = header.number("RescaleSlope", 1), header.number("RescaleIntercept")
    return stored if (slope, intercept) == (1, 0) else stored * slope + intercept
