"""Recognising and decoding the files of a scanner's export."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.io.bids.names import read_sidecar
from nipype_rtstats.io.dicom.reader import DicomReader
from nipype_rtstats.io.images.image_file import open_image
from nipype_rtstats.io.images.timing import repetition_time, sidecar_number, slice_timing
from nipype_rtstats.io.run import RunInfo
from nipype_rtstats.io.stored import (
    Content,
    Place,
    Series,
    StoredVolume,
    UnusableFileError,
    count_blank,
)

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
    r"(?<![a-z])(mask|roi|mean|anat|t1w|sbref|moco|localizer)(?![a-z])", re.IGNORECASE
)
_PHASE = re.compile(r"(?<![a-z])(phase|ph)(?![a-z])", re.IGNORECASE)
_KEPT_BYTES = 16 << 20  # Enough for the files of a volume and its twins.
_FIRST_IMAGE = "the first image"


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
    phase = bool(_PHASE.search(label))
    series = Series(label, label, aliases, None, secondary or phase, phase and not secondary)
    return series, int(match[2])


class ExportReader:
    """Reads files of any supported format, keeping only the latest few in memory."""

    def __init__(self) -> None:
        self._dicom = DicomReader()
        self._kept: dict[Path, Content] = {}
        self._kept_bytes = 0

    def read(self, path: Path) -> Content | None:
        """Parse a file, or return None if it is no part of any run.

        Raises
        ------
        InputError
            If it is damaged, locked or not yet complete.
        """
        try:
            if _IMAGE_SUFFIX.search(path.name):
                named = numbered_image(path)
                content = _read_image(path, *named) if named else None
            else:
                content = self._dicom.read(path)
        except OSError as error:
            cause = error.strerror or "input/output error"
            raise UnusableFileError(
                path, f"cannot be read: {cause}. Check the file and its rights."
            ) from error
        if content:
            self._keep(path, content)
        return content

    def voxels(self, stored: StoredVolume) -> Array:
        """Decode a volume, in Fortran order."""
        parts = []
        for place in stored.places:
            content = self._kept.get(place.path) or self.read(place.path)
            if content is None or not content.holds(place):
                raise UnusableFileError(
                    place.path, "changed while the run was read. Export it again."
                )
            parts.append(content.decode(place.index))
        return parts[0] if parts[0].ndim == 3 else np.stack([part.T for part in parts]).T

    def _keep(self, path: Path, content: Content) -> None:
        if earlier := self._kept.pop(path, None):
            self._kept_bytes -= earlier.size
        self._kept[path] = content
        self._kept_bytes += content.size
        while self._kept_bytes > _KEPT_BYTES and len(self._kept) > 1:
            self._kept_bytes -= self._kept.pop(next(iter(self._kept))).size


def _read_image(path: Path, series: Series, number: int) -> Content:
    image = open_image(path)
    if image.n_volumes > 1:
        raise UnusableFileError(
            path, f"is a whole run of {image.n_volumes} volumes. Give its own path."
        )
    image.check_length()
    (data,) = image.volumes()
    # A compressed file cannot be decoded until it is whole, so its zeros are real.
    blank = 0 if image.compressed else count_blank(data.ravel(order="F"), image.intercept)
    place = Place(path, 0, (series.key, number, data.shape))
    stored = StoredVolume((place,), series, number, RunInfo(image.grid), np.array([blank]))
    return Content([stored], lambda _: data.copy(order="F"), data.nbytes)


def describe(stored: StoredVolume) -> RunInfo:
    """A run's geometry and timing, from its first file and any sidecar."""
    series, path = stored.series, stored.paths[0]
    if series.number is not None:
        return replace(stored.info, name=f"series {series.label}", identity=series.identity)
    image, sidecar = open_image(path), read_sidecar(path)
    warnings: list[str] = []
    tr = repetition_time(image, sidecar, warnings)
    slice_times, slice_axis = slice_timing(image, sidecar, tr, warnings)
    return replace(
        stored.info,
        name="the series of numbered images",
        tr=tr,
        slice_times=slice_times,
        slice_axis=slice_axis,
        start_time=sidecar_number(sidecar.get("StartTime") or 0, "StartTime", image),
        warnings=tuple(
            text.replace(str(path), _FIRST_IMAGE).replace(path.name, _FIRST_IMAGE)
            for text in warnings
        ),
    )
