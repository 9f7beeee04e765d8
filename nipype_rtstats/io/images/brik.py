"""The HEAD file of an AFNI BRIK/HEAD pair (AFNI's README.attributes).

No message quotes the text, whose history and labels may have the patient's name.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.io.limits import MAX_TEXT_BYTES, MAX_VOLUMES, check_volume_shape
from nipype_rtstats.io.run import Grid
from nipype_rtstats.io.stored import UnusableFileError

_HEADING = re.compile(r"type *= *(\w+)-attribute\s+name *= *(\S+)\s+count *= *(\d{1,9})\s")
_QUOTE = re.compile(r"\s*'")
_DATUMS: dict[float, str] = {0: "u1", 1: "i2", 2: "i4", 3: "f4", 4: "f8", 5: "c8"}
_BYTE_ORDERS = {"LSB_FIRST": "<", "MSB_FIRST": ">"}
_UNITS_PER_SECOND: dict[float, int] = {77001: 1000, 77002: 1}
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_SCANNER, _TALAIRACH, _MNI = 1, 3, 4  # NIfTI's codes for spaces
_TEMPLATE_VIEW = 2


@dataclass(frozen=True, eq=False)
class BrikHeader:
    """A data set's grid, its voxels' type, each volume's scale factor, and seconds of timing."""

    grid: Grid
    dtype: np.dtype[Any]
    factors: tuple[float, ...]
    tr: float | None
    slice_times: tuple[float, ...] | None


class _Attributes:
    """The attributes of a HEAD file, each checked when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.texts: dict[str, str] = {}
        self._numbers: dict[str, list[str]] = {}
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise UnusableFileError(path, "is over 64 MiB. Shorten its history with 3drefit.")
        text = path.read_bytes().decode("latin-1")
        heading = _HEADING.search(text)
        if heading is None or text[: heading.start()].strip() or "\0" in text:
            raise UnusableFileError(path)
        while heading:
            kind, name, count = heading[1], heading[2], int(heading[3])
            start = end = heading.end()
            if kind == "string":  # It may quote other attributes, so its length is what ends it.
                quote = _QUOTE.match(text, start)
                if quote is None or quote.end() + count > len(text):
                    raise UnusableFileError(path)
                end = quote.end() + count
                self.texts[name] = text[quote.end() : end].rstrip("~")
            heading = _HEADING.search(text, end)
            rest = text[end : heading.start() if heading else None]
            if kind != "string":
                self._numbers[name] = rest.split()
            # An attribute is cut off, or the next has lost its heading.
            is_whole = "=" not in rest if kind == "string" else len(self._numbers[name]) == count
            if not is_whole:
                raise UnusableFileError(path)

    def __contains__(self, name: str) -> bool:
        return name in self._numbers

    def numbers(self, name: str, count: int) -> list[float]:
        """The first values of an attribute that must be there."""
        try:
            values = [float(word) for word in self._numbers[name][:count]]
        except (KeyError, ValueError):
            raise self.malformed(name) from None
        if len(values) != count or not all(abs(value) < 1e30 for value in values):
            raise self.malformed(name)
        return values

    def malformed(self, what: str) -> UnusableFileError:
        """The error for an attribute that is missing or makes no sense."""
        return UnusableFileError(self._path, f"is incomplete or damaged ({what}). Export it again.")


def read_head(path: Path) -> BrikHeader:
    """Parse and check a HEAD file."""
    attributes = _Attributes(path)
    nx, ny, nz = map(int, attributes.numbers("DATASET_DIMENSIONS", 3))
    check_volume_shape((nx, ny, nz), path)
    n_volumes = int(attributes.numbers("DATASET_RANK", 2)[1])
    if not 1 <= n_volumes <= MAX_VOLUMES:
        raise attributes.malformed("DATASET_RANK")
    datums = set(attributes.numbers("BRICK_TYPES", n_volumes))
    if len(datums) > 1 or not datums <= _DATUMS.keys():
        raise UnusableFileError(
            path, "holds colours or several types of number. Convert it with 3dcalc -datum float."
        )
    # AFNI writes this after the factors, so without it the file may be cut off before them.
    order = attributes.texts.get("BYTEORDER_STRING", "")
    if order not in _BYTE_ORDERS:
        raise attributes.malformed("BYTEORDER_STRING")
    factors = [0.0] * n_volumes
    if "BRICK_FLOAT_FACS" in attributes:
        factors = attributes.numbers("BRICK_FLOAT_FACS", n_volumes)
    space = _space(attributes)
    return BrikHeader(
        Grid((nx, ny, nz), _affine(attributes), qform_code=space, sform_code=space),
        np.dtype(_BYTE_ORDERS[order] + _DATUMS[datums.pop()]),
        tuple(factor or 1.0 for factor in factors),
        *_timing(attributes, nz),
    )


def _affine(attributes: _Attributes) -> Array:
    """The oblique matrix if there is one, else the upright axes."""
    matrix = np.diag([0.0, 0.0, 0.0, 1.0])
    if "IJK_TO_DICOM_REAL" in attributes:
        matrix[:3] = np.reshape(attributes.numbers("IJK_TO_DICOM_REAL", 12), (3, 4))
    else:
        # Codes 0 and 1 run along x, 2 and 3 along y, 4 and 5 along z; DELTA has the sign.
        axes = [int(code) // 2 for code in attributes.numbers("ORIENT_SPECIFIC", 3)]
        if sorted(axes) != [0, 1, 2]:
            raise attributes.malformed("ORIENT_SPECIFIC")
        matrix[axes, [0, 1, 2]] = attributes.numbers("DELTA", 3)
        matrix[axes, 3] = attributes.numbers("ORIGIN", 3)
    if np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise attributes.malformed("geometry")
    return _LPS_TO_RAS @ matrix


def _space(attributes: _Attributes) -> int:
    if "SCENE_DATA" not in attributes or attributes.numbers("SCENE_DATA", 1) != [_TEMPLATE_VIEW]:
        return _SCANNER
    return _MNI if attributes.texts.get("TEMPLATE_SPACE", "").startswith("MNI") else _TALAIRACH


def _timing(
    attributes: _Attributes, n_slices: int
) -> tuple[float | None, tuple[float, ...] | None]:
    if "TAXIS_NUMS" not in attributes:
        return None, None
    _, n_offsets, unit = attributes.numbers("TAXIS_NUMS", 3)
    if unit not in _UNITS_PER_SECOND:
        return None, None
    per_second = _UNITS_PER_SECOND[unit]
    tr = attributes.numbers("TAXIS_FLOATS", 2)[1] / per_second
    if n_offsets != n_slices:
        return tr, None
    return tr, tuple(time / per_second for time in attributes.numbers("TAXIS_OFFSETS", n_slices))
