"""From settings and a paradigm to designs, named contrasts and an estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nipype_rtstats import estimators
from nipype_rtstats._errors import InputError, listing
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.contrasts import name_contrasts, needs_one_row, split_by_delay
from nipype_rtstats.analysis.methods import METHODS
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.analysis.timing import Timing, settle_timing
from nipype_rtstats.design import Design
from nipype_rtstats.design.periodic import period_in_frames
from nipype_rtstats.io.bids import file_labels
from nipype_rtstats.io.run import RunInfo
from nipype_rtstats.preprocess.rigid import MOTION_NAMES

_DERIVED = ("_derivative", "_dispersion")
_MOTION_TERMS = ("", "_derivative1", "_power2", "_derivative1_power2")  # as fMRIPrep names them


@dataclass(frozen=True, eq=False)
class Model:
    """What is fitted to one run.

    Attributes
    ----------
    designs
        One; or with slice timing, one for each distinct slice time, earliest first.
    slice_designs
        With slice timing, which design each slice takes.
    resolved
        The options whose defaults depend on the method or the run, filled in.
    measured_columns
        The columns that take the motion parameters.
    """

    designs: tuple[Design, ...]
    slice_designs: Array | None
    contrasts: dict[str, Array]
    timing: Timing
    resolved: dict[str, Any]
    warnings: tuple[str, ...]
    measured_columns: Array
    at_baseline: Callable[[int], bool]
    _estimator: Any
    _options: dict[str, Any]

    @property
    def design(self) -> Design:
        """The design; with slice timing, that of the first slice acquired."""
        return self.designs[0]

    @cached_property
    def labels(self) -> dict[str, str]:
        """What stands for each contrast in file names."""
        return file_labels(list(self.contrasts))

    @property
    def task_columns(self) -> Array:
        """Whether each regressor belongs to a condition, and is no drift or confound."""
        starts = tuple(f"{name}_" for name in self.design.conditions)
        tested = sum(
            (np.abs(rows).sum(axis=0) for rows in self.design.default_contrasts().values()), 0
        )
        derived = [
            name.startswith(starts) and name.endswith(_DERIVED) for name in self.design.names
        ]
        return np.logical_or(tested, derived)

    def rows(self, volume: int) -> Array:
        """Return a volume's row in each design: an array (designs, regressors)."""
        return np.concatenate([design.rows(volume) for design in self.designs])

    def estimator(self, n_voxels: int, threads: int) -> estimators.Estimator:
        """Make an estimator for voxels that share a design."""
        return self._estimator(n_voxels, len(self.design.names), threads=threads, **self._options)


def build_model(settings: Settings, paradigm: Paradigm, info: RunInfo) -> Model:
    """Check the paradigm against the run, and make its model."""
    method, timing = METHODS[settings.method], settle_timing(settings, paradigm, info)
    warnings, resolved = list(timing.warnings), {"tr": timing.tr}
    offsets, slice_designs = [0.0], None
    if settings.slice_timing:
        if info.slice_times is None:
            raise InputError(f"{info.name} has no slice times. Add SliceTiming to its sidecar.")
        distinct, slice_designs = np.unique(info.slice_times, return_inverse=True)
        offsets = distinct.tolist()
    if paradigm.table:
        designs = [Design.from_table(paradigm.table, confounds=paradigm.confounds or None)]
        if not any((column == column[0]).all() and column[0] for column in paradigm.table.values()):
            warnings.append("The design has no constant column, and none is added.")
    else:
        order = 0 if settings.high_pass else method.drift_order
        resolved["drift_order"] = order if settings.drift_order is None else settings.drift_order
        designs = [
            _design(settings, paradigm, timing, resolved, info.start_time + t) for t in offsets
        ]

    measured = [name + term for term in _MOTION_TERMS for name in MOTION_NAMES]
    measured = measured[: settings.motion_regressors]
    designs = [design._with_blanks(measured) for design in designs] if measured else designs

    contrasts = name_contrasts(settings, paradigm.contrasts, designs[0])
    options = {name.removeprefix("ar_"): getattr(settings, name) for name in method.options}
    if settings.method == "ttest":
        contrasts, options["alternatives"] = split_by_delay(contrasts, designs[0])
    if settings.method == "spmz":
        assert timing.period
        resolved["period"] = timing.period
        options["period"] = period_in_frames(timing.period, timing.tr or 1.0)
    one_row = needs_one_row(settings)
    for name, weights in contrasts.items():
        if len(weights) > 1 and one_row:
            raise InputError(
                f"{one_row} takes contrasts of one row, and {name!r} has {len(weights)}."
            )
    if settings.aic:
        warnings.append("The dimension is chosen from the data by AIC, so p-values are too small.")
    kind = getattr(estimators, "Magnitude" if settings.magnitude_only else method.estimator)
    baseline = _baseline_test(settings, paradigm, designs[0], timing.tr or 1.0, info.start_time)
    return Model(
        tuple(designs),
        slice_designs,
        contrasts,
        timing,
        resolved,
        tuple(warnings),
        np.arange(len(measured)),
        baseline,
        kind,
        options,
    )


def _design(
    settings: Settings, paradigm: Paradigm, timing: Timing, resolved: dict[str, Any], start: float
) -> Design:
    """Make a design whose volume 0 is sampled at `start`, and note its choices in `resolved`."""
    tr = timing.tr or 1.0  # without events, time matters only as a count of volumes
    shared: dict[str, Any] = {
        "drift_order": resolved["drift_order"],
        "high_pass": settings.high_pass,
        "n_volumes": timing.n_volumes,
        "confounds": paradigm.confounds,
        "discard": settings.discard,
    }
    if settings.method == "subspace":
        assert timing.period
        resolved["period"] = timing.period
        conditions = paradigm.all_conditions()
        name = conditions.pop() if len(conditions) == 1 else "task"
        return Design.from_period(
            timing.period, tr, dimension=settings.dimension, name=name, **shared
        )
    resolved["hrf"] = settings.hrf or METHODS[settings.method].hrf
    events, declared = (*paradigm.events, *paradigm.pushed), paradigm.conditions
    hrf = resolved["hrf"]
    return Design.from_events(events, tr, hrf=hrf, start_time=start, conditions=declared, **shared)


def _baseline_test(
    settings: Settings, paradigm: Paradigm, design: Design, tr: float, start: float
) -> Callable[[int], bool]:
    """Return a function that tells whether a volume counts as baseline for feedback."""
    known = paradigm.all_conditions() or design.conditions
    if settings.baseline is not None and settings.baseline not in known:
        raise InputError(f"--baseline is {settings.baseline!r}. Choose from {listing(known)}.")
    if not settings.roi:
        return lambda volume: False
    if not paradigm.table:
        hrf, events = f"square:{settings.baseline_delay}", (*paradigm.events, *paradigm.pushed)
        design = Design.from_events(
            events, tr, hrf=hrf, drift_order=0, start_time=start, conditions=known
        )
    names = known if settings.baseline is None else [settings.baseline]
    columns = [design.names.index(name) for name in names]
    return lambda volume: (
        (design.rows(volume)[0, columns] != 0).any() == (settings.baseline is not None)
    )
