"""Rigid realignment to a reference volume.

Gauss-Newton on smoothed images, with a free scale for intensity. The derivatives are those of the
reference, so they are computed once (the inverse compositional scheme of Baker and Matthews 2004).
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.kernels import resampling
from nipype_rtstats.kernels.lanes import WIDTH, blocks
from nipype_rtstats.kernels.smoothing import FWHM_PER_SIGMA, convolve, gaussian_taps
from nipype_rtstats.kernels.threads import run_split
from nipype_rtstats.preprocess.mask import automatic_mask
from nipype_rtstats.preprocess.rigid import (
    HEAD_RADIUS,
    grid_centre,
    motion_matrix,
    motion_parameters,
)

_FWHM = 5.0  # mm, for estimating only
_SAMPLE_SPACING = 4.0  # mm between the rows that are compared
_CLOSE_ENOUGH = 0.02  # mm; a step leaves an error of about a tenth of itself
_MOST_STEPS = 30
_BATCHES = 16
# With fewer slices than this, the head is taken to move within their plane.
_THINNEST = 4
# The filter that turns values into cubic B-spline coefficients, cut off at 1e-5.
_PREFILTER = (np.sqrt(3) - 2) ** np.abs(np.arange(-8, 9))
_PREFILTER /= _PREFILTER.sum()


class Realigner:
    """Finds and undoes each volume's motion. Volumes are flat float64, first axis fastest.

    Attributes
    ----------
    motion
        The last volume's parameters (see `preprocess.rigid`), where the next search starts.
    """

    def __init__(
        self, reference: Array, affine: Array, threads: int = 1, fwhm: float = _FWHM
    ) -> None:
        nx, ny, nz = reference.shape
        self._shape, self._affine, self._threads = (nx, ny, nz), affine, threads
        self._inverse, self._centre = np.linalg.inv(affine), grid_centre(self._shape, affine)
        self._thick = np.array(self._shape) >= _THINNEST
        head = automatic_mask(reference)
        if self._thick.sum() < 2 or not head.any():
            raise InputError("Realignment needs a reference that shows a head in two dimensions.")
        size = np.linalg.norm(affine[:3, :3], axis=0)
        self._fwhm = fwhm
        self._sharp_taps = (_PREFILTER,) * 3
        self._blurred_taps = _blurring_taps(self._shape, affine, fwhm)
        self._filtered = np.empty(reference.size)
        self._padded = np.zeros(resampling.padded_size(self._shape))
        self._freedom = self._free_directions()
        self._choose_samples(np.nan_to_num(reference, posinf=0, neginf=0), head, size)
        self.motion = np.zeros(6)

    def _free_directions(self) -> Array:
        """Return the motions that the grid can show, and the intensity scale, as columns (7, k)."""
        if self._thick.all():
            return np.eye(7)
        first, second = self._affine[:3, :3].T[self._thick]
        freedom = np.zeros((7, 4))
        freedom[:3, 0], freedom[:3, 1] = first, second
        freedom[3:6, 2], freedom[6, 3] = np.cross(first, second), 1.0
        return freedom / np.linalg.norm(freedom, axis=0)

    def _choose_samples(self, reference: Array, head: Array, size: Array) -> None:
        """Tabulate the smoothed reference and its derivatives along rows through the head."""
        self._spline(reference.ravel(order="F").astype(float), self._blurred_taps)
        spline = self._filtered.reshape(self._shape, order="F")
        knots, slope = np.array([1, 4, 1]) / 6, np.array([-0.5, 0, 0.5])
        weight = ndimage.binary_dilation(head, iterations=2)
        spacing = _SAMPLE_SPACING * max(self._fwhm / (2 * _FWHM), 1)
        _, dy, dz = np.where(self._thick, np.maximum(spacing / size, 1), 1).round().astype(int)
        rows = [
            (x, y, z)
            for z in range(0, self._shape[2], dz)
            for y in range(z // dz % dy, self._shape[1], dy)
            if len(inside := weight[:, y, z].nonzero()[0])
            for x in range(inside[0], inside[-1] + 1, WIDTH)
        ]
        places = np.zeros((-(-len(rows) // _BATCHES) * _BATCHES, 3), np.int64)
        places[: len(rows)] = rows
        voxels = places[:, None] + np.outer(np.arange(WIDTH), [1, 0, 0])
        real = (voxels[..., 0] < self._shape[0]) & (np.arange(len(places)) < len(rows))[:, None]
        at = tuple(np.minimum(voxels, np.subtract(self._shape, 1)).transpose(2, 0, 1))

        def evaluated(derivative: int | None) -> Array:
            taps = tuple(slope if axis == derivative else knots for axis in range(3))
            convolve(0, self._shape[2], spline.ravel(order="F"), self._shape, taps, values)
            return values.reshape(self._shape, order="F")[at]

        values = np.empty(reference.size)
        gradient = np.stack([evaluated(axis) for axis in range(3)], -1) @ self._inverse[:3, :3]
        offset = voxels @ self._affine[:3, :3].T + self._affine[:3, 3] - self._centre
        # Smoothing mirrors the outermost voxels, and a mirror image moves the wrong way.
        edge = ((voxels == 0) | (voxels == np.subtract(self._shape, 1)))[..., self._thick].any(-1)
        columns = [gradient, np.cross(offset, gradient), evaluated(None), weight[at] & real & ~edge]
        model = np.dstack(columns).transpose(0, 2, 1)
        self._model = np.ascontiguousarray(model, np.float32).reshape(_BATCHES, -1, 8, WIDTH)
        self._places = places.reshape(_BATCHES, -1, 3)

    def _spline(self, volume: Array, taps: tuple[Array, ...]) -> None:
        planes, grain = self._shape[2], 1 + 30_000 // (self._shape[0] * self._shape[1])
        arguments = volume, self._shape, taps, self._filtered
        run_split(convolve, planes, self._threads, *arguments, grain=grain)
        padding = self._filtered, self._shape, self._padded
        run_split(
            resampling.pad, planes + 2 * resampling.MARGIN, self._threads, *padding, grain=grain
        )

    def _in_voxels(self, matrix: Array) -> Array:
        return (self._inverse @ matrix @ self._affine)[:3]

    def estimate(self, volume: Array) -> bool:
        """Update `motion`; or leave it and return False, if the volume is unlike the reference."""
        self._spline(volume, self._blurred_taps)
        start = motion_matrix(self.motion, self._centre)
        matrix, moved = self._search(self._padded, self._shape, self._inverse, start)
        found = motion_parameters(matrix, self._centre)
        if moved > 0.1 or np.abs(found[:3]).max() > HEAD_RADIUS or np.abs(found[3:]).max() > 0.6:
            return False
        self.motion[:] = found
        return True

    def locate(self, volume: Array, affine: Array, starts: Sequence[Array]) -> list[Array]:
        """Search a 3D volume on any grid from each start; return where the searches ended.

        Each matrix takes the reference's millimetres to the volume's. A search that fails gives
        its start back, so the caller must judge the results.
        """
        nx, ny, nz = volume.shape
        shape = nx, ny, nz
        filtered, padded = np.empty(volume.size), np.zeros(resampling.padded_size(shape))
        taps = _blurring_taps(shape, affine, self._fwhm)
        convolve(0, nz, volume.ravel(order="F").astype(float), shape, taps, filtered)
        resampling.pad(0, nz + 2 * resampling.MARGIN, filtered, shape, padded)
        return [self._search(padded, shape, np.linalg.inv(affine), start)[0] for start in starts]

    def _search(
        self, padded: Array, shape: tuple[int, int, int], inverse: Array, start: Array
    ) -> tuple[Array, float]:
        """Return the best matrix and the last step in mm; or `start` and infinity, if it fails."""
        matrix, sums = start, np.empty((_BATCHES, 7, 8))
        tables = self._places, self._model, (np.array(shape) >= _THINNEST).astype(float), sums
        grain = 1 + blocks(5000) // self._places.shape[1]
        for _ in range(_MOST_STEPS):
            view = padded, shape, (inverse @ matrix @ self._affine)[:3]
            run_split(
                resampling.normal_equations, _BATCHES, self._threads, *view, *tables, grain=grain
            )
            total = sums.sum(axis=0)
            normal = self._freedom.T @ (total[:, :7] + np.tril(total[:, :7], -1).T) @ self._freedom
            if not (normal.diagonal() > 0).all() or not np.isfinite(total).all():
                return start, np.inf
            scale = self._freedom / np.sqrt(normal.diagonal())
            normal /= np.sqrt(np.outer(normal.diagonal(), normal.diagonal()))
            fit = scale @ np.linalg.solve(normal + 1e-10 * np.eye(len(normal)), total[:, 7] @ scale)
            if not fit[6] > 1e-6:
                return start, np.inf
            step = -fit[:6] / fit[6]
            matrix = matrix @ motion_matrix(step, self._centre)
            moved = np.abs(step[:3]).max() + HEAD_RADIUS * np.abs(step[3:]).max()
            if moved < _CLOSE_ENOUGH:
                break
        return matrix, moved

    def reslice(self, volume: Array, out: Array) -> Array:
        """Undo `motion`, writing to `out`."""
        self._spline(volume, self._sharp_taps)
        matrix = self._in_voxels(motion_matrix(self.motion, self._centre))
        arguments = self._padded, self._shape, matrix, out
        grain = 1 + 20_000 // (self._shape[0] * self._shape[1])
        run_split(resampling.reslice, self._shape[2], self._threads, *arguments, grain=grain)
        return out

    def flag_out_of_view(self, flags: Array) -> None:
        """Mark the voxels that `motion` has taken out of the field of view."""
        matrix = self._in_voxels(motion_matrix(self.motion, self._centre))
        resampling.flag_out_of_view(self._shape, matrix, flags)


def _blurring_taps(shape: tuple[int, int, int], affine: Array, fwhm: float) -> tuple[Array, ...]:
    """Return, for each axis, the filter that smooths and makes spline coefficients at once."""
    size = np.linalg.norm(affine[:3, :3], axis=0)
    sigmas = (np.array(shape) >= _THINNEST) * fwhm / FWHM_PER_SIGMA / size
    return tuple(_trimmed(np.convolve(gaussian_taps(sigma), _PREFILTER)) for sigma in sigmas)


def _trimmed(taps: Array) -> Array:
    """Drop the outer taps that are too small to move an estimate."""
    spare = int(np.argmax(np.abs(taps) > 1e-3))
    kept = taps[spare : len(taps) - spare]
    return kept / kept.sum()
