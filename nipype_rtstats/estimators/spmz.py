"""SPM{z}: correlation scaled by its effective degrees of freedom."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.estimators import temporal
from nipype_rtstats.estimators.base import SumsReader
from nipype_rtstats.estimators.running import submodels
from nipype_rtstats.estimators.running.lags import squared_differences
from nipype_rtstats.estimators.running.sums import RunningSums, check_block
from nipype_rtstats.estimators.state import nest, restore_arrays, unnest
from nipype_rtstats.estimators.statistic import Statistic
from nipype_rtstats.kernels.smoothing import FWHM_PER_SIGMA, gaussian_taps
from nipype_rtstats.kernels.sums import NOISE_FLOOR

_LAGS = 64  # the widest kernel's autocorrelation has died away by then
_LONGEST_PERIOD = 400


class SPMZ(SumsReader):
    """SPM{z}: correlation with a periodic task, in temporally smooth noise (Friston et al. 1994).

    Smoothness and degrees of freedom follow the frames as they come. A second set of sums fits one
    mean per phase of the cycle. What those leave over has the same sums of squares as the
    differences between all pairs of cycles.

    Parameters
    ----------
    n_voxels : int
        Values in a frame, which is a flat array.
    n_regressors : int
        Values in a row of the design.
    period : float
        Frames in a cycle of the task, from 2 to 400.
    voxelwise : bool
        Use each voxel's own smoothness, and not that of all voxels together.
    temporal_fwhm : float
        Smooth frames and rows in time with a Gaussian of this FWHM, in frames.
    threads : int, optional
        Default: the usable cores, up to eight. Results do not depend on it.
    """

    def __init__(
        self,
        n_voxels: int,
        n_regressors: int,
        *,
        period: float,
        voxelwise: bool = False,
        temporal_fwhm: float = 0.0,
        threads: int | None = None,
    ) -> None:
        if not 2 <= period <= _LONGEST_PERIOD:
            raise InputError(
                f"spmz needs a period of 2 to {_LONGEST_PERIOD} frames, not {period:g}."
            )
        p, phases = n_regressors, math.ceil(period)
        super().__init__(RunningSums(n_voxels, p, threads=threads))
        self._cycles = RunningSums(n_voxels, phases, squared_differences, threads)
        self._p, self._period, self._voxelwise = p, period, voxelwise
        taps = gaussian_taps(temporal_fwhm / FWHM_PER_SIGMA)
        self._smoother = temporal.TemporalSmoother(taps, n_voxels + p)
        self._counts = np.zeros(2, np.int64)  # frames given, and frames since the first one
        self._earlier, self._products = np.zeros((_LAGS, p)), np.zeros((_LAGS, p, p))

    @property
    def n_frames(self) -> int:
        """How many frames `update` has taken. Skipped frames do not count."""
        return int(self._counts[0])

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Add one frame, or several consecutive ones, to the fit.

        Parameters
        ----------
        frames : array_like, shape (m, n_voxels) or (n_voxels,)
            The voxels' intensities, oldest frame first.
        rows : array_like, shape (m, n_regressors) or (n_regressors,)
            The design's row for each frame, as `Design.rows` gives them.
        """
        for frame, given in zip(
            *check_block(frames, rows, self._sums.n_voxels, self._p), strict=True
        ):
            phase = int(self._counts[1] % self._period)
            self._counts += 1
            if phase == 0:
                self._cycles.skip()  # pairs of cycles are compared within a cycle only
            smoothed = self._smoother.push(np.concatenate([frame, given]))
            if smoothed is not None:
                values, row = smoothed[: -self._p], smoothed[-self._p :]
                self._sums.update(values, row)
                self._cycles.update(values, np.arange(self._cycles.n_regressors) == phase)
                self._products += self._earlier[:, :, None] * row
                self._earlier[...] = np.vstack([row, self._earlier[:-1]])

    def skip(self, count: int = 1) -> None:
        """Mark a gap, so that the frames on either side are not taken for neighbours in time.

        Parameters
        ----------
        count : int
            How many frames are missing or censored before the next one.
        """
        self._cycles.skip()
        self._counts[1] += count
        self._smoother.filled[...] = self._earlier[...] = 0

    def _own(self) -> dict[str, Array]:
        held = {"window": self._smoother.window, "filled": self._smoother.filled}
        return held | {
            "position": self._counts,
            "earlier": self._earlier,
            "products": self._products,
        }

    def state(self) -> dict[str, Array]:
        """Copy the fit, so that `restore` can return to it later or in another process.

        Returns
        -------
        dict of str to ndarray
            Plain arrays, such as `numpy.savez` stores.
        """
        own = {name: array.copy() for name, array in self._own().items()}
        return super().state() | nest("cycles", self._cycles.state()) | own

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
        self._cycles.restore(unnest("cycles", state))
        restore_arrays(self._own(), state)

    def smoothness(self) -> tuple[float, Array] | None:
        """Estimate sigma_t, the width of the Gaussian that would make white noise this smooth.

        Returns
        -------
        tuple of (float, ndarray), or None
            sigma_t in frames, over all voxels and for each. None before two whole cycles.
        """
        sums, p = self._cycles, self._cycles.n_regressors
        expected = 2.0 * (sums.n_frames - 1 - sums.gaps) - np.trace(sums.forms[0])
        if self._counts[1] < 2 * self._period - 1e-6 or sums.dof < 1 or expected < 0.5:
            return None
        residual, differences = sums.field(p), sums.field(2 * p + 2)
        noisy = residual > 100 * NOISE_FLOOR * p * sums.field(0) ** 2  # not constant
        r1 = np.where(noisy, 1 - submodels.ratio(differences, residual) * sums.dof / expected, 0.0)
        # With few cycles the plain mean of these ratios is biased, and the geometric one is not.
        pooled = 1 - np.exp(np.log1p(-r1[noisy]).mean()) if noisy.any() else 0.0
        return float(temporal.kernel_width(pooled)), temporal.kernel_width(r1)

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Correlate every voxel with a reference, and scale by the effective degrees of freedom.

        Parameters
        ----------
        contrast : array_like, shape (n_regressors,)
            A weight for each regressor. Several rows are refused: `Subspace` tests those.

        Returns
        -------
        Statistic or None
            z = rho sqrt(dof) (Eq. 9), with the maps ``rho``, ``effect``, ``variance`` and
            ``smoothness``. None before two whole cycles, or until the contrast can be estimated.
        """
        sums, p = self._sums, self._p
        matrix = sums.checked(contrast)
        if len(matrix) > 1:
            raise InputError("spmz takes a contrast of one row. For several, use 'subspace'.")
        weights, smoothness = sums.weights(matrix), self.smoothness()
        if weights is None or smoothness is None:
            return None
        pooled, each = smoothness
        length = np.linalg.norm(weights)
        along = sums.project(weights / length)[0]
        total = along**2 + sums.field(p)
        rho = submodels.ratio(along, np.sqrt(total))

        reference = sums.solve(np.eye(p)) @ (weights[0] / length)  # as a mix of the regressors
        autocorrelation = self._products @ reference @ reference
        dof: Array | float
        if self._voxelwise:
            widths = np.linspace(0.0, 10.0, 1001)
            dof = np.interp(
                each, widths, temporal.gaussian_dof(sums.n_frames, autocorrelation, widths)
            )
        else:
            dof = float(temporal.gaussian_dof(sums.n_frames, autocorrelation, pooled))
        maps = {"rho": rho, "smoothness": each, "effect": along * length}
        maps["variance"] = total * length**2 / dof
        details = {"temporal_smoothness": pooled}
        return Statistic("z", rho * np.sqrt(dof), dof, maps=maps, details=details)
