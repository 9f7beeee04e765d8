"""The power of the z, t and F tests (Ardekani and Kanno 1998)."""

import numpy as np


def detection_power(
    size: float, level: float, dof: float = np.inf, rank: int = 1, *, two_sided: bool = False
) -> float:
    """Return the probability that a test finds a signal.

    Parameters
    ----------
    size
        The length of the detrended signal over the noise's standard deviation.
    level
        The probability of a false alarm.
    dof
        Residual degrees of freedom. Infinity, a known variance, gives the z test.
    rank
        The dimension of the signal subspace. Above 1 it gives the F test, which has no side.
    two_sided
        Whether the z or t test counts both signs.

    Returns
    -------
    float
        The power, from 0 to 1, in white noise.

    Examples
    --------
    >>> round(detection_power(3.09, 0.001), 2)
    0.5
    """
    from scipy import stats  # slow to import, and needed nowhere else

    if rank == 1 and not two_sided:
        if np.isinf(dof):
            return float(stats.norm.sf(stats.norm.isf(level) - size))
        return float(stats.nct.sf(stats.t.isf(level, dof), dof, size))
    if size == 0:
        return level
    if np.isinf(dof):
        return float(stats.ncx2.sf(stats.chi2.isf(level, rank), rank, size**2))
    return float(stats.ncf.sf(stats.f.isf(level, rank, dof), rank, dof, size**2))
