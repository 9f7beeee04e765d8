"""Ordinary least squares."""

from numpy.typing import ArrayLike

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.base import SumsReader
from nipype_rtstats.estimators.statistic import Statistic
from nipype_rtstats.estimators.sums import RunningSums
from nipype_rtstats.kernels import sums as kernels


def least_squares_test(sums: RunningSums, weights: Array, signed: bool = True) -> Statistic:
    """Read t, or F for several orthonormal rows of weights, from the sums."""
    dof, rank = float(sums.dof), len(weights)
    if rank > 1 or not signed:
        out = sums.blank(1)
        sums.run(kernels.read_f, weights, rank / dof, out)
        return Statistic("F", out[0, : sums.n_voxels], dof, rank, {}, _threads=sums.threads)
    out = sums.blank(3)
    sums.run(kernels.read_t, weights, float(weights[0] @ weights[0]) / dof, out, grain=2048)
    t, effect, variance = out[:, : sums.n_voxels]
    return Statistic(
        "t", t, dof, 1, {"effect": effect, "variance": variance}, _threads=sums.threads
    )


class OLS(SumsReader):
    """Least squares by a recursive Cholesky update (Cox et al. 1995). Exact in white noise.

    Parameters
    ----------
    n_voxels, n_regressors
        The lengths of a frame and of a design row.
    threads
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

    def __init__(self, n_voxels: int, n_regressors: int, *, threads: int | None = None) -> None:
        super().__init__(RunningSums(n_voxels, n_regressors, threads=threads))

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Return t with ``effect`` and ``variance``, or F. None until it can be estimated."""
        weights = self._sums.test_weights(contrast)
        if weights is None or self._sums.dof < 1:
            return None
        return least_squares_test(self._sums, weights)
