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

    Parameters
    ----------
    n_voxels, n_regressors, null_value, threads
        As for `Complex`.
    """

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Absorb magnitudes, or complex frames of which the magnitude is taken."""
        self._sums.update(np.abs(frames) if np.iscomplexobj(frames) else frames, rows)

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Return what `Complex.test` does, without the phases."""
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

    Parameters
    ----------
    n_voxels, n_regressors, threads
        As for `OLS`.
    null_value
        gamma in the null hypothesis C beta = gamma: one number, or one per row. Default: zero.
    """

    @cached_property
    def _imaginary(self) -> RunningSums:
        return RunningSums(self._sums.n_voxels, self._sums.n_regressors, threads=self._sums.threads)

    @cached_property
    def _level(self) -> RunningSums:
        """Q'1, for the sign of the baseline."""
        return RunningSums(1, self._sums.n_regressors, threads=1)

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Absorb complex frames (m, voxels) with their design rows (m, p), or one of each."""
        data = np.atleast_2d(frames)
        if not np.iscomplexobj(data):
            raise InputError("The complex method needs complex frames, and these have no phase.")
        self._sums.update(data.real, rows)
        self._imaginary.update(data.imag, rows)
        self._level.update(np.ones((len(data), 1)), rows)

    def state(self) -> dict[str, Array]:
        """Copy the fit into plain arrays, such as `numpy.savez` stores."""
        others = nest("imaginary", self._imaginary.state()) | nest("level", self._level.state())
        return super().state() | others

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a `state` of an estimator that was made with the same arguments."""
        super().restore(state)
        self._imaginary.restore(unnest("imaginary", state))
        self._level.restore(unnest("level", state))

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Return the signed root z of ``chi2`` = -2 log(lambda); for several rows, chi2 itself.

        The maps hold ``phase`` and the variance ``noise``, the same under the null hypothesis as
        ``nullphase`` and ``nullnoise``, and for one row ``effect`` and ``variance``.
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
        """Return beta (p, voxels) without and with the constraint (Eqs. 10 and 11)."""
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
