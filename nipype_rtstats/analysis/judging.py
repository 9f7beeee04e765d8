"""From a statistic to a thresholded map."""

from dataclasses import replace

import numpy as np

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats.analysis.maps import ContrastMap, Layout
from nipype_rtstats.analysis.methods import WHITE_NOISE_METHODS
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.inference import Threshold, correlation_to_t
from nipype_rtstats.io.run import Grid
from nipype_rtstats.preprocess.smoothing import Smoother

# The thresholds that only some methods can use.
_METHODS = {
    "rho": ("correlation", "ols", "ttest", "subspace"),
    "permutation": WHITE_NOISE_METHODS,
    "permutation-fdr": WHITE_NOISE_METHODS,
}


def chosen_threshold(settings: Settings) -> Threshold:
    """Read the threshold option, and check it against the other options."""
    threshold = Threshold.parse(settings.threshold)
    if settings.method not in (methods := _METHODS.get(threshold.kind, (settings.method,))):
        raise InputError(
            f"A {threshold.kind} threshold goes with the methods {listing(methods)}, not with "
            f"{settings.method!r}. Choose another threshold."
        )
    odd = settings.slice_timing or settings.aic or settings.noise_sd or any(settings.null_value)
    if threshold.kind in _METHODS and odd:
        raise InputError(
            f"A {threshold.kind} threshold does not go with --slice-timing, --aic, --noise-sd or "
            "--null-value."
        )
    return threshold


class Judge:
    """Applies the settings' threshold.

    Attributes
    ----------
    cutoffs
        Thresholds on z that were found elsewhere, by contrast name.
    """

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self.threshold, self._one_sided = chosen_threshold(settings), settings.one_sided
        self.cutoffs: dict[str, float] = {}
        fwhm = settings.z_fwhm
        self._smooth = Smoother(grid.shape, grid.voxel_size, fwhm) if fwhm else None

    def two_sided(self, statistic: Statistic) -> bool:
        """Tell whether negative z counts."""
        return statistic.signed and not self._one_sided

    def __call__(self, name: str, statistic: Statistic, layout: Layout) -> ContrastMap:
        """Threshold the statistic of the contrast `name`."""
        if self._smooth:
            statistic = self._smoothed(statistic, layout, self._smooth)
        z, two_sided = statistic.z, self.two_sided(statistic)
        if name in self.cutoffs:
            cutoff = self.cutoffs[name]
        elif self.threshold.kind == "rho":
            assert isinstance(statistic.dof, int | float)
            t = correlation_to_t([self.threshold.level], statistic.dof)
            cutoff = replace(statistic, value=t if statistic.signed else t**2 / statistic.rank).z[0]
        elif self.threshold.kind == "rft":
            mask = layout.volume(1.0)
            cutoff = self.threshold.cutoff(layout.volume(z), two_sided=two_sided, mask=mask)
        else:
            cutoff = self.threshold.cutoff(layout.tested(z), two_sided=two_sided)
        active = ((np.abs(z) if two_sided else z) >= cutoff) & layout.usable
        return ContrastMap(float(cutoff), two_sided, statistic, active, layout)

    @staticmethod
    def _smoothed(statistic: Statistic, layout: Layout, smooth: Smoother) -> Statistic:
        """Average z over the mask's voxels alone, so that its edge is not pulled towards zero."""
        total, weight = (
            smooth(layout.volume(values).ravel(order="F").astype(float))[layout.index]
            for values in (statistic.z, 1.0)
        )
        variance = float(np.prod([taps @ taps for taps in smooth.taps]))
        details = {"null_variance_if_independent": variance}
        return replace(statistic, value=total / np.maximum(weight, 1e-12), details=details)
