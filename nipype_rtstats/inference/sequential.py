"""Tests that stay valid however often the map is looked at.

The e-value is the likelihood ratio of a normal prior on effect / sigma against no effect. In white
noise it is a martingale under the null hypothesis, so it ever reaches 1 / alpha with a probability
of at most alpha (Ville's inequality). `scale` is that prior's standard deviation.
"""

import numpy as np

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Statistic

_CORRECTIONS = ("none", "bonferroni", "fdr")


def _spread(statistic: Statistic, scale: float) -> Array:
    if statistic.information is None:
        raise InputError("An e-value needs a one-row contrast of OLS or AR, without forgetting.")
    return 1 + scale**2 * np.asarray(statistic.information)


def log_e_value(statistic: Statistic, scale: float = 1.0) -> Array:
    """Return the natural log of each voxel's e-value."""
    spread, dof = _spread(statistic, scale), statistic.dof
    ratio = statistic.value**2 / dof
    twice = (dof + 1) * np.log((1 + ratio) / (1 + ratio / spread)) - np.log(spread)
    return 0.5 * statistic._tempering * twice


def critical_t(statistic: Statistic, level: float, scale: float = 1.0) -> Array:
    """Return the size of t at which the e-value is 1 / level; infinite while none is enough."""
    spread, dof = _spread(statistic, scale), statistic.dof
    needed = (spread / level ** (2 / statistic._tempering)) ** (1 / (dof + 1))
    with np.errstate(divide="ignore"):
        return np.sqrt(dof * (needed - 1) / np.maximum(1 - needed / spread, 0.0))


def confidence_sequence(
    statistic: Statistic, level: float, scale: float = 1.0
) -> tuple[Array, Array]:
    """Return bounds that hold the effect after every frame at once, but for a chance of `level`."""
    error = np.sqrt(statistic.maps["variance"])
    margin = critical_t(statistic, level, scale) * np.where(error > 0, error, np.inf)
    return statistic.maps["effect"] - margin, statistic.maps["effect"] + margin


class AnytimeTest:
    """Declares voxels active as the frames come.

    Parameters
    ----------
    level
        The error rate over all looks together.
    correction
        ``none`` controls it in each voxel, and ``bonferroni`` in the whole map; a voxel stays
        declared. ``fdr`` is e-BH (Wang and Ramdas 2022), which holds at whichever frame the run
        stops; a voxel can drop out again.
    scale
        The effect, in standard deviations of the noise, that the test is most sensitive to.

    Attributes
    ----------
    log_e
        The log e-values at the last look.
    declared
        The frame at which each voxel was first declared, or -1.
    voxel_level
        The reciprocal of the e-value that a voxel had to reach at the last look.
    """

    def __init__(
        self,
        n_voxels: int,
        level: float = 0.001,
        correction: str = "none",
        *,
        scale: float = 1.0,
        two_sided: bool = True,
    ) -> None:
        if correction not in _CORRECTIONS or not 0 < level < 1 or not scale > 0:
            raise InputError(
                f"Give a level between 0 and 1, a positive scale, and a correction from "
                f"{listing(_CORRECTIONS)}."
            )
        self._level, self._correction = level, correction
        self._scale, self._two_sided = scale, two_sided
        self.voxel_level = level if correction == "none" else level / n_voxels
        self.log_e, self.declared = np.zeros(n_voxels), np.full(n_voxels, -1, np.int32)

    def look(self, statistic: Statistic, frame: int, usable: Array | bool = True) -> Array:
        """Take the statistic after `frame`; return which voxels are active. The arrays are new."""
        self.log_e = log_e_value(statistic, self._scale)
        counts = usable & (self._two_sided | (statistic.value > 0))
        evidence = np.where(counts, self.log_e, -np.inf)
        if self._correction == "fdr":
            share, passing = self._level / len(evidence), evidence
            while len(passing) and (passing < (bound := -np.log(share * len(passing)))).any():
                passing = passing[passing >= bound]
            self.voxel_level = share * max(len(passing), 1)
        now = evidence >= -np.log(self.voxel_level)
        self.declared = np.where(now & (self.declared < 0), np.int32(frame), self.declared)
        return now if self._correction == "fdr" else (self.declared >= 0) & usable
