"""Running sums in which each frame counts for less than the next."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.estimators.running.lags import no_lags
from nipype_rtstats.estimators.running.sums import RunningSums, check_block
from nipype_rtstats.estimators.state import restore_arrays
from nipype_rtstats.kernels import rotations

# Scaling by a power of two rounds nothing.
_RESCALE = 2.0**32
_FORGOTTEN = 1e-3


class ForgettingSums(RunningSums):
    """Weighted least squares with the weight D = `forgetting` ** age.

    New frames are scaled up, so that the old sums need not be scaled down at every frame.

    Attributes
    ----------
    weighted : (K + 2, p, p)
        Q'DQ, then Q'D^(1/2) T D^(1/2)Q for each lag matrix, then Q'D^2Q.
    totals
        The sum of the weights, of their squares, and of those at the ends of stretches that have
        ended; the next frame's scale; and the last frame's weight.
    """

    def __init__(
        self,
        n_voxels: int,
        n_regressors: int,
        forgetting: float,
        lags: Callable[[int], Array] = no_lags,
        threads: int | None = None,
    ) -> None:
        if not 0.5 <= forgetting <= 1:
            raise InputError(f"The forgetting factor must be from 0.5 to 1, not {forgetting:g}.")
        super().__init__(n_voxels, n_regressors, lags, threads)
        self._growth = forgetting**-0.5
        self.weighted = np.zeros((len(self.forms) + 2, n_regressors, n_regressors))
        self.totals = np.array([0.0, 0.0, 0.0, 1.0, 0.0])

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Absorb consecutive frames."""
        for frame, row in zip(
            *check_block(frames, rows, self.n_voxels, self.n_regressors), strict=True
        ):
            while self.totals[3] > _RESCALE:
                self._shrink()
            scale, span = self.totals[3], self.n_lags + 1
            scales = scale / self._growth ** np.arange(span)
            changes = np.zeros((1, len(self.weighted), span, span))
            changes[0, 0, 0, 0], changes[0, -1, 0, 0] = scale**2, scale**4
            changes[0, 1:-1] = self.changes(1)[0] * np.outer(scales, scales)
            starts, recent = self.counts[2] == 0, self.recent.copy()
            turns = self.absorb(scale * frame[None].astype(float), scale * row[None])
            spare = np.empty((*changes.shape[:3], len(row) + 1)), np.empty((1, self.n_lags))
            rotations.fold_forms(turns, changes, recent, self.weighted, *spare)
            self.totals[:3] += scale**2, scale**4, starts * (scale**2 + self.totals[4])
            self.totals[3:] = scale * self._growth, scale**2

    def skip(self, count: int = 1) -> None:
        """Break the series. The frames that are left out age the earlier ones."""
        super().skip(count)
        self.totals[3] *= min(self._growth ** min(count, 200), _RESCALE)

    def _shrink(self) -> None:
        p = self.n_regressors
        squares = [p, *(p + self.n_lags + (k + 1) * (p + 1) for k in range(len(self.forms)))]
        self.voxels[...] /= _RESCALE
        self.voxels[:, squares] /= _RESCALE
        self.factor /= _RESCALE
        self.energy /= _RESCALE**2
        self.weighted /= _RESCALE**2
        self.weighted[-1] /= _RESCALE**2
        self.totals /= _RESCALE ** np.array([2.0, 4.0, 2.0, 1.0, 2.0])
        # A regressor that has been silent for this long is forgotten, but must not underflow.
        for column in np.flatnonzero((self.energy < 1e-200) & (self.energy > 0)):
            self.factor[:, column] *= 1e50
            self.energy[column] *= 1e100

    def test_weights(self, contrast: ArrayLike) -> Array | None:
        """Also return None for a contrast whose frames have all but lost their weight."""
        weights = super().test_weights(contrast)
        if weights is None:
            return None
        unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        least = np.linalg.eigvalsh(unit @ self.weighted[0] @ unit.T)[0]
        return weights if least > _FORGOTTEN * self.totals[4] else None

    @property
    def residual_weight(self) -> float:
        """What the weighted residual sum of squares is expected to be, in unit white noise."""
        return float(self.totals[0] - np.trace(self.weighted[0]))

    @property
    def effective_dof(self) -> float:
        """Satterthwaite's degrees of freedom of that sum; zero while there is no residual."""
        spread = self.totals[1] - 2 * np.trace(self.weighted[-1]) + np.sum(self.weighted[0] ** 2)
        return (
            float(min(self.residual_weight**2 / spread, self.dof))
            if self.dof and spread > 0
            else 0.0
        )

    def state(self) -> dict[str, Array]:
        """Copy everything that `restore` needs."""
        return super().state() | {"weighted": self.weighted.copy(), "totals": self.totals.copy()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        restore_arrays({"weighted": self.weighted, "totals": self.totals}, state)
        super().restore(state)
