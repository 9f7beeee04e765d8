"""The null distribution of a correlation (Cox et al. 1995; Ardekani and Kanno 1998)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array


def correlation_threshold(p: float, dof: float, rank: int = 1) -> float:
    """Return the size that a null correlation with `rank` references exceeds with probability p.

    Parameters
    ----------
    p : float
        The chance of a false positive in one voxel, with both signs counted.
    dof : float
        Residual degrees of freedom: the frames less all regressors, the references among them.
    rank : int
        The number of references. Above 1, the correlation is the multiple one.

    Returns
    -------
    float
        A threshold for the correlation's absolute value.

    Examples
    --------
    >>> round(correlation_threshold(0.001, 97), 3)
    0.326
    """
    return float(np.sqrt(special.betainccinv(rank / 2, dof / 2, p)))


def correlation_to_t(rho: ArrayLike, dof: float) -> Array:
    """Return the t that is equivalent to a correlation (Ardekani and Kanno, Eq. 22).

    Parameters
    ----------
    rho : array_like
        Correlations, between -1 and 1.
    dof : float
        Residual degrees of freedom: the frames less all regressors.

    Returns
    -------
    ndarray
        t with `dof` degrees of freedom, in the shape of `rho`.

    Examples
    --------
    >>> correlation_to_t([0.6], dof=16).round(2)
    array([3.])
    """
    return np.multiply(rho, np.sqrt(dof / (1 - np.square(rho))))


def correlation_to_z(rho: ArrayLike, n_frames: int) -> Array:
    """Turn correlations into z scores by Fisher's transform (Ardekani and Kanno, Eq. 23).

    Parameters
    ----------
    rho : array_like
        Correlations, between -1 and 1.
    n_frames : int
        The frames that each was computed from; more than 3.

    Returns
    -------
    ndarray
        The transform over its standard error: nearly standard normal in white noise.
    """
    return np.arctanh(rho) * np.sqrt(n_frames - 3)


def null_dof(rho: ArrayLike) -> float:
    """Estimate the degrees of freedom from the correlations of a run without a task.

    Autocorrelated noise has fewer than its frames suggest (Cox et al. 1995).

    Parameters
    ----------
    rho : array_like
        The correlation with the reference in each voxel of the brain.

    Returns
    -------
    float
        The effective degrees of freedom, for the `dof` of `Correlation`.

    Examples
    --------
    >>> round(null_dof([0.1, -0.1]))
    99
    """
    mean_square = np.mean(np.square(rho)) if np.size(rho) else 0.0
    if not 0 < mean_square < 1:
        raise InputError("Degrees of freedom need correlations between -1 and 1, not all zero.")
    return float(1 / mean_square - 1)
