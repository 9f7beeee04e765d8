"""Rigid registration of two images of one head, of like contrast and on any grids."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from nipype_rtstats._types import Array
from nipype_rtstats.io.run import Grid
from nipype_rtstats.preprocess.mask import automatic_mask
from nipype_rtstats.preprocess.realign import Realigner
from nipype_rtstats.regions.resampling import carry, in_view

__all__ = ["Registration", "carry", "judge", "register"]

_COARSE_FWHMS = (20.0, 10.0)  # mm; the realigner's own comes last
_DETAIL = (1.5, 4.0)  # mm; the sigmas between which lies what tells one head from another
_LEAST_SHADED = 500  # voxels that can show a coil's uneven sensitivity
# One head in two protocols gave 0.53 and more, and two heads 0.39 at most.
_LEAST_QUALITY = 0.5
_LEAST_OVERLAP = 0.25  # of the smaller head
_LEAST_VOXELS = 20
_FINEST = 2.3  # mm; smaller voxels cost time, and show nothing that the smoothing keeps
_LEAST_HALVED = 48  # voxels along an axis


@dataclass(frozen=True, eq=False)
class Registration:
    """Where an image lies in a run.

    Attributes
    ----------
    matrix
        Takes the image's RAS millimetres to the run's, 4 x 4.
    quality
        How well the two then agree; 1 is perfect.
    poor
        Whether that is too little to trust.
    """

    matrix: Array
    quality: float
    poor: bool


def register(image: Array, image_grid: Grid, run: Array, run_grid: Grid) -> Registration:
    """Find the rigid motion that lays `image` on a volume of the `run`.

    The search goes from coarse to fine. It starts from the headers, which are right for a slab in
    the same session, and from the heads' centres, which are right for another day.
    """
    pair = _Pair(image, image_grid, run, run_grid)
    centred = np.eye(4)
    centred[:3, 3] = pair.offset
    found = [np.eye(4), centred]
    for fwhm in _COARSE_FWHMS:
        coarse = Realigner(pair.run, pair.grid.affine, fwhm=fwhm)
        found = coarse.locate(pair.image, image_grid.affine, found)
    # Heavy smoothing can lead a thin slab astray, so the headers get a second chance.
    fine = Realigner(pair.run, pair.grid.affine)
    found = _distinct(fine.locate(pair.image, image_grid.affine, [*found, np.eye(4)]))
    best = max((pair.judge(np.linalg.inv(matrix)) for matrix in found), key=_quality)
    if best.quality <= 0:
        return pair.judge(np.eye(4))
    shaded = Realigner(pair.run_shaded_like_image(best.matrix), pair.grid.affine)
    (last,) = shaded.locate(pair.image, image_grid.affine, [np.linalg.inv(best.matrix)])
    return pair.judge(np.linalg.inv(last))


def judge(
    image: Array, image_grid: Grid, run: Array, run_grid: Grid, matrix: Array
) -> Registration:
    """Measure the quality of a `matrix` that was found in another way."""
    return _Pair(image, image_grid, run, run_grid).judge(matrix)


def finite_magnitude(volume: Array) -> Array:
    """Return a real volume with zero for whatever is not finite."""
    real = np.abs(volume) if volume.dtype.kind == "c" else volume
    return np.nan_to_num(real.astype(float), posinf=0, neginf=0)


class _Pair:
    """Two images, compared on the run's grid where both show something."""

    def __init__(self, image: Array, image_grid: Grid, run: Array, run_grid: Grid) -> None:
        self.image, self._image_grid = finite_magnitude(image), image_grid
        self.run, self.grid = _coarser(finite_magnitude(run), run_grid)
        small, small_grid = _coarser(self.image, image_grid)
        image_head, self._head = automatic_mask(small), automatic_mask(self.run)
        self.offset = _centre(image_head, small_grid) - _centre(self._head, self.grid)
        ratio = np.prod(small_grid.voxel_size) / np.prod(self.grid.voxel_size)
        self._smaller_head = min(image_head.sum() * ratio, self._head.sum())

    def _moved(self, matrix: Array) -> tuple[Array, Array]:
        moved = carry(self.image, self._image_grid, matrix, self.grid, labels=False)
        return moved, in_view(self._image_grid, matrix, self.grid)

    def _blurred(self, volume: Array, sigma: float) -> Array:
        sigmas = sigma / self.grid.voxel_size
        return ndimage.gaussian_filter(volume.astype(np.float32), sigmas, truncate=3)

    def judge(self, matrix: Array) -> Registration:
        """Correlate the images' detail in the head. Whole images agree wherever two blobs meet."""
        moved, seen = self._moved(matrix)
        shared = seen & self._head
        if shared.sum() < max(_LEAST_OVERLAP * self._smaller_head, _LEAST_VOXELS):
            return Registration(matrix, 0.0, poor=True)
        fine, broad = (
            np.array([self._blurred(volume * seen, sigma)[shared] for volume in (moved, self.run)])
            / self._blurred(seen, sigma)[shared]
            for sigma in _DETAIL
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            quality = float(np.nan_to_num(np.corrcoef(fine - broad)[0, 1]))
        return Registration(matrix, quality, poor=quality < _LEAST_QUALITY)

    def run_shaded_like_image(self, matrix: Array) -> Array:
        """Give the run the image's slow changes of brightness, which would pass for a shift.

        They are a quadratic, fitted away from the head's edge, where a shift would pass for them.
        """
        moved, seen = self._moved(matrix)
        inner = ndimage.binary_erosion(seen & self._head, iterations=2)
        if inner.sum() < _LEAST_SHADED:
            return self.run
        axes = np.meshgrid(
            *(np.linspace(-1, 1, n) for n in inner.shape), indexing="ij", sparse=True
        )
        terms = [a * b for a, b in combinations_with_replacement([np.ones(1), *axes], 2)]
        design = np.column_stack([(term * self.run)[inner] for term in terms])
        weights = np.linalg.lstsq(design, moved[inner], rcond=None)[0]
        gain = np.tensordot(weights, np.broadcast_arrays(*terms), 1)
        usual = np.median(gain[inner])
        return self.run * np.clip(gain / usual, 1 / 3, 3) if usual > 0 else self.run


def _coarser(volume: Array, grid: Grid) -> tuple[Array, Grid]:
    """Join small voxels in pairs."""
    affine = grid.affine.copy()
    for axis, size in enumerate(grid.shape):
        if grid.voxel_size[axis] < _FINEST and size >= _LEAST_HALVED:
            even = np.arange(0, size - 1, 2)
            volume = (volume.take(even, axis) + volume.take(even + 1, axis)) / 2
            affine[:3, 3] += affine[:3, axis] / 2
            affine[:3, axis] *= 2
    return volume, Grid(volume.shape, affine)


def _quality(registration: Registration) -> float:
    return registration.quality


def _centre(head: Array, grid: Grid) -> Array:
    middle = np.argwhere(head).mean(axis=0) if head.any() else np.zeros(3)
    return grid.affine[:3, :3] @ middle + grid.affine[:3, 3]


def _distinct(matrices: list[Array]) -> list[Array]:
    """Drop the searches that ended where an earlier one did."""
    return [
        matrix
        for n, matrix in enumerate(matrices)
        if not any(np.allclose(matrix, earlier, rtol=0, atol=0.05) for earlier in matrices[:n])
    ]
