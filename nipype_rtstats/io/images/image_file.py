"""One NIfTI, Analyze or AFNI image: its checked header, and its volumes as a stream."""

import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.io.images.brik import read_head
from nipype_rtstats.io.images.pairs import other_half
from nipype_rtstats.io.limits import MAX_VOLUMES, check_volume_shape
from nipype_rtstats.io.run import Grid

_MILLIMETRES = {1: 1000.0, 3: 0.001}  # NIfTI's codes for metres and microns
_MAX_DEFLATE_RATIO = 1032
_READ_ERRORS: tuple[Any, ...] = (
    *(OSError, EOFError, ValueError, OverflowError, zlib.error, isal_zlib.error),
    *(ImageFileError, HeaderDataError, WrapStructError),
)


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot open {path}: {error}. Check the path.") from error
    except _READ_ERRORS as error:
        raise InputError(
            f"{path} is truncated, corrupt or not a NIfTI or Analyze image ({error}). "
            "Copy or export it again."
        ) from error


@dataclass(frozen=True, eq=False)
class ImageFile:
    """An image whose voxels are still on disk, in `data_path` from byte `offset`.

    Only AFNI's header has `slopes`, one for each volume in place of `slope`, and `slice_times`.
    """

    path: Path
    data_path: Path
    header: Any
    grid: Grid
    n_volumes: int
    dtype: np.dtype[Any]
    offset: int
    slope: float
    intercept: float
    slopes: tuple[float, ...] = ()
    slice_times: tuple[float, ...] | None = None

    @property
    def compressed(self) -> bool:
        """Whether the voxels are gzipped."""
        return self.data_path.suffix.lower() == ".gz"

    @property
    def volume_bytes(self) -> int:
        """The stored size of one volume."""
        return math.prod(self.grid.shape) * self.dtype.itemsize

    def volumes(self) -> Iterator[Array]:
        """Yield each volume in a new Fortran-ordered array, scaled, in native byte order."""
        opener: Any = igzip.open if self.compressed else open
        with _reading(self.data_path), opener(self.data_path, "rb") as stream:
            stream.seek(self.offset)
            for volume in range(self.n_volumes):
                raw = np.empty(self.volume_bytes, np.uint8)
                if stream.readinto(raw.data) != raw.size:
                    raise EOFError(f"it ends in volume {volume + 1} of {self.n_volumes}")
                # gzip tests its checksum only at the end, which a consumer need not ask for.
                while self.compressed and volume == self.n_volumes - 1 and stream.read(2**20):
                    pass
                slope = self.slopes[volume] if self.slopes else self.slope
                yield self._scaled(raw.view(self.dtype), slope).reshape(self.grid.shape, order="F")

    def _scaled(self, stored: Array, slope: float) -> Array:
        if (slope, self.intercept) == (1, 0):
            return stored.astype(self.dtype.newbyteorder("="), copy=False)
        # An intercept can be large enough to leave float32 no bits for the signal.
        data = stored.astype(np.result_type(self.dtype, "f8" if self.intercept else "f4"))
        data *= slope
        if self.intercept:
            data += self.intercept
        return data

    def check_length(self) -> int:
        """Refuse a file shorter than its header says; return how many volumes it has to spare."""
        needed = self.offset + self.n_volumes * self.volume_bytes
        with _reading(self.data_path):
            size = self.data_path.stat().st_size
            if self.compressed and needed <= size * _MAX_DEFLATE_RATIO:
                size = self._inflated_size(needed)
        if size < needed:
            raise InputError(
                f"{self.data_path} is truncated or its header is damaged: {self.n_volumes} "
                f"volume(s) need {needed:,} bytes, but it has {size:,}. Copy or export it again."
            )
        return (size - needed) // self.volume_bytes

    def _inflated_size(self, expected: int) -> int:
        with self.data_path.open("rb") as handle:
            handle.seek(-4, os.SEEK_END)
            if int.from_bytes(handle.read(4), "little") == expected % 2**32:
                return expected
        # The trailer also differs in sound files of several gzip members, so count.
        size = 0
        with igzip.open(self.data_path, "rb") as stream:
            while block := stream.read(2**20):
                size += len(block)
        return size


def open_image(path: PathLike) -> ImageFile:
    """Read and check a header."""
    path = Path(path)
    name = path.name.lower().removesuffix(".gz")
    if name.endswith((".head", ".brik")):
        return _open_brik(path)
    if not name.endswith((".nii", ".hdr", ".img")):
        raise InputError(
            f"{path} is not named as an image. Give a .nii, .nii.gz or .hdr file, or AFNI's .HEAD."
        )
    with _reading(path):
        image: Any = nib.load(path)
        if not isinstance(image, nib.AnalyzeImage):
            raise InputError(f"{path} holds no voxel grid. Give a volume image, not CIFTI.")
        shape = (*map(int, image.shape), 1, 1, 1, 1)
        check_volume_shape(shape[:3], path)
        if not 1 <= shape[3] <= MAX_VOLUMES or set(shape[4:]) != {1}:
            raise InputError(
                f"{path} has shape {image.shape}. Give an image with three axes of space and at "
                f"most one of time, with 1 to {MAX_VOLUMES:,} volumes."
            )
        proxy: Any = image.dataobj
        if proxy.dtype.kind not in "iufc":
            raise InputError(f"{path} holds colours. Give an image with one number per voxel.")
        return ImageFile(
            path=path,
            data_path=Path(str(image.file_map["image"].filename)),
            header=image.header,
            grid=_grid(image, (shape[0], shape[1], shape[2]), path),
            n_volumes=shape[3],
            dtype=proxy.dtype,
            offset=int(proxy.offset),
            slope=float(proxy.slope),
            intercept=float(proxy.inter),
        )


def _open_brik(path: Path) -> ImageFile:
    other = other_half(path) or path
    head, brik = (path, other) if path.suffix.lower() == ".head" else (other, path)
    with _reading(head):
        stated = read_head(head)
    # The TR is then checked like that of any other image.
    header = nib.Nifti1Header()
    header.set_xyzt_units("mm", "sec")
    header["pixdim"][4] = stated.tr or 0
    return ImageFile(
        path=head,
        data_path=brik,
        header=header,
        grid=stated.grid,
        n_volumes=len(stated.factors),
        dtype=stated.dtype,
        offset=0,
        slope=1.0,
        intercept=0.0,
        slopes=stated.factors,
        slice_times=stated.slice_times,
    )


def _grid(image: Any, shape: tuple[int, int, int], path: Path) -> Grid:
    header, affine = image.header, np.array(image.affine, dtype=float)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(f"{path} has a degenerate affine. Repair its sform and qform.")
    if not isinstance(header, nib.Nifti1Header):
        return Grid(shape, affine, qform_code=2, sform_code=2)  # Analyze names no space.
    to_mm = np.diag([_MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1.0)] * 3 + [1.0])
    qform, qform_code = header.get_qform(coded=True)
    if qform is not None and not np.isfinite(qform).all():
        qform, qform_code = None, 0
    qform = None if qform is None or np.array_equal(qform, affine) else to_mm @ qform
    return Grid(shape, to_mm @ affine, qform, int(qform_code), int(header["sform_code"]))
