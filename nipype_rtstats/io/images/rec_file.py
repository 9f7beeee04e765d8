"""The voxels of a Philips PAR/REC pair, which stay on disk until they are asked for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.io.images.pairs import other_half
from nipype_rtstats.io.images.par_header import ParHeader, ParImage
from nipype_rtstats.io.limits import check_volume_shape
from nipype_rtstats.io.stored import UnusableFileError

_CHUNK_BYTES = 1 << 16


@dataclass(frozen=True)
class RecFile:
    """Images of one `shape` and `dtype`, of which the voxels after the first `written` are 0."""

    path: Path
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    written: int

    @classmethod
    def open(cls, header: ParHeader) -> "RecFile":
        """Find a header's REC file, and check that it has the length that the header gives."""
        layouts = {(image.shape, image.bits) for image in header.images}
        shape, bits = layouts.pop()
        if layouts or bits not in (8, 16):
            raise UnusableFileError(
                header.path, "has images of several sizes or depths. Export a functional scan."
            )
        check_volume_shape(shape, header.path)
        path, dtype = other_half(header.path), np.dtype(f"<u{bits // 8}")
        if path is None or not path.is_file():
            raise UnusableFileError(header.path, "has no REC file beside it. Export both.")
        size = len(header.images) * shape[0] * shape[1] * dtype.itemsize
        if path.stat().st_size != size:
            raise UnusableFileError(
                header.path, "has a REC file of another length than it says. Export both again."
            )
        return cls(path, shape, dtype, -(-_written_bytes(path, size) // dtype.itemsize))

    def blank_voxels(self, images: list[ParImage]) -> int:
        """How much of these images lies in the zeros that end the file."""
        size = self.shape[0] * self.shape[1]
        return sum(min(size, max(0, (image.index + 1) * size - self.written)) for image in images)

    def read(self, images: list[ParImage]) -> Array:
        """The stored values of these images, as a volume in Fortran order."""
        planes = np.empty((len(images), self.shape[1], self.shape[0]), self.dtype)
        try:
            with self.path.open("rb") as handle:
                for plane, image in zip(planes, images, strict=True):
                    handle.seek(image.index * plane.nbytes)
                    if handle.readinto(plane.data) != plane.nbytes:
                        raise UnusableFileError(self.path)
        except OSError as error:
            raise UnusableFileError(self.path, "can no longer be read. Export it again.") from error
        return planes.T


def _written_bytes(path: Path, end: int) -> int:
    """The length of a file without the zeros that end it."""
    with path.open("rb") as handle:
        while end > 0:
            start = handle.seek(max(0, end - _CHUNK_BYTES))
            if written := handle.read(end - start).rstrip(b"\0"):
                return start + len(written)
            end = start
    return 0
