"""The refined Kalman filter."""

from numpy.typing import ArrayLike

from nipype_rtstats._errors import InputError
from nipype_rtstats.estimators.base import SumsReader
from nipype_rtstats.estimators.running.lags import neighbour_products
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.estimators.statistic import Statistic
from nipype_rtstats.kernels.rkf import refine


class RKF(SumsReader):
    """The refined Kalman filter: a linear model with AR(1) noise in each voxel.

    This is Table 1 of Roche et al. (2004), as published. Its z is too liberal: prefer `AR`.

    Parameters
    ----------
    n_voxels : int
        Values in a frame, which is a flat array.
    n_regressors : int
        Values in a row of the design.
    refinements : int
        Passes of the loop that refines the effects and the AR(1) coefficient in turn.
    threads : int, optional
        Default: the usable cores, up to eight. Results do not depend on it.
    """

    def __init__(
        self, n_voxels: int, n_regressors: int, *, refinements: int = 3, threads: int | None = None
    ) -> None:
        if refinements < 1:
            raise InputError(f"refinements must be at least 1, not {refinements}.")
        super().__init__(RunningSums(n_voxels, n_regressors, neighbour_products, threads))
        self._refinements = int(refinements)

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Test a contrast against zero in every voxel, on the frames so far.

        Parameters
        ----------
        contrast : array_like, shape (n_regressors,) or (rows, n_regressors)
            A weight for each regressor. Several rows are tested together.

        Returns
        -------
        Statistic or None
            z with the maps ``effect``, ``variance`` and ``ar1``; for several rows, chi-squared with
            ``ar1``. None until the contrast can be estimated with two degrees of freedom to spare.
        """
        sums = self._sums
        weights = sums.test_weights(contrast)
        pairs = sums.n_frames - 1 - sums.gaps
        if weights is None or sums.dof < 2 or pairs < 1:
            return None
        basis, values = sums.eigenbasis()
        counts = (sums.n_frames, sums.n_frames / pairs, self._refinements)
        out = sums.blank(4)
        sums.read(refine, basis, 0.5 * values, weights, counts, out)
        value, effect, variance, a = out[:, : sums.n_voxels]
        if len(weights) > 1:
            return Statistic("chi2", value, rank=len(weights), maps={"ar1": a})
        return Statistic("z", value, maps={"effect": effect, "variance": variance, "ar1": a})
