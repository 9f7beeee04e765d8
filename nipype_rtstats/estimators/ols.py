"""Ordinary least squares."""

import numpy as np
from numpy.typing import ArrayLike

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.base import SumsReader
from nipype_rtstats.estimators.running.forgetting import ForgettingSums
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.estimators.statistic import Statistic
from nipype_rtstats.kernels import sums as kernels


def least_squares_test(sums: RunningSums, weights: Array, signed: bool = True) -> Statistic:
    """Read t, or F for several orthonormal rows of weights, from the sums."""
    dof = divisor = float(sums.dof)
    rank, spread = len(weights), weights @ weights.T
    if isinstance(sums, ForgettingSums):
        dof, divisor = sums.effective_dof, sums.residual_weight
        spread = weights @ sums.weighted[0] @ weights.T
    if rank > 1 or not signed:
        out = sums.blank(1)
        whitened = np.ascontiguousarray(np.linalg.solve(np.linalg.cholesky(spread), weights))
        sums.read(kernels.read_f, whitened, rank / divisor, out)
        return Statistic("F", out[0, : sums.n_voxels], dof, rank, _threads=sums.threads)
    out = sums.blank(3)
    sums.read(kernels.read_t, weights, spread[0, 0] / divisor, out)
    t, effect, variance = out[:, : sums.n_voxels]
    maps = {"effect": effect, "variance": variance}
    information = None if isinstance(sums, ForgettingSums) else 1 / spread[0, 0]
    return Statistic("t", t, dof, 1, maps, information=information, _threads=sums.threads)


class OLS(SumsReader):
    """Least squares by a recursive Cholesky update (Cox et al. 1995). Exact in white noise.

    The noise of fMRI is seldom white, which makes these p-values too small. `AR` allows for that.

    Parameters
    ----------
    n_voxels : int
        Values in a frame, which is a flat array.
    n_regressors : int
        Values in a row of the design.
    forgetting : float
        Below 1, a frame's weight is this to the power of its age in frames. The variance and the
        degrees of freedom allow for the weights.
    threads : int, optional
        Default: the usable cores, up to eight. Results do not depend on it.

    Examples
    --------
    >>> model = OLS(n_voxels=1, n_regressors=2)
    >>> model.update([[10.0], [12.0]], [[1, 0], [1, 0]])
    >>> model.test([0, 1]) is None  # the condition has not occurred
    True
    >>> model.update([[20.0], [22.0]], [[1, 1], [1, 1]])
    >>> model.test([0, 1]).maps["effect"].round(6)
    array([10.])
    """

    def __init__(
        self,
        n_voxels: int,
        n_regressors: int,
        *,
        forgetting: float = 1.0,
        threads: int | None = None,
    ) -> None:
        if forgetting == 1:
            super().__init__(RunningSums(n_voxels, n_regressors, threads=threads))
        else:
            super().__init__(ForgettingSums(n_voxels, n_regressors, forgetting, threads=threads))

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Test a contrast against zero in every voxel, on the frames so far.

        Parameters
        ----------
        contrast : array_like, shape (n_regressors,) or (rows, n_regressors)
            A weight for each regressor. Several rows are tested together.

        Returns
        -------
        Statistic or None
            t with the maps ``effect`` and ``variance``, or F for several rows. None until the
            contrast can be estimated with a degree of freedom to spare.
        """
        weights = self._sums.test_weights(contrast)
        if weights is None or self._sums.effective_dof < 0.999:
            return None
        return least_squares_test(self._sums, weights)
