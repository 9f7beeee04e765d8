"""The test for an unknown signal in a known subspace."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.ols import OLS, least_squares_test
from nipype_rtstats.estimators.running import submodels
from nipype_rtstats.estimators.statistic import Statistic


class Subspace(OLS):
    """The F test for a response of unknown shape in a known subspace, such as a Fourier series.

    This is case 2 of Ardekani and Kanno (1998), for white noise. The contrast's rows pick the
    basis, which may be rank-deficient; the degrees of freedom follow its true rank.
    `Design.from_period` makes such a design.

    Parameters
    ----------
    n_voxels : int
        Values in a frame, which is a flat array.
    n_regressors : int
        Values in a row of the design.
    aic : bool
        In each voxel, use only the first 2, 4, ... rows, whichever has the lowest AIC. The
        p-values do not allow for that choice, and are too small.
    threads : int, optional
        Default: the usable cores, up to eight. Results do not depend on it.
    """

    def __init__(
        self, n_voxels: int, n_regressors: int, *, aic: bool = False, threads: int | None = None
    ) -> None:
        super().__init__(n_voxels, n_regressors, threads=threads)
        self._aic = aic

    def _signal(self, rows: Array) -> Array:
        """Return what these rows of a contrast add to the space of the other regressors."""
        if not len(rows):
            return np.zeros((0, self._sums.n_regressors))
        return submodels.split(self._sums, submodels.null_space(rows))[1]

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Test every voxel for any signal in a subspace, on the frames so far.

        Parameters
        ----------
        contrast : array_like, shape (rows, n_regressors)
            A row for each regressor in the basis.

        Returns
        -------
        Statistic or None
            F (Eq. 17); with `aic`, it has the chosen ``dimension`` as a map. One row gives t with
            ``effect`` and ``variance``. None until the subspace can be told from the trends.
        """
        matrix = self._sums.checked(contrast)
        if len(matrix) == 1:
            return super().test(matrix)
        signal = self._signal(matrix)
        if not len(signal) or self._sums.dof < 1:
            return None
        if self._aic:
            return self._choose(matrix, signal)
        return least_squares_test(self._sums, signal, signed=False)

    def _choose(self, matrix: Array, signal: Array) -> Statistic:
        sums = self._sums
        residual, whole = sums.field(sums.n_regressors), submodels.energy(sums, signal)
        best = np.full(sums.n_voxels, np.inf)
        value, rank = np.zeros(sums.n_voxels), np.full(sums.n_voxels, len(signal))
        for size in range(2, len(matrix) + 2, 2):
            dropped = self._signal(matrix[size:])
            if (dimension := len(signal) - len(dropped)) == 0:
                continue
            lost = submodels.energy(sums, dropped)
            with np.errstate(divide="ignore"):
                score = sums.n_frames * np.log(residual + lost) + 2 * dimension
            noise = (residual + lost) / (sums.dof + len(dropped))
            better = score < best
            value[better] = submodels.ratio((whole - lost) / dimension, noise)[better]
            best[better], rank[better] = score[better], dimension
        dof = sums.dof + len(signal) - rank.astype(float)
        return Statistic("F", value, dof, rank, {"dimension": rank}, _threads=sums.threads)

    def fitted_signal(self, contrast: ArrayLike, rows: ArrayLike) -> Iterator[Array]:
        """Reconstruct the response: the data's component in the whole subspace, whatever `aic` is.

        Parameters
        ----------
        contrast : array_like, shape (rows, n_regressors)
            A row for each regressor in the basis.
        rows : array_like, shape (m, n_regressors)
            The design's rows for the frames that are wanted.

        Yields
        ------
        ndarray, shape (n_voxels,)
            The fitted signal in one frame, in the image's units.
        """
        signal = self._signal(self._sums.checked(contrast))
        coordinates = self._sums.project(signal)
        for along in self._sums.solve(np.atleast_2d(rows)) @ signal.T:
            yield along @ coordinates
