"""What the steps are made from: the run's setup, and what its first good volume settles."""

from dataclasses import dataclass

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.inference import Threshold
from nipype_rtstats.io.images.reading import read_on_grid
from nipype_rtstats.io.run import Grid, RunInfo
from nipype_rtstats.kernels.threads import default_threads
from nipype_rtstats.model.build import Model, build_model
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.pipeline.thresholds import chosen_threshold
from nipype_rtstats.preprocess.mask import automatic_mask
from nipype_rtstats.regions.masks import read_mask, read_regions
from nipype_rtstats.settings.analysis import Settings


@dataclass(frozen=True, eq=False)
class Setup:
    """All that is known of an analysis before its first frame."""

    settings: Settings
    paradigm: Paradigm
    info: RunInfo
    threshold: Threshold
    model: Model
    regions: dict[str, Array]
    threads: int

    @classmethod
    def check(cls, settings: Settings, paradigm: Paradigm, info: RunInfo) -> "Setup":
        """Check the settings and the paradigm against a run."""
        return cls(
            settings,
            paradigm,
            info,
            chosen_threshold(settings),
            build_model(settings, paradigm, info),
            read_regions(settings.roi, info.grid),
            settings.threads or default_threads(),
        )


@dataclass(frozen=True, eq=False)
class Head:
    """Where the head is.

    Attributes
    ----------
    first
        The first good volume.
    reference
        What the run is realigned to, and the mask is found in.
    index
        The analysed voxels, as positions in a flat volume whose first axis is fastest.
    """

    first: Array
    reference: Array
    index: Array

    @classmethod
    def find(
        cls, settings: Settings, grid: Grid, first: Array, index: Array | None = None
    ) -> "Head":
        """Choose the reference, and the mask unless a resumed run brings its `index`."""
        first = np.array(first, order="F")
        if settings.reference:
            reference = read_on_grid(settings.reference, grid)
        else:
            reference = np.abs(first) if first.dtype.kind == "c" else first
        if index is None:
            index = _choose_mask(settings.mask, reference, grid)
        return cls(first, reference, index)


def _choose_mask(choice: str, reference: Array, grid: Grid) -> Array:
    if choice == "all":
        return np.arange(reference.size)
    if choice != "auto":
        return read_mask(choice, grid)
    mask = automatic_mask(reference)
    if not mask.any():
        raise InputError("The reference is empty, so no mask can be found in it. Use --mask all.")
    return np.flatnonzero(mask.ravel(order="F"))
