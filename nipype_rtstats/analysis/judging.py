"""From a statistic to a thresholded map."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.maps import ContrastMap, Layout
from nipype_rtstats.analysis.methods import SEQUENTIAL_METHODS, WHITE_NOISE_METHODS
from nipype_rtstats.analysis.options import flag
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.inference import Threshold, correlation_to_t
from nipype_rtstats.inference.sequential import AnytimeTest, confidence_sequence, critical_t
from nipype_rtstats.io.run import Grid
from nipype_rtstats.preprocess.smoothing import Smoother

# The thresholds that only some methods can use.
_METHODS = {
    "rho": ("correlation", "ols", "ttest", "subspace"),
    "anytime": SEQUENTIAL_METHODS,
    "anytime-bonferroni": SEQUENTIAL_METHODS,
    "anytime-fdr": SEQUENTIAL_METHODS,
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
    conflicts: tuple[str, ...] = ()
    if threshold.kind.startswith("anytime") or settings.stop_on:
        conflicts = ("window", "forgetting", "stop_band")
    if threshold.kind in _METHODS and not threshold.kind.startswith("anytime"):
        conflicts += ("slice_timing", "aic", "noise_sd", "null_value")
        conflicts += ("window", "forgetting") * (threshold.kind != "rho")
    for name in filter(settings.is_set, conflicts):
        user = "--stop-on" if settings.stop_on else f"A threshold of the kind {threshold.kind}"
        raise InputError(f"{user} does not go with {flag(name)}. Leave one out.")
    return threshold


class Judge:
    """Applies the settings' threshold.

    Attributes
    ----------
    cutoffs
        Thresholds on z that were found elsewhere, by contrast name.
    sequential
        Whether the threshold has a memory, and so must see every frame once.
    """

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self.threshold, self._one_sided = chosen_threshold(settings), settings.one_sided
        self.cutoffs: dict[str, float] = {}
        self.sequential, self._scale = (
            self.threshold.kind.startswith("anytime"),
            settings.anytime_scale,
        )
        self._declared: dict[str, Array] = {}
        fwhm = settings.z_fwhm
        self._smooth = Smoother(grid.shape, grid.voxel_size, fwhm) if fwhm else None

    def two_sided(self, statistic: Statistic) -> bool:
        """Tell whether negative z counts."""
        return statistic.signed and not self._one_sided

    def __call__(self, name: str, statistic: Statistic, layout: Layout, volume: int) -> ContrastMap:
        """Threshold the statistic of the contrast `name` after `volume`."""
        if self.sequential:
            return self._anytime(name, statistic, layout, volume)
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

    def _anytime(self, name: str, statistic: Statistic, layout: Layout, volume: int) -> ContrastMap:
        correction = self.threshold.kind.partition("-")[2] or "none"
        scale, two_sided = self._scale, self.two_sided(statistic)
        test = AnytimeTest(
            len(layout.index), self.threshold.level, correction, scale=scale, two_sided=two_sided
        )
        test.declared = self._declared.get(name, test.declared)
        active = test.look(statistic, volume, layout.usable)
        self._declared[name] = test.declared

        def typical(values: Array | float | None) -> float:
            assert values is not None
            return float(np.median(np.ravel(values)[:: 1 + np.size(values) // 500]))

        usual = replace(
            statistic, dof=typical(statistic.dof), information=typical(statistic.information)
        )
        t = critical_t(usual, test.voxel_level, scale)
        cutoff = float(replace(usual, value=t[None]).z[0]) if np.isfinite(t) else np.inf
        more = {
            "loge": lambda: test.log_e,
            "declared": lambda: np.maximum(test.declared, 0),
            "lower": lambda: confidence_sequence(statistic, test.voxel_level, scale)[0],
            "upper": lambda: confidence_sequence(statistic, test.voxel_level, scale)[1],
        }
        return ContrastMap(cutoff, two_sided, statistic, active, layout, more)

    def state(self, labels: Mapping[str, str]) -> dict[str, Array]:
        """Return the threshold's memory, by the contrasts' labels."""
        return {labels[name]: declared for name, declared in self._declared.items()}

    def restore(self, state: Mapping[str, Array], labels: Mapping[str, str]) -> None:
        """Return to a saved state."""
        self._declared = {name: state[label] for name, label in labels.items() if label in state}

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
