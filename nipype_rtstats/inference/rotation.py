"""Null maps for autocorrelated noise, from each voxel's whitened residuals.

Frames cannot be shuffled, but whitened cosine components can be mixed: any rotation of them, alike
in all voxels, is as likely as the data are. Only the components around the contrast's frequencies
are used. Slow noise is far smoother in space than fast noise, so a mixture of all of them would
give a block design null clusters that are too small.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg, ndimage

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.inference.responses import detrend

_LEAST_COMPONENTS = 40  # besides those that the design takes
_COVERED = 0.9  # of the contrast's power
_VOXELS_AT_ONCE, _MAPS_AT_ONCE = 20_000, 32


def rotated_maps(
    frames: Array, rows: Array, weights: Array, coefficients: Array, threads: int = 1, seed: int = 0
) -> Iterator[Array]:
    """Yield null z maps for ever.

    Parameters
    ----------
    frames : (n, voxels)
    rows : (n, p)
        The design.
    weights : (r, p)
        The contrast.
    coefficients : (P, voxels)
        Each voxel's autoregressive coefficients.
    """
    residuals = _whitened_components(frames, rows, weights, coefficients)
    rng, size, rank = np.random.default_rng(seed), len(residuals), np.linalg.matrix_rank(weights)
    while True:
        directions = np.linalg.qr(rng.standard_normal((_MAPS_AT_ONCE, size, rank)))[0]
        directions *= rng.choice([-1.0, 1.0], (_MAPS_AT_ONCE, 1, rank))  # QR fixes their signs
        along = directions.swapaxes(1, 2).reshape(-1, size).astype(np.float32) @ residuals
        for correlations in along.reshape(_MAPS_AT_ONCE, rank, -1):
            yield _as_z(correlations.astype(float), size - rank, threads)


def _as_z(correlations: Array, dof: int, threads: int) -> Array:
    explained = np.minimum(np.square(correlations).sum(axis=0), 1 - 1e-9)
    if len(correlations) == 1:
        t = correlations[0] * np.sqrt(dof / (1 - explained))
        return Statistic("t", t, float(dof), _threads=threads).z
    f = explained / len(correlations) * dof / (1 - explained)
    return Statistic("F", f, float(dof), len(correlations), _threads=threads).z


def _gains(coefficients: Array, components: Array, n: int) -> Array:
    """Return what whitening multiplies these cosine components by (components, voxels)."""
    turns = np.exp(-1j * np.pi / n * np.outer(components, np.arange(1, len(coefficients) + 1)))
    return np.abs(1 - turns @ coefficients)


def _whitened_components(frames: Array, rows: Array, weights: Array, coefficients: Array) -> Array:
    """Return (components, voxels) with columns of unit length, in which the design has no part."""
    n = len(rows)
    typical = _gains(np.median(coefficients, axis=1)[:, None], np.arange(n), n)
    lengths = np.linalg.norm(rows, axis=0)
    lengths[lengths == 0] = 1.0
    design = typical * fft.dct(rows / lengths, axis=0, norm="ortho")
    tested = linalg.orth(((weights / lengths) @ np.linalg.pinv(design, 1e-11)).T)
    power = ndimage.gaussian_filter1d(np.square(tested).sum(axis=1), n / 25)
    ranked = np.argsort(-power, kind="stable")
    covering = np.searchsorted(np.cumsum(power[ranked]), _COVERED * power.sum())
    chosen = np.sort(ranked[: max(covering, _LEAST_COMPONENTS + rows.shape[1] + len(weights))])
    free = linalg.null_space(design[chosen].T, 1e-9).T
    to_components = detrend(fft.dct(np.eye(n), axis=0, norm="ortho")[chosen].T, rows).T

    out = np.empty((len(free), frames.shape[1]), np.float32)
    for first in range(0, frames.shape[1], _VOXELS_AT_ONCE):
        part = slice(first, first + _VOXELS_AT_ONCE)
        whitened = free @ (
            _gains(coefficients[:, part], chosen, n) * (to_components @ frames[:, part])
        )
        out[:, part] = whitened / np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
    return out
