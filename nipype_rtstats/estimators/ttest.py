"""Tests for a known signal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from nipype_rtstats._errors import InputError
from nipype_rtstats.estimators.base import SumsReader
from nipype_rtstats.estimators.correlation import partial_correlation
from nipype_rtstats.estimators.running import submodels
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.estimators.statistic import Statistic


class TTest(SumsReader):
    """The t test for a response of known shape in white noise (Ardekani and Kanno 1998, case 1).

    Parameters
    ----------
    n_voxels : int
        Values in a frame, which is a flat array.
    n_regressors : int
        Values in a row of the design.
    alternatives : sequence of sequence of int
        Groups of regressors that are rival versions of the signal, such as one group per delay.
        A contrast is tested without the groups that it does not touch.
    noise_sd : float, optional
        The noise's standard deviation in the image's units, if it is known. It gives the z test.
    threads : int, optional
        Default: the usable cores, up to eight. Results do not depend on it.
    """

    def __init__(
        self,
        n_voxels: int,
        n_regressors: int,
        *,
        alternatives: Sequence[Sequence[int]] = (),
        noise_sd: float | None = None,
        threads: int | None = None,
    ) -> None:
        if noise_sd is not None and not noise_sd > 0:
            raise InputError(f"The noise's standard deviation must be positive, not {noise_sd}.")
        if any(not 0 <= column < n_regressors for group in alternatives for column in group):
            raise InputError(f"The alternatives must be regressors from 0 to {n_regressors - 1}.")
        super().__init__(RunningSums(n_voxels, n_regressors, threads=threads))
        self._alternatives, self._noise_sd = [list(group) for group in alternatives], noise_sd

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Test a contrast against zero in every voxel, on the frames so far.

        Parameters
        ----------
        contrast : array_like, shape (n_regressors,)
            A weight for each regressor. Several rows are refused: `Subspace` tests those.

        Returns
        -------
        Statistic or None
            t with the maps ``effect``, ``variance``, the correlation ``rho`` and its Fisher
            transform ``fisher``. With `noise_sd`, z with the first two. None until the contrast can
            be estimated.
        """
        sums, matrix = self._sums, self._sums.checked(contrast)
        if len(matrix) > 1:
            raise InputError("The t test takes a contrast of one row. For several, use 'subspace'.")
        kept = np.eye(sums.n_regressors)
        for group in self._alternatives:
            kept[group, group] = matrix[0, group].any()
        model, left_out = submodels.split(sums, kept)
        null, _ = submodels.split(sums, kept @ submodels.null_space(matrix))
        dof = sums.n_frames - len(model)
        if len(null) == len(model) or dof < 1:
            return None
        # The weights lie in the model but outside its null space, and give w'R = c on the model.
        weights = np.linalg.svd(model - model @ null.T @ null, full_matrices=False)[2][:1]
        weights /= (weights @ sums.factor @ matrix.T) / (matrix @ matrix.T)
        effect, spread = sums.project(weights)[0], np.square(weights).sum()
        residual = sums.field(sums.n_regressors) + submodels.energy(sums, left_out)
        noise = residual / dof if self._noise_sd is None else (residual > 0) * self._noise_sd**2
        maps = {"effect": effect, "variance": spread * noise}
        value = submodels.ratio(effect, np.sqrt(maps["variance"]))
        if self._noise_sd is not None:
            return Statistic("z", np.nan_to_num(value, posinf=0.0, neginf=0.0), maps=maps)
        statistic = Statistic("t", value, float(dof), _threads=sums.threads)
        fisher = np.arcsinh(value / np.sqrt(dof))  # atanh(rho), which cannot overflow this way
        maps |= {"rho": partial_correlation(statistic), "fisher": fisher}
        return replace(statistic, maps=maps)
