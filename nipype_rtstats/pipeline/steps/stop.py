"""Deciding that a run has gathered enough evidence."""

from collections.abc import Collection, Mapping

import numpy as np

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats._types import Array
from nipype_rtstats.estimators.state import copy_arrays, nest, restore_arrays, unnest
from nipype_rtstats.inference import AnytimeTest
from nipype_rtstats.pipeline.setup import Head, Setup
from nipype_rtstats.pipeline.step import Step, WorkingFrame
from nipype_rtstats.settings.analysis import Settings


def read_rule(text: str) -> tuple[str | None, int]:
    """Read ``region:NAME`` or ``voxels:N`` as the region, if any, and the count to reach."""
    kind, _, value = (part.strip() for part in text.partition(":"))
    if kind == "region" and value:
        return value, 1
    if kind == "voxels" and value.isdecimal() and int(value) > 0:
        return None, int(value)
    raise InputError(f"--stop-on is {text!r}. Write region:NAME or voxels:N.")


def check_rule(
    settings: Settings, contrasts: Collection[str], regions: Collection[str], n_voxels: float
) -> tuple[str | None, int, str]:
    """Return the rule's region, count and contrast; refuse a rule that can never be met."""
    assert settings.stop_on
    region, count = read_rule(settings.stop_on)
    contrast = settings.stop_contrast or next(iter(contrasts), "")
    if contrast not in contrasts:
        raise InputError(
            f"--stop-on needs a contrast, and there is no {contrast!r}. "
            f"Choose from {listing(contrasts)}."
        )
    if region is not None and region not in regions:
        raise InputError(f"--stop-on names no region of --roi. Choose from {listing(regions)}.")
    if count > n_voxels:
        raise InputError(f"--stop-on asks for more than the mask's {n_voxels} voxels.")
    return region, count, contrast


class StoppingRule(Step):
    """Is met without any effect with a probability of at most the settings' level.

    A region's mean is one series with one e-value. For a count of N among V voxels, each is
    declared at the level times N / V; by Markov's inequality, N of them then are with no more than
    that probability, however the voxels depend on each other.
    """

    def __init__(self, setup: Setup, head: Head) -> None:
        settings, model = setup.settings, setup.model
        regions = [name for name, index in head.regions.items() if len(index)]
        n_voxels = len(head.index)
        self._region, self._count, self.contrast = check_rule(
            settings, model.contrasts, regions, n_voxels
        )
        size = 1 if self._region else n_voxels
        self._weights, self._fit = model.contrasts[self.contrast], model.estimator(1, 1)
        level = settings.stop_level * self._count / size
        scale, two_sided = settings.anytime_scale, not settings.one_sided
        self._test = AnytimeTest(size, level, scale=scale, two_sided=two_sided)
        self._met = np.array(-1)
        self._evidence = np.array(0.0)

    @property
    def met_at(self) -> int | None:
        """The volume at which the rule was met, if it has been."""
        return int(self._met) if self._met >= 0 else None

    def take(self, frame: WorkingFrame) -> None:
        """Say how far the rule has come, from 0 to 1."""
        if not frame.censored:
            progress = self._of_region(frame, self._region) if self._region else self._of_map(frame)
            if progress >= 1 and self.met_at is None:
                self._met[...] = frame.volume
            self._evidence[...] = progress if self.met_at is None else 1.0
        frame.evidence = float(self._evidence)

    def _of_region(self, frame: WorkingFrame, region: str) -> float:
        if frame.break_before is not None:
            self._fit.skip(frame.break_before)
        self._fit.update([frame.scale * frame.regions[region].mean], frame.scale * frame.rows[0])
        statistic = self._fit.test(self._weights)
        if statistic is None:
            return 0.0
        if self._test.look(statistic, frame.volume)[0]:
            return 1.0
        return float(np.clip(self._test.log_e[0] / -np.log(self._test.voxel_level), 0, 0.99))

    def _of_map(self, frame: WorkingFrame) -> float:
        tested = frame.maps().get(self.contrast)
        if tested is None:
            return 0.0
        active = self._test.look(tested._statistic, frame.volume, tested._layout.usable)
        return np.count_nonzero(active) / self._count

    def _arrays(self) -> dict[str, Array]:
        return {"met": self._met, "evidence": self._evidence, "declared": self._test.declared}

    def state(self) -> dict[str, Array]:
        return copy_arrays(self._arrays()) | nest("fit", self._fit.state())

    def restore(self, state: Mapping[str, Array]) -> None:
        restore_arrays(self._arrays(), state)
        self._fit.restore(unnest("fit", state))
