"""Reading the fit of a smaller design from the sums of a larger one."""

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.running.sums import RunningSums


def split(sums: RunningSums, mixing: Array) -> tuple[Array, Array]:
    """Split Q's space into what the regressors ``X @ mixing`` span, and the rest.

    Both are returned as orthonormal rows of weights on Q'y. The true rank is found by SVD.
    """
    active = sums.active
    lengths = np.sqrt(sums.energy) @ np.abs(mixing)
    columns = sums.factor[active] @ mixing / np.where(lengths > 0, lengths, 1.0)
    vectors, values, _ = np.linalg.svd(columns)
    rows = np.zeros((len(active), sums.n_regressors))
    rows[:, active] = vectors.T
    rank = np.count_nonzero(values > 1e-11)
    return rows[:rank], rows[rank:]


def null_space(contrast: Array) -> Array:
    """Return the mixing that gives the null hypothesis' design. Untested regressors stay whole."""
    tested = contrast.any(axis=0)
    _, values, directions = np.linalg.svd(contrast[:, tested])
    free = directions[np.count_nonzero(values > 1e-11 * values[0]) :]
    unit = np.eye(contrast.shape[1])
    return np.hstack([unit[:, ~tested], unit[:, tested] @ free.T])


def energy(sums: RunningSums, weights: Array) -> Array:
    """Return each voxel's sum of squares along orthonormal rows of weights."""
    return np.square(sums.project(weights)).sum(axis=0)


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with zero in the voxels that have no noise or are not finite."""
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)
