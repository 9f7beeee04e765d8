"""Registration across contrasts, by SimpleITK's Mattes mutual information.

Both heads are handed to ITK in RAS millimetres, so its transforms are in RAS too. Every matrix
here takes the fixed head's millimetres to the moving head's.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import SimpleITK
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.regions.anatomy.quality import shared_information
from nipype_rtstats.regions.anatomy.volumes import SPACING, Head

sitk: Any = SimpleITK  # its own annotations are too few to check against
_NODS = 0.0, -8.0, 8.0, -16.0, 16.0  # degrees
_ONE_AT_A_TIME = threading.Lock()


class _Level(NamedTuple):
    shrink: int
    blur: float  # mm
    samples: int
    first_step: float  # mm
    last_step: float


_COARSE = _Level(2, 4.0, 2500, 4.0, 0.2)
_MEDIUM = _Level(2, 2.0, 8000, 2.0, 0.05)
_FINE = _Level(1, 0.0, 25000, 1.0, 0.02)


def align(fixed: Head, moving: Head, starts: Sequence[Array], *, affine: bool) -> Array:
    """Follow each start rigidly and roughly, and refine the one that ends best."""
    with _one_thread():
        pair = _Pair(fixed, moving)
        best = pair.best_end(starts, _COARSE)
        if best is not None and not affine:
            best = pair.best_end(pair.nods(best), _MEDIUM)
        for level in _MEDIUM, _FINE:
            if best is not None:
                best = pair.descend(best, level, affine=affine)
    if best is None:
        raise InputError(
            "The registration found no overlap between the images. Check that each shows the head."
        )
    return best


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep ITK's sums in one order, for the same result every time, and leave cores to the run."""
    with _ONE_AT_A_TIME:
        before = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
        warned = sitk.ProcessObject.GetGlobalWarningDisplay()
        sitk.ProcessObject.SetGlobalWarningDisplay(False)
        try:
            yield
        finally:
            sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(before)
            sitk.ProcessObject.SetGlobalWarningDisplay(warned)


class _Pair:
    """Two heads as ITK images, blurred once for each level."""

    def __init__(self, fixed: Head, moving: Head) -> None:
        self._heads = fixed, moving
        self._mask = _image(fixed.compared.astype(np.uint8), fixed)
        self._count = np.count_nonzero(fixed.compared)
        self._centre = fixed.places(fixed.compared).mean(axis=0)
        self._images = {
            level: [_blurred(head, level.blur) for head in (fixed, moving)]
            for level in (_COARSE, _MEDIUM, _FINE)
        }

    def best_end(self, starts: Sequence[Array], level: _Level) -> Array | None:
        """Descend rigidly from each start, and return the end at which the heads share most."""
        ends = [self.descend(start, level, affine=False) for start in starts]
        found = [matrix for matrix in ends if matrix is not None]
        return max(found, key=lambda end: shared_information(*self._heads, end), default=None)

    def nods(self, matrix: Array) -> list[Array]:
        """Return starts around a result. A slab has false optima some degrees of pitch apart."""
        turns = [Rotation.from_euler("x", nod, degrees=True).as_matrix() for nod in _NODS]
        return [matrix @ from_matvec(turn, self._centre - turn @ self._centre) for turn in turns]

    def descend(self, start: Array, level: _Level, *, affine: bool) -> Array | None:
        """Return the nearest optimum, or None if the heads slid apart."""
        transform = sitk.AffineTransform(3) if affine else sitk.Euler3DTransform()
        transform.SetCenter(self._centre.tolist())
        method = sitk.ImageRegistrationMethod()
        method.SetMovingInitialTransform(
            sitk.AffineTransform(start[:3, :3].ravel().tolist(), start[:3, 3].tolist())
        )
        method.SetMetricAsMattesMutualInformation(32)
        method.SetMetricFixedMask(self._mask)
        method.SetMetricSamplingStrategy(method.RANDOM)
        share = min(level.samples * level.shrink**3 / self._count, 1.0)
        method.SetMetricSamplingPercentage(share, 1)  # the seed
        method.MetricUseFixedImageGradientFilterOff()
        method.MetricUseMovingImageGradientFilterOff()
        method.SetInterpolator(sitk.sitkLinear)
        method.SetOptimizerAsRegularStepGradientDescent(
            level.first_step, level.last_step, 150, 0.6, 1e-8
        )
        method.SetOptimizerScalesFromPhysicalShift()
        method.SetShrinkFactorsPerLevel([level.shrink])
        method.SetSmoothingSigmasPerLevel([0])
        method.SetInitialTransform(transform, inPlace=True)
        try:
            method.Execute(*self._images[level])
        except RuntimeError:  # ITK's one exception
            return None
        linear = np.reshape(transform.GetMatrix(), (3, 3))
        return start @ from_matvec(linear, np.array(transform.TransformPoint((0.0, 0.0, 0.0))))


def _blurred(head: Head, sigma: float) -> Any:
    image = _image(head.values, head)
    return sitk.SmoothingRecursiveGaussian(image, sigma) if sigma else image


def _image(values: Array, head: Head) -> Any:
    image = sitk.GetImageFromArray(np.ascontiguousarray(values.T))
    image.SetSpacing([SPACING] * 3)
    image.SetOrigin(head.origin.tolist())
    return image
