"""Weighing each frame by its noise, from the past alone (after Diedrichsen and Shadmehr 2005).

A frame's noise is judged by its change from earlier frames, and not by its residual. A residual
holds the slow noise that makes false positives, so weights that came from it would tend to keep the
frames that agree with the design.
"""

import numpy as np

from nipype_rtstats._types import Array

_MOST_VOXELS = 2000
_HISTORY = 50  # frames behind the usual change
_LEAST_HISTORY = 3
_ORDINARY = 1.5  # times the usual squared change, up to which a frame has its full weight
_PRIOR_FRAMES = 8.0  # with which all voxels' variance steadies that of each


class FrameWeigher:
    """Gives each frame a weight of at most 1, from evenly spaced voxels."""

    def __init__(self, n_voxels: int) -> None:
        self.chosen = np.linspace(0, n_voxels - 1, min(n_voxels, _MOST_VOXELS)).round().astype(int)
        self._earlier = np.zeros((2, len(self.chosen)))  # the last frame, and the last ordinary one
        self._squares = np.zeros(len(self.chosen))
        self._history = np.zeros(_HISTORY)
        self._counts = np.zeros(2, np.int64)  # frames, and the changes of ordinary ones

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that change, themselves."""
        return {
            "earlier": self._earlier,
            "squares": self._squares,
            "history": self._history,
            "counts": self._counts,
        }

    def weigh(self, values: Array) -> float:
        """Take the next frame's values at the `chosen` voxels."""
        self._counts[0] += 1
        if self._counts[0] == 1:
            self._earlier[:] = values
            return 1.0
        # After a spike the frame resembles the last ordinary one; after a lasting shift, the last.
        changes = np.square(values - self._earlier)
        typical = self._typical_squares()
        sizes = (changes / typical).mean(axis=1)
        excess = self._excess(float(changes[sizes.argmin()].mean()), float(sizes.min()))
        self._earlier[0] = values
        if excess > _ORDINARY:
            return 1 / (1 + 2 * (excess - _ORDINARY))  # a change holds the noise of two frames
        self._earlier[1] = values
        self._squares += changes[sizes.argmin()]
        self._counts[1] += 1
        return 1.0

    def _typical_squares(self) -> Array:
        overall = self._squares.mean() / max(self._counts[1], 1) or 1.0
        return (self._squares + _PRIOR_FRAMES * overall) / (self._counts[1] + _PRIOR_FRAMES)

    def _excess(self, plain: float, standardised: float) -> float:
        """Compare a frame's change with the usual one.

        Either measure can mislead by itself: the standardised one once the noise has changed for
        good, and the plain one where a few voxels vary far more than the rest.
        """
        known = self._history[: self._counts[0] - 2]
        usual = float(np.median(known)) if len(known) >= _LEAST_HISTORY else 0.0
        self._history[(self._counts[0] - 2) % _HISTORY] = plain
        return min(plain / usual, standardised) if usual > 0 else 1.0
