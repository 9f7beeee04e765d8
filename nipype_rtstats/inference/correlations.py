"""The null distribution of a correlation (Cox et al. 1995; Ardekani and Kanno 1998)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array


def correlation_threshold(p: float, dof: float, rank: int = 1) -> float:
    """Return the size that a null correlation with `rank` references exceeds with probability p.

    >>> round(correlation_threshold(0.001, 97), 3)
    0.326
    """
    return float(np.sqrt(special.betainccinv(rank / 2, dof / 2, p)))


def correlation_to_t(rho: ArrayLike, dof: float) -> Array:
    """Return the t that is equivalent to a correlation (Ardekani and Kanno, Eq. 22)."""
    return np.multiply(rho, np.sqrt(dof / (1 - np.square(rho))))


def correlation_to_z(rho: ArrayLike, n_frames: int) -> Array:
    """Return Fisher's transform (Eq. 23) over its standard error: nearly standard normal."""
    return np.arctanh(rho) * np.sqrt(n_frames - 3)


def null_dof(rho: ArrayLike) -> float:
    """Estimate the degrees of freedom from the correlations of a run without a task."""
    mean_square = np.mean(np.square(rho)) if np.size(rho) else 0.0
    if not 0 < mean_square < 1:
        raise InputError("Degrees of freedom need correlations between -1 and 1, not all zero.")
    return float(1 / mean_square - 1)
