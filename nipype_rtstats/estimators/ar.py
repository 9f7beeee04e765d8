"""Generalised least squares with autoregressive noise: the default method."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.base import SumsReader
from nipype_rtstats.estimators.lags import squared_differences
from nipype_rtstats.estimators.statistic import Statistic
from nipype_rtstats.estimators.sums import RunningSums
from nipype_rtstats.kernels.reml import fit_ar1

# With fewer residual degrees of freedom the data say next to nothing about the autocorrelation.
_LEAST_DOF = 6


class AR(SumsReader):
    """AR(1) noise in each voxel, by restricted maximum likelihood.

    The coefficient is free of the bias that fitting the design causes, and the variance and the
    degrees of freedom allow for its being an estimate.

    Parameters
    ----------
    n_voxels, n_regressors, threads
        As for `OLS`.
    """

    def __init__(self, n_voxels: int, n_regressors: int, *, threads: int | None = None) -> None:
        super().__init__(RunningSums(n_voxels, n_regressors, squared_differences, threads))
        self._fitted_at = -1
        self._noise: tuple[Array, Array, Array]

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a `state` of an estimator that was made with the same arguments."""
        super().restore(state)
        self._fitted_at = -1

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Return t with ``effect``, ``variance`` and ``ar1``, or F, with `dof` per voxel."""
        sums = self._sums
        weights = sums.test_weights(contrast)
        if weights is None or sums.dof < _LEAST_DOF:
            return None
        known = self._fitted_at == sums.n_frames
        if not known:
            self._noise = (*sums.eigenbasis(), sums.blank(1))
        basis, values, coefficient = self._noise
        out = sums.blank(5)
        counts = (float(sums.dof), float(sums.gaps))
        sums.run(fit_ar1, basis, values, weights, counts, known, coefficient, out, grain=64)
        self._fitted_at = sums.n_frames

        value, effect, variance, dof, _ = out[:, : sums.n_voxels]
        maps = {"ar1": coefficient[0, : sums.n_voxels]}
        if len(weights) > 1:
            return Statistic("F", value, dof, len(weights), maps, _threads=sums.threads)
        maps |= {"effect": effect, "variance": variance}
        return Statistic("t", value, dof, 1, maps, _threads=sums.threads)
