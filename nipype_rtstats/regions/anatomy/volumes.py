"""Heads on coarse, upright grids, as the registration wants them."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.io.run import Grid
from nipype_rtstats.preprocess.mask import automatic_mask

SPACING = 3.0  # mm
_THINNEST, _WIDEST = 20.0, 600.0  # mm, of a field of view
_SHADING = 20.0  # mm; the sigma of a coil's uneven sensitivity
_CRANIUM = 130.0  # mm from the top of a head; below is the face and the neck


@dataclass(frozen=True, eq=False)
class Head:
    """An image whose axes run right, forward and up, in steps of `SPACING`.

    Attributes
    ----------
    values
        From 0 to 1.
    tissue
        The voxels that are brighter than the background.
    compared
        The voxels in which this head is compared with another: the tissue and a rim around it.
    origin
        The first voxel's RAS millimetres.
    """

    values: Array
    tissue: Array
    compared: Array
    origin: Array

    @property
    def affine(self) -> Array:
        """Voxel indices to RAS millimetres."""
        return from_matvec(SPACING * np.eye(3), self.origin)

    def places(self, mask: Array) -> Array:
        """Return the millimetres of a mask's voxels, a row for each."""
        return np.argwhere(mask) * SPACING + self.origin

    def centre(self) -> Array:
        """Return about the middle of the brain, however much of the neck is in view."""
        places = self.places(self.tissue)
        top = np.percentile(places[:, 2], 99.8)
        return places[places[:, 2] > top - _CRANIUM].mean(axis=0)


def check_head(values: Array, grid: Grid, name: object) -> None:
    """Refuse an image that no registration could place."""
    extent = grid.voxel_size * grid.shape
    if min(grid.shape) < 4 or extent.min() < _THINNEST:
        raise InputError(
            f"Cannot register {name}: it is {min(grid.shape)} slice(s) and {extent.min():.3g} mm "
            f"thick, and needs 4 and {_THINNEST:g} mm. Give regions on the run's own grid."
        )
    if extent.max() > _WIDEST:
        raise InputError(
            f"Cannot register {name}: its header makes it {extent.max():.0f} mm wide. "
            "Repair its voxel sizes."
        )
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() == finite.max():
        raise InputError(f"Cannot register {name}: it is blank. Give an image of a head.")


def coarse_head(values: Array, grid: Grid, name: object, *, strip: bool = False) -> Head:
    """Resample an image. With `strip`, what is dim is blanked, as around the template's brain."""
    check_head(values, grid, name)
    values = np.abs(values) if np.iscomplexobj(values) else values
    values = np.where(np.isfinite(values), values, 0).astype(np.float32)
    blur = np.sqrt(np.maximum(SPACING**2 - grid.voxel_size**2, 0)) / 2.355  # against aliasing
    values = ndimage.gaussian_filter(values, blur / grid.voxel_size)
    corners = apply_affine(grid.affine, list(product(*((0, n - 1) for n in grid.shape))))
    origin = corners.min(axis=0)
    shape = tuple((np.ptp(corners, axis=0) / SPACING + 1.001).astype(int))
    to_voxels = np.linalg.solve(grid.affine, from_matvec(SPACING * np.eye(3), origin))
    coarse = ndimage.affine_transform(
        values, to_voxels, output_shape=shape, order=1, mode="nearest"
    )
    in_view = ndimage.affine_transform(
        np.ones(grid.shape, bool), to_voxels, output_shape=shape, order=0
    )
    tissue = _tissue(coarse) & in_view
    if np.count_nonzero(tissue) < 1000:
        raise InputError(f"Cannot register {name}: no head was found in it. Check the image.")
    coarse = np.clip(coarse / np.percentile(coarse[tissue], 99.5), 0, 1).astype(np.float32)
    if strip:
        coarse *= _tissue(coarse)
    return Head(coarse, tissue, ndimage.binary_dilation(tissue, iterations=2) & in_view, origin)


def evenly_lit(head: Head) -> Head:
    """Divide out the coil's shading, which can exceed a T1's contrast between tissues."""
    level = np.median(head.values[head.tissue])
    values = head.values / np.maximum(local_mean(head.values, head.tissue, _SHADING), 0.2 * level)
    values = np.clip(values / np.percentile(values[head.tissue], 99.5), 0, 1)
    return replace(head, values=values.astype(np.float32))


def local_mean(values: Array, where: Array, sigma: float) -> Array:
    """Smooth by `sigma` millimetres, from the voxels of `where` alone."""
    total, weight = (
        ndimage.gaussian_filter(each.astype(np.float32), sigma / SPACING)
        for each in (values * where, where)
    )
    return total / np.maximum(weight, 1e-6)


def _tissue(coarse: Array) -> Array:
    # With a floor, the mask never takes the faint rim of a blurred, stripped brain for tissue.
    floor = 0.01 * np.percentile(coarse, 99)
    return automatic_mask(np.maximum(coarse, floor))


@cache
def template() -> Head:
    """Return the ICBM152 2009a brain, from the file that nilearn ships."""
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template(resolution=1)
    values = np.asarray(image.dataobj, np.float32)
    return coarse_head(values, Grid(values.shape, image.affine), "the template")
