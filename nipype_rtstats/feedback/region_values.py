"""The values that a neurofeedback display shows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.estimators.state import nest, restore_arrays, unnest

_LEAST_DOF = 5


class RegionValues(NamedTuple):
    """A region's feedback values in one frame, as found in `FrameResult.regions`.

    The runner's ``roi`` option gives the regions. A value that cannot be known yet is NaN.

    Attributes
    ----------
    mean
        The mean intensity, after realignment and smoothing.
    percent
        Its change in percent from the last stretch of baseline that has ended; during the first
        stretch, from that so far.
    activation
        The mean less its fitted drift and confounds, in standard deviations of its noise.
    """

    mean: float
    percent: float
    activation: float


class RegionMeter:
    """Follows the mean of each region. `task` marks the design's columns that are no nuisance."""

    def __init__(self, regions: Mapping[str, Array], task: Array) -> None:
        self._names, self._nuisance = list(regions), ~task
        self._voxels = np.concatenate(list(regions.values()))
        self._sizes = np.array([len(voxels) for voxels in regions.values()])
        self._fit = RunningSums(len(regions), len(task), threads=1)
        # The stretch of baseline that is under way, and the last one that has ended.
        self._totals, self._counts = np.zeros((2, len(regions))), np.zeros(2)

    def update(
        self, volume: Array, row: Array, baseline: bool, use: bool
    ) -> dict[str, RegionValues]:
        """Measure a flat volume. Without `use` it enters neither the baseline nor the fit."""
        means = (
            np.add.reduceat(volume[self._voxels], self._sizes.cumsum() - self._sizes) / self._sizes
        )
        if use:
            self._fit.update(means, row)
        if baseline and use:
            self._totals[0] += means
            self._counts[0] += 1
        elif not baseline and self._counts[0]:
            self._totals[1], self._counts[1] = self._totals[0], self._counts[0]
            self._totals[0] = self._counts[0] = 0
        stretch = int(self._counts[1] > 0)
        activation = np.full(len(means), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            percent = 100 * (means * self._counts[stretch] / self._totals[stretch] - 1)
            if self._fit.dof >= _LEAST_DOF:
                nuisance = self._fit.project(self._fit.solve((row * self._nuisance)[None]))[0]
                activation = (means - nuisance) / np.sqrt(self._fit.field(len(row)) / self._fit.dof)
        table = np.column_stack([means, percent, activation])
        table[~np.isfinite(table)] = np.nan
        return dict(zip(self._names, map(RegionValues._make, table.tolist()), strict=True))

    def state(self) -> dict[str, Array]:
        """Copy what `restore` needs."""
        own = {"totals": self._totals.copy(), "counts": self._counts.copy()}
        return own | nest("fit", self._fit.state())

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        restore_arrays({"totals": self._totals, "counts": self._counts}, state)
        self._fit.restore(unnest("fit", state))
