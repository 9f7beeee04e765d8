"""Deciding that a run has gathered enough evidence."""

from collections.abc import Mapping

import numpy as np

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.maps import ContrastMap
from nipype_rtstats.analysis.model import Model
from nipype_rtstats.analysis.record import FrameRecord
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.estimators.state import nest, restore_arrays, unnest
from nipype_rtstats.inference import AnytimeTest


def read_rule(text: str) -> tuple[str | None, int]:
    """Read ``region:NAME`` or ``voxels:N`` as the region, if any, and the count to reach."""
    kind, _, value = (part.strip() for part in text.partition(":"))
    if kind == "region" and value:
        return value, 1
    if kind == "voxels" and value.isdecimal() and int(value) > 0:
        return None, int(value)
    raise InputError(f"--stop-on is {text!r}. Write region:NAME or voxels:N.")


class StoppingRule:
    """Is met without any effect with a probability of at most the settings' level.

    A region's mean is one series with one e-value. For a count of N among V voxels, each is
    declared at the level times N / V; by Markov's inequality, N of them then are with no more than
    that probability, however the voxels depend on each other.
    """

    def __init__(
        self, settings: Settings, model: Model, regions: Mapping[str, Array], n_voxels: int
    ) -> None:
        assert settings.stop_on
        self._region, self._count = read_rule(settings.stop_on)
        self.contrast = settings.stop_contrast or next(iter(model.contrasts), "")
        if self.contrast not in model.contrasts:
            raise InputError(
                f"--stop-on needs a contrast, and there is no {self.contrast!r}. "
                f"Choose from {listing(model.contrasts)}."
            )
        if self._region is not None and self._region not in regions:
            raise InputError(f"--stop-on names no region of --roi. Choose from {listing(regions)}.")
        if self._count > n_voxels:
            raise InputError(f"--stop-on asks for more than the mask's {n_voxels} voxels.")
        size = 1 if self._region else n_voxels
        self._weights, self._fit = model.contrasts[self.contrast], model.estimator(1, 1)
        level = settings.stop_level * self._count / size
        scale, two_sided = settings.anytime_scale, not settings.one_sided
        self._test = AnytimeTest(size, level, scale=scale, two_sided=two_sided)
        self._met = np.array(-1)

    @property
    def needs_maps(self) -> bool:
        """Whether the rule counts voxels."""
        return self._region is None

    @property
    def met_at(self) -> int | None:
        """The volume at which the rule was met, if it has been."""
        return int(self._met) if self._met >= 0 else None

    def update(
        self, record: FrameRecord, row: Array, gap: int, maps: Mapping[str, ContrastMap]
    ) -> float:
        """Take a frame of the fit; return how far the rule has come, from 0 to 1."""
        progress = 0.0
        if self._region is not None:
            if gap:
                self._fit.skip(gap)
            self._fit.update([record.regions[self._region].mean], row)
            if statistic := self._fit.test(self._weights):
                met = self._test.look(statistic, record.volume)[0]
                progress = (
                    1.0
                    if met
                    else np.clip(self._test.log_e[0] / -np.log(self._test.voxel_level), 0, 0.99)
                )
        elif tested := maps.get(self.contrast):
            active = self._test.look(tested._statistic, record.volume, tested._layout.usable)
            progress = np.count_nonzero(active) / self._count
        if progress >= 1 and self.met_at is None:
            self._met[...] = record.volume
        return 1.0 if self.met_at is not None else float(progress)

    def state(self) -> dict[str, Array]:
        """Copy what `restore` needs."""
        return {"met": self._met.copy(), "declared": self._test.declared} | nest(
            "fit", self._fit.state()
        )

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        restore_arrays({"met": self._met, "declared": self._test.declared}, state)
        self._fit.restore(unnest("fit", state))
