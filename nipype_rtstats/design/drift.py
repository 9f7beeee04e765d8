"""Regressors for slow drift."""

from dataclasses import dataclass

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array


@dataclass(frozen=True)
class Drift:
    """A constant, powers of time up to `order`, and `n_cosines` cosines over `n_frames`.

    Powers of the time since the first frame stay well conditioned at every length of the run,
    which polynomials made orthogonal over the whole run do not.
    """

    order: int
    first: int = 0
    n_cosines: int = 0
    n_frames: int = 1

    @classmethod
    def plan(
        cls, order: int, high_pass: float | None, tr: float, n_volumes: int | None, first: int
    ) -> "Drift":
        """Choose the cosines whose period is at least `high_pass` seconds."""
        if not 0 <= order <= 10:
            raise InputError(f"The drift order must be from 0 to 10, not {order}.")
        if high_pass is None:
            return cls(order, first)
        if n_volumes is None:
            raise InputError(
                "Cosine drift (high-pass) needs the length of the run. "
                "Give the number of volumes (--frames), or use polynomial drift."
            )
        if not high_pass > 4 * tr:
            raise InputError(
                f"A high-pass cut-off of {high_pass:g} s would remove most of the signal at a TR "
                f"of {tr:g} s. Give the cut-off as a period in seconds, such as 128."
            )
        n_frames = max(n_volumes - first, 1)
        return cls(order, first, int(2 * n_frames * tr / high_pass), n_frames)

    @property
    def names(self) -> list[str]:
        """Column names."""
        powers = [f"drift_{k}" for k in range(1, self.order + 1)]
        return ["constant", *powers, *(f"cosine_{k}" for k in range(1, self.n_cosines + 1))]

    def regressors(self, volumes: Array) -> Array:
        """Evaluate the columns. Their time counts from the volume `first`."""
        frames = volumes - self.first
        powers = (frames[:, None] / 100.0) ** np.arange(self.order + 1)
        angles = np.pi * (frames[:, None] + 0.5) / self.n_frames
        return np.hstack([powers, np.cos(angles * np.arange(1, self.n_cosines + 1))])
