"""Recognising and decoding the files of a scanner's export."""

import os
import re
from dataclasses import replace
from pathlib import Path

from nipype_rtstats._errors import InputError
from nipype_rtstats.io._image_file import open_image
from nipype_rtstats.io._timing import repetition_time, sidecar_number, slice_timing
from nipype_rtstats.io.bids import read_sidecar
from nipype_rtstats.io.dicom import DicomReader
from nipype_rtstats.io.pieces import Piece, Series, count_blank
from nipype_rtstats.io.run import RunInfo

_IMAGE_SUFFIX = re.compile(r"\.(nii|hdr)(\.gz)?$", re.IGNORECASE)
# An Analyze pair is read through its .hdr; a .tmp or .part file is about to be renamed.
_IGNORED = re.compile(
    r"^\.|^dicomdir$|\.(img|img\.gz|json|txt|log|[ct]sv|mat|tmp|part|partial|filepart)$",
    re.IGNORECASE,
)
# SPM's DICOM import: series, acquisition, instance and, optionally, echo.
_SPM_NAME = re.compile(r"(.*-\d{4}-)(\d{5})-\d{6}((?:-\d+)?)")
_LAST_NUMBER = re.compile(r"(.*?)(\d+)(\D*?(?:(?:echo-?|_e)\d+\D*)?)")
_SECONDARY = re.compile(
    r"(?<![a-z])(mask|roi|mean|anat|t1w|sbref|phase|ph|moco|localizer)(?![a-z])", re.IGNORECASE
)


def list_names(folder: Path) -> set[str]:
    """The names in a folder. Nothing is asked about each, as that is slow on a share."""
    return set(os.listdir(folder))  # noqa: PTH208


def may_be_volume(name: str) -> bool:
    """Whether a file of this name is worth opening."""
    return not _IGNORED.search(name)


def numbered_image(path: Path) -> tuple[Series, int] | None:
    """The series and number that a NIfTI or Analyze file's name gives, if any.

    >>> series, number = numbered_image(Path("run2_vol-010_echo-1.nii.gz"))
    >>> series.label, number
    ('run2_vol-#_echo-1', 10)
    """
    stem, is_image = _IMAGE_SUFFIX.subn("", path.name)
    match = is_image and (_SPM_NAME.fullmatch(stem) or _LAST_NUMBER.fullmatch(stem))
    if not match:
        return None
    label = f"{match[1]}#{match[3]}"
    later_echo = re.search(r"(?:echo-?|_e)(\d+)", match[3])
    secondary = bool(_SECONDARY.search(label) or (later_echo and int(later_echo[1]) > 1))
    aliases = (match[1], match[1].rstrip("-_. "))
    return Series(label, label, aliases, secondary=secondary), int(match[2])


class ExportReader:
    """Decodes files of any supported format."""

    def __init__(self) -> None:
        self._dicom = DicomReader()

    def read(self, path: Path) -> Piece | None:
        """Decode a file, or return None if it is no part of any run.

        Raises
        ------
        InputError
            If it is damaged, locked or not yet complete.
        """
        try:
            if not _IMAGE_SUFFIX.search(path.name):
                return self._dicom.read(path)
            named = numbered_image(path)
            return _read_image(path, *named) if named else None
        except OSError as error:
            raise InputError(
                f"Cannot read {path}: {error.strerror or error}. Check the file and its rights."
            ) from error


def _read_image(path: Path, series: Series, number: int) -> Piece:
    image = open_image(path)
    if image.n_volumes > 1:
        raise InputError(f"{path} is a whole run of {image.n_volumes} volumes. Give its own path.")
    image.check_length()
    (data,) = image.volumes()
    # A compressed file cannot be decoded until it is whole, so its zeros are real.
    blank = 0 if image.compressed else count_blank(data.ravel(order="F"), image.intercept)
    info = RunInfo(image.grid, name=f"series {series.label}")
    return Piece(path, series, number, info, data, blank)


def describe(piece: Piece) -> RunInfo:
    """A run's geometry and timing, from its first file and any sidecar."""
    assert piece.info is not None
    if not _IMAGE_SUFFIX.search(piece.path.name):
        return piece.info
    image, sidecar = open_image(piece.path), read_sidecar(piece.path)
    warnings: list[str] = []
    tr = repetition_time(image, sidecar, warnings)
    slice_times, slice_axis = slice_timing(image, sidecar, tr, warnings)
    return replace(
        piece.info,
        tr=tr,
        slice_times=slice_times,
        slice_axis=slice_axis,
        start_time=sidecar_number(sidecar.get("StartTime") or 0, "StartTime", image),
        warnings=tuple(warnings),
    )
