"""Partial correlation with a reference."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.estimators.ols import OLS
from nipype_rtstats.estimators.statistic import Statistic


def partial_correlation(statistic: Statistic) -> Array:
    """Return the correlation that goes with a least-squares t, or the multiple one with an F."""
    value = statistic.value
    if statistic.signed:
        return value / np.sqrt(value * value + statistic.dof)
    return np.sqrt(value / (value + statistic.dof / statistic.rank))


class Correlation(OLS):
    """Each voxel's correlation with a reference time course (Cox et al. 1995).

    The contrast picks the reference. All other regressors are trends, which are removed from both.

    Parameters
    ----------
    n_voxels : int
        Values in a frame, which is a flat array.
    n_regressors : int
        Values in a row of the design.
    confidence : float
        The coverage of the amplitude's interval, between 0 and 1.
    dof : float, optional
        Effective degrees of freedom, as `null_dof` finds them in a run without a task. They replace
        the nominal ones once those are larger.
    threads : int, optional
        Default: the usable cores, up to eight. Results do not depend on it.
    """

    def __init__(
        self,
        n_voxels: int,
        n_regressors: int,
        *,
        confidence: float = 0.95,
        dof: float | None = None,
        threads: int | None = None,
    ) -> None:
        if not 0 < confidence < 1 or not (dof is None or dof > 0):
            raise InputError("The confidence must lie between 0 and 1, and dof must be positive.")
        super().__init__(n_voxels, n_regressors, threads=threads)
        self._confidence, self._dof = confidence, dof or np.inf

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Correlate every voxel with a reference, on the frames so far.

        Parameters
        ----------
        contrast : array_like, shape (n_regressors,) or (rows, n_regressors)
            Weights that pick the reference. Several rows are a space of responses.

        Returns
        -------
        Statistic or None
            t with the correlation ``rho``, and the amplitude ``effect`` with its ``variance`` and
            its bounds ``lower`` and ``upper``. Several rows give F, with the multiple correlation
            as ``rho``. None until the contrast can be estimated.
        """
        nominal = super().test(contrast)
        if nominal is None:
            return None
        dof = min(self._dof, self._sums.dof)
        shrink = dof / self._sums.dof
        maps = {"rho": partial_correlation(nominal)}
        if not nominal.signed:
            return replace(nominal, value=nominal.value * shrink, dof=dof, maps=maps)
        effect, variance = nominal.maps["effect"], nominal.maps["variance"] / shrink
        margin = special.stdtrit(dof, 0.5 + 0.5 * self._confidence) * np.sqrt(variance)
        maps |= {"effect": effect, "variance": variance}
        maps |= {"lower": effect - margin, "upper": effect + margin}
        return replace(nominal, value=nominal.value * np.sqrt(shrink), dof=dof, maps=maps)
