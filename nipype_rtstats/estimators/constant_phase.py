"""Likelihood ratio tests on complex data, and on their magnitude alone."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.estimators.base import SumsReader
from nipype_rtstats.estimators.running import submodels
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.estimators.state import nest, unnest
from nipype_rtstats.estimators.statistic import Statistic
from nipype_rtstats.kernels.constant_phase import likelihood_ratio


def _constraint(
    sums: RunningSums, contrast: ArrayLike, null_value: Array
) -> tuple[Array, Array, float] | None:
    """Restate C beta = gamma as orthonormal weights on Q'y and their target.

    The last item scales the first row back to the contrast's units.
    """
    weights = sums.weights(contrast)
    if weights is None or sums.dof < 1:
        return None
    if len(null_value) not in (0, 1, len(weights)):
        raise InputError(f"{len(null_value)} null values do not fit {len(weights)} contrast rows.")
    gamma = np.broadcast_to(null_value if len(null_value) else 0.0, len(weights))
    space = sums.test_weights(contrast)
    assert space is not None
    space = space / np.linalg.norm(space, axis=1, keepdims=True)
    target = np.linalg.lstsq(weights @ space.T, gamma)[0]
    if not np.allclose(weights @ space.T @ target, gamma):
        raise InputError("The null values contradict each other, given the contrast's rows.")
    return space, target, float(weights[0] @ space[0])


def _ratio_statistic(chi2: Array, rank: int, departure: Array, maps: dict[str, Array]) -> Statistic:
    if rank > 1:
        return Statistic("chi2", chi2, rank=rank, maps=maps)
    return Statistic(
        "z", np.where(departure < 0, -1, 1) * np.sqrt(chi2), maps={"chi2": chi2, **maps}
    )


class _RatioTest(SumsReader):
    def __init__(
        self,
        n_voxels: int,
        n_regressors: int,
        *,
        null_value: ArrayLike = (),
        threads: int | None = None,
    ) -> None:
        super().__init__(RunningSums(n_voxels, n_regressors, threads=threads))
        self._null_value = np.atleast_1d(np.asarray(null_value, float))


class Magnitude(_RatioTest):
    """Rowe's magnitude-only likelihood ratio test (Eq. 8), the twin of `Complex`.

    Run it beside `Complex` to see what the phase adds. It takes the noise to be white.

    Parameters
    ----------
    n_voxels : int
        Values in a frame, which is a flat array.
    n_regressors : int
        Values in a row of the design.
    null_value : float or array_like
        gamma in the null hypothesis C beta = gamma: one number, or one per row. Default: zero.
    threads : int, optional
        Default: the usable cores, up to eight. Results do not depend on it.
    """

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Add one frame, or several consecutive ones, to the fit.

        Parameters
        ----------
        frames : array_like, shape (m, n_voxels) or (n_voxels,)
            Magnitudes, or complex values of which the magnitude is taken.
        rows : array_like, shape (m, n_regressors) or (n_regressors,)
            The design's row for each frame, as `Design.rows` gives them.
        """
        self._sums.update(np.abs(frames) if np.iscomplexobj(frames) else frames, rows)

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Test a contrast against `null_value` in every voxel, by the likelihood ratio lambda.

        Parameters
        ----------
        contrast : array_like, shape (n_regressors,) or (rows, n_regressors)
            A weight for each regressor. Several rows are tested together.

        Returns
        -------
        Statistic or None
            For one row, the signed root z of the map ``chi2`` = -2 log(lambda), with ``effect`` and
            ``variance``; for several, chi-squared itself. Both have the noise's variance ``noise``,
            and ``nullnoise`` under the null hypothesis. None until the contrast can be estimated.
        """
        sums = self._sums
        constraint = _constraint(sums, contrast, self._null_value)
        if constraint is None:
            return None
        space, target, scale = constraint
        fit, residual = sums.project(space), sums.field(sums.n_regressors)
        excess = np.square(fit - target[:, None]).sum(axis=0)
        chi2 = sums.n_frames * np.log1p(submodels.ratio(excess, residual))
        maps = {"noise": residual / sums.n_frames, "nullnoise": (residual + excess) / sums.n_frames}
        if len(space) == 1:
            maps |= {"effect": scale * fit[0], "variance": scale**2 * maps["noise"]}
        return _ratio_statistic(chi2, len(space), fit[0] - target[0], maps)


class Complex(_RatioTest):
    """Rowe's model: a linear model for the magnitude, at a phase that is constant in each voxel.

    It needs the phase as well as the magnitude, and gains over `Magnitude` where the signal is weak
    beside the noise. It takes the noise to be white.

    Parameters
    ----------
    n_voxels : int
        Values in a frame, which is a flat array.
    n_regressors : int
        Values in a row of the design.
    null_value : float or array_like
        gamma in the null hypothesis C beta = gamma: one number, or one per row. Default: zero.
    threads : int, optional
        Default: the usable cores, up to eight. Results do not depend on it.
    """

    @cached_property
    def _imaginary(self) -> RunningSums:
        return RunningSums(self._sums.n_voxels, self._sums.n_regressors, threads=self._sums.threads)

    @cached_property
    def _level(self) -> RunningSums:
        """Q'1, for the sign of the baseline."""
        return RunningSums(1, self._sums.n_regressors, threads=1)

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Add one complex frame, or several consecutive ones, to the fit.

        Parameters
        ----------
        frames : array_like of complex, shape (m, n_voxels) or (n_voxels,)
            ``magnitude * np.exp(1j * phase)``, with the phase in radians. Real frames are refused.
        rows : array_like, shape (m, n_regressors) or (n_regressors,)
            The design's row for each frame, as `Design.rows` gives them.
        """
        data = np.atleast_2d(frames)
        if not np.iscomplexobj(data):
            raise InputError("The complex method needs complex frames, and these have no phase.")
        self._sums.update(data.real, rows)
        self._imaginary.update(data.imag, rows)
        self._level.update(np.ones((len(data), 1)), rows)

    def state(self) -> dict[str, Array]:
        """Copy the fit, so that `restore` can return to it later or in another process.

        Returns
        -------
        dict of str to ndarray
            Plain arrays, such as `numpy.savez` stores.
        """
        others = nest("imaginary", self._imaginary.state()) | nest("level", self._level.state())
        return super().state() | others

    def restore(self, state: Mapping[str, Array]) -> None:
        """Replace the fit with a saved one.

        Parameters
        ----------
        state : mapping of str to ndarray
            What `state` returned, on an estimator that was made with the same arguments.

        Raises
        ------
        InputError
            If it comes from another method, or its arrays have other sizes.
        """
        super().restore(state)
        self._imaginary.restore(unnest("imaginary", state))
        self._level.restore(unnest("level", state))

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Test a contrast against `null_value` in every voxel, by the likelihood ratio lambda.

        Parameters
        ----------
        contrast : array_like, shape (n_regressors,) or (rows, n_regressors)
            A weight for each regressor. Several rows are tested together.

        Returns
        -------
        Statistic or None
            For one row, the signed root z of the map ``chi2`` = -2 log(lambda), with ``effect`` and
            ``variance``; for several, chi-squared itself. Both have ``phase`` in radians and the
            variance ``noise``, and the same under the null hypothesis as ``nullphase`` and
            ``nullnoise``. None until the contrast can be estimated.
        """
        sums = self._sums
        constraint = _constraint(sums, contrast, self._null_value)
        if constraint is None:
            return None
        space, target, scale = constraint
        level = np.ascontiguousarray(self._level.project(np.eye(sums.n_regressors)).T)
        out = sums.blank(8)
        sums.run(likelihood_ratio, self._imaginary.voxels, space, target, level, sums.n_frames, out)
        chi2, departure, cos, sin, noise, cos0, sin0, noise0 = out[:, : sums.n_voxels]
        maps = {"phase": np.arctan2(sin, cos), "noise": noise}
        maps |= {"nullphase": np.arctan2(sin0, cos0), "nullnoise": noise0}
        if len(space) == 1:
            maps |= {"effect": scale * (departure + target[0]), "variance": scale**2 * noise}
        return _ratio_statistic(chi2, len(space), departure, maps)

    def coefficients(self, contrast: ArrayLike) -> tuple[Array, Array] | None:
        """Estimate every regressor's coefficient, without and with the null hypothesis.

        Parameters
        ----------
        contrast : array_like, shape (n_regressors,) or (rows, n_regressors)
            C in the null hypothesis C beta = gamma.

        Returns
        -------
        tuple of two ndarray, or None
            The free and the constrained beta (Rowe's Eqs. 10 and 11), each of the shape
            (n_regressors, n_voxels). None until the contrast can be estimated.
        """
        sums, statistic = self._sums, self.test(contrast)
        constraint = _constraint(sums, contrast, self._null_value)
        if statistic is None or constraint is None:
            return None
        space, target, _ = constraint
        unit = np.eye(sums.n_regressors)
        both = sums.project(unit) + 1j * self._imaginary.project(unit)
        free, bound = (
            (both * np.exp(-1j * statistic.maps[k])).real for k in ("phase", "nullphase")
        )
        bound -= space.T @ (space @ bound - target[:, None])
        return sums.solve(unit) @ free, sums.solve(unit) @ bound
