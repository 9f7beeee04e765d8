"""Whether a noise model fits."""

from collections.abc import Mapping

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.estimators.running.submodels import ratio
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.estimators.state import restore_arrays
from nipype_rtstats.kernels.lag_products import accumulate
from nipype_rtstats.kernels.lanes import WIDTH
from nipype_rtstats.kernels.memory import aligned_zeros, by_field, into_blocks
from nipype_rtstats.kernels.threads import run_split

_FURTHER_LAGS = 4


class Whiteness:
    """Tests AR(`order`) noise, or white noise at order 0, against four more lags.

    What AR(P) whitening leaves is white if the partial autocorrelations beyond lag P vanish. They
    are taken from the recursive residuals, which the fit of the design leaves white in white noise.
    """

    def __init__(self, n_voxels: int, n_regressors: int, order: int, threads: int) -> None:
        self._fit = RunningSums(n_voxels, n_regressors, threads=threads)
        self._order, self._lags = order, order + _FURTHER_LAGS
        self._products = aligned_zeros(len(self._fit.voxels), 2 * self._lags + 1, WIDTH)
        self._pairs, self._residuals = np.zeros(self._lags + 1), self._fit.blank(0)

    def update(self, frames: Array, rows: Array) -> None:
        """Absorb consecutive float64 frames (m, voxels) with their rows."""
        fit, before = self._fit, int(self._fit.counts[2])
        if len(self._residuals) < len(frames):
            self._residuals = fit.blank(len(frames))
        residuals = self._residuals[: len(frames)]
        fit.absorb(frames, np.ascontiguousarray(rows), residuals)
        arguments = self._products, residuals, before
        run_split(accumulate, len(fit.voxels), fit.threads, *arguments, grain=1 + 4096 // len(rows))
        self._pairs += (before + np.arange(len(rows)) >= np.arange(self._lags + 1)[:, None]).sum(
            axis=1
        )

    def skip(self, count: int = 1) -> None:
        """Break the series."""
        self._fit.skip(count)

    def test(self, every: int = 1) -> Statistic | None:
        """Return chi-squared in the voxels of every so many blocks; None while frames are few."""
        dof = self._pairs[-1] - self._fit.n_frames + self._fit.dof
        if dof < 5 * self._lags:
            return None
        sums = (
            self._products[::every, : self._lags + 1].transpose(1, 0, 2).reshape(self._lags + 1, -1)
        )
        covariance = sums[:, : self._fit.n_voxels] / self._pairs[:, None]
        error, predictor, chi2 = covariance[0], covariance[:0], np.zeros(covariance.shape[1])
        for lag in range(1, self._lags + 1):  # Durbin and Levinson
            left = covariance[lag] - (predictor * covariance[lag - 1 : 0 : -1]).sum(axis=0)
            partial = np.clip(np.nan_to_num(ratio(left, error)), -0.999, 0.999)
            predictor = np.vstack([predictor - partial * predictor[::-1], partial])
            error = error * (1 - partial**2)
            chi2 += (lag > self._order) * dof * partial**2
        return Statistic("chi2", chi2, rank=_FURTHER_LAGS)

    def state(self) -> dict[str, Array]:
        """Copy what `restore` needs."""
        own = {
            "products": by_field(self._products, self._fit.n_voxels),
            "pairs": self._pairs.copy(),
        }
        return self._fit.state() | own

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        products = by_field(self._products, self._fit.n_voxels)
        restore_arrays({"products": products, "pairs": self._pairs}, state)
        into_blocks(products, self._products)
        self._fit.restore(state)
