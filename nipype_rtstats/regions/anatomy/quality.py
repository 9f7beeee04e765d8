"""How well two heads of different contrast lie on each other."""

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, stats

from nipype_rtstats._types import Array
from nipype_rtstats.regions.anatomy.volumes import Head

_BINS = 24
_SHIFT = 6.0  # mm


def shared_information(fixed: Head, moving: Head, matrix: Array) -> float:
    """Return the mutual information over the fixed head; beyond the moving one is background."""
    return _information(fixed, moving, matrix, fixed.compared)


def sharpness(fixed: Head, moving: Head, matrix: Array) -> float:
    """Return the share of the mutual information inside the head that a shift of 6 mm loses.

    Any two heads can be laid outline on outline, so the outline is left out. Where ventricles and
    folds coincide too, a small shift loses much. Where they do not, it loses little.
    """
    inner = ndimage.binary_erosion(fixed.tissue, iterations=2)
    here = _information(fixed, moving, matrix, inner)
    if here < 1e-6:
        return 0.0
    shifts = [from_matvec(np.eye(3), step) for step in _SHIFT * np.vstack([np.eye(3), -np.eye(3)])]
    around = np.mean([_information(fixed, moving, matrix @ shift, inner) for shift in shifts])
    return float(max(1 - around / here, 0.0))


def _information(fixed: Head, moving: Head, matrix: Array, where: Array) -> float:
    if not where.any():
        return 0.0
    voxels = apply_affine(np.linalg.solve(moving.affine, matrix), fixed.places(where))
    other = ndimage.map_coordinates(moving.values, voxels.T, order=1)
    joint = np.histogram2d(fixed.values[where], other, _BINS, [(0, 1), (0, 1)])[0]
    apart = stats.entropy(joint.sum(axis=0)) + stats.entropy(joint.sum(axis=1))
    return float(apart - stats.entropy(joint.ravel()))
