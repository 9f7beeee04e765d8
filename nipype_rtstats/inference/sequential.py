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
    """Measure the evidence against no effect, in a way that allows a look after every frame.

    In a voxel without an effect, the chance that the e-value ever reaches 1 / alpha is at most
    alpha. `AnytimeTest` turns it into decisions.

    Parameters
    ----------
    statistic : Statistic
        The test of a one-row contrast by `OLS` or `AR`, without forgetting.
    scale : float
        The effect, in standard deviations of the noise, that the test is most sensitive to.

    Returns
    -------
    ndarray, shape (n_voxels,)
        The natural log of each voxel's e-value.
    """
    spread, dof = _spread(statistic, scale), statistic.dof
    ratio = statistic.value**2 / dof
    twice = (dof + 1) * np.log((1 + ratio) / (1 + ratio / spread)) - np.log(spread)
    return 0.5 * statistic._tempering * twice


def critical_t(statistic: Statistic, level: float, scale: float = 1.0) -> Array:
    """Return the size of t at which the e-value is 1 / level; infinite while none is enough."""
    spread, dof = _spread(statistic, scale), statistic.dof
    log_needed = (np.log(spread) - 2 * np.log(level) / statistic._tempering) / (dof + 1)
    needed = np.exp(np.minimum(log_needed, np.log(spread) + 1))  # beyond the spread, none is enough
    with np.errstate(divide="ignore"):
        return np.sqrt(dof * (needed - 1) / np.maximum(1 - needed / spread, 0.0))


def confidence_sequence(
    statistic: Statistic, level: float, scale: float = 1.0
) -> tuple[Array, Array]:
    """Bound each voxel's effect by intervals that hold after every frame at once.

    Parameters
    ----------
    statistic : Statistic
        The test of a one-row contrast by `OLS` or `AR`, without forgetting.
    level : float
        The chance that a voxel's interval ever misses its effect: 0.05 for 95% coverage.
    scale : float
        The effect, in standard deviations of the noise, that the bounds are tuned to detect.

    Returns
    -------
    lower, upper : ndarray, shape (n_voxels,)
        In the units of the effect. They are infinite while there are too few frames.
    """
    error = np.sqrt(statistic.maps["variance"])
    margin = critical_t(statistic, level, scale) * np.where(error > 0, error, np.inf)
    return statistic.maps["effect"] - margin, statistic.maps["effect"] + margin


class AnytimeTest:
    """Declares voxels active as the frames come, at an error rate that holds over all looks.

    An ordinary threshold that is applied after every frame finds more false positives than its
    level says. With this one, a map can be watched and the scan stopped at any time.

    Parameters
    ----------
    n_voxels
        The number of voxels in each statistic.
    level
        The error rate over all looks together.
    correction
        ``none`` controls it in each voxel, and ``bonferroni`` in the whole map; a voxel stays
        declared. ``fdr`` is e-BH (Wang and Ramdas 2022), which holds at whichever frame the run
        stops; a voxel can drop out again.
    scale
        The effect, in standard deviations of the noise, that the test is most sensitive to.
    two_sided
        Whether negative effects count too.

    Attributes
    ----------
    log_e
        The log e-values at the last look.
    declared
        The frame at which each voxel was first declared, or -1.
    voxel_level
        The reciprocal of the e-value that a voxel had to reach at the last look.

    Examples
    --------
    >>> from nipype_rtstats.estimators import OLS
    >>> model, test = OLS(n_voxels=2, n_regressors=1), AnytimeTest(n_voxels=2)
    >>> for number, frame in enumerate(np.random.default_rng(0).normal([2, 0], 1, (30, 2))):
    ...     model.update(frame, [1])
    ...     if statistic := model.test([1]):
    ...         active = test.look(statistic, number)
    >>> active
    array([ True, False])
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
        """Weigh the evidence after one more frame.

        `log_e` and `declared` become new arrays, so those of earlier looks can be kept.

        Parameters
        ----------
        statistic : Statistic
            The test of a one-row contrast by `OLS` or `AR`, without forgetting.
        frame : int
            The frame's number, which `declared` records for voxels that pass for the first time.
        usable : ndarray of bool, or bool
            The voxels that may be active. Default: all.

        Returns
        -------
        ndarray of bool, shape (n_voxels,)
            The voxels that are active now.
        """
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
