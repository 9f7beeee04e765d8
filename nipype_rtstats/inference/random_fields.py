"""Smoothness in space, and the threshold that allows for it (Friston et al. 1994)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nipype_rtstats._errors import InputError
from nipype_rtstats.estimators.temporal import kernel_width


def spatial_smoothness(
    volume: ArrayLike, mask: ArrayLike | None = None, *, most_variance: float = np.inf
) -> tuple[float, ...]:
    """Estimate a map's Gaussian kernel, in voxels, along each axis on which the mask extends.

    Parameters
    ----------
    volume : array_like
        The map, in its 2D or 3D shape.
    mask : array_like of bool, optional
        The voxels to use. Default: those that are finite.
    most_variance : float
        A cap on the map's variance. Activation adds variance to a z map and makes it look smoother
        than its noise. With a cap of 1 the estimate errs towards roughness instead.

    Returns
    -------
    tuple of float
        The kernel's sigma (not its FWHM) in voxels, as `random_field_threshold` takes it.
    """
    values = np.asarray(volume, float)
    inside = np.isfinite(values) if mask is None else np.asarray(mask, bool)
    variance = min(values[inside].var(), most_variance) if inside.any() else 0.0
    widths = []
    for axis in range(values.ndim):
        along, there = np.moveaxis(values, axis, 0), np.moveaxis(inside, axis, 0)
        steps = np.diff(along, axis=0)[there[1:] & there[:-1]]
        if len(steps):
            r1 = 1 - np.mean(steps**2) / (2 * variance) if variance > 0 else 0.0
            widths.append(float(kernel_width(r1)))
    return tuple(widths)


def random_field_threshold(n_voxels: int, smoothness: Sequence[float], level: float) -> float:
    """Return the z above which a smooth null map has `level` maxima on average.

    This is Eq. 14 of Friston et al. (1994).

    Parameters
    ----------
    n_voxels : int
        Voxels in the search volume.
    smoothness : sequence of float
        The kernel's sigma in voxels along each dimension, as `spatial_smoothness` estimates it.
    level : float
        The one-sided family-wise error rate. Halve it for a two-sided test.

    Returns
    -------
    float
        The cut-off. For a rough map it can exceed Bonferroni's; `Threshold` takes the lower one.

    Examples
    --------
    >>> round(random_field_threshold(2160, (1.46, 1.46), 0.05), 2)
    3.96
    """
    d = len(smoothness)
    if not d or min(smoothness) <= 0 or n_voxels < 1 or not 0 < level < 1:
        raise InputError("A random-field threshold needs voxels, positive smoothness and a level.")
    resels = n_voxels / np.prod(np.sqrt(2) * np.array(smoothness))
    log_scale = np.log(resels / level) - (d + 1) / 2 * np.log(2 * np.pi)
    # In a tiny field the formula has no root; one voxel's threshold is the least that can be right.
    least = max(-special.ndtri(level), np.sqrt(d - 1), 0.1)
    u = 10.0
    for _ in range(200):
        u = np.sqrt(max(2 * (log_scale + (d - 1) * np.log(u)), least**2))
    return float(u)
