"""Feeding the estimator."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.model import Model
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.estimators import Estimator, SliceWise, Statistic, Windowed
from nipype_rtstats.estimators.state import nest, unnest
from nipype_rtstats.inference.whiteness import Whiteness
from nipype_rtstats.io.run import RunInfo

_MOST_WAITING = 16
_MOST_WAITING_BYTES = 32 * 2**20
_MOST_WINDOW_VALUES = 2**30


class Fitting:
    """An estimator behind a queue: frames wait until a map is wanted, and then go in as a block."""

    def __init__(
        self,
        settings: Settings,
        model: Model,
        info: RunInfo,
        index: Array,
        paired: bool,
        threads: int,
    ) -> None:
        self._sliced, names = model.slice_designs is not None, model.design.names
        make: Callable[[], Estimator] = partial(model.estimator, len(index), threads)
        if model.slice_designs is not None:
            slices = np.unravel_index(index, info.grid.shape, "F")[info.slice_axis]
            make = partial(
                SliceWise, partial(model.estimator, threads=threads), model.slice_designs[slices]
            )
        if settings.window:
            if settings.window * len(index) > _MOST_WINDOW_VALUES:
                raise InputError(
                    f"A window of {settings.window} frames would take over 8 GiB. Shorten it."
                )
            first, order = len(model.measured_columns), model.resolved.get("drift_order", -1)
            make = partial(
                Windowed, make, settings.window, polynomial=range(first, first + order + 1)
            )
        self._estimator = make()
        # Where activation is expected to change, the residuals of a fixed fit say nothing.
        checked = not (
            paired or settings.window or settings.is_set("forgetting") or settings.stop_band
        )
        self.noise_order = settings.ar_order if settings.method in ("ar", "rkf") else 0
        self._whiteness = None
        if checked and settings.method != "spmz":
            self._whiteness = Whiteness(len(index), len(names), self.noise_order, threads)
        room = min(max(_MOST_WAITING_BYTES // (8 * len(index)), 1), _MOST_WAITING)
        self._frames = np.empty((room, len(index)), complex if paired else float)
        self._rows = np.empty((room, len(model.designs), len(model.design.names)))
        self._waiting = self._unchecked = 0

    def slot(self) -> Array:
        """Return the array into which the next frame's values go."""
        if self._waiting == len(self._frames):
            self.estimator()
        self.settle()
        return self._frames[self._waiting]

    def commit(self, rows: Array, gap: int) -> None:
        """Queue the frame in the slot, which comes after `gap` frames that are left out."""
        if gap:
            values = self._frames[self._waiting]
            self.estimator().skip(gap)
            self.settle()
            if self._whiteness:
                self._whiteness.skip(gap)
            self._frames[0] = values
        self._rows[self._waiting] = rows
        self._waiting += 1

    def estimator(self) -> Estimator:
        """Return the estimator, once it has absorbed the frames that are waiting."""
        if self._waiting:
            frames, rows = self._frames[: self._waiting], self._rows[: self._waiting]
            self._estimator.update(frames, rows if self._sliced else rows[:, 0])
            self._waiting, self._unchecked = 0, self._waiting
        return self._estimator

    def settle(self) -> None:
        """Give the absorbed frames to the test of the noise model, which no map has to wait for."""
        if self._whiteness and self._unchecked:
            self._whiteness.update(
                self._frames[: self._unchecked], self._rows[: self._unchecked, 0]
            )
        self._unchecked = 0

    def whiteness(self, every: int = 1) -> Statistic | None:
        """Test the noise model; see `Whiteness.test`."""
        self.estimator()
        self.settle()
        return self._whiteness.test(every) if self._whiteness else None

    def state(self) -> dict[str, Array]:
        """Copy what `restore` needs."""
        state = nest("estimator", self.estimator().state())
        self.settle()
        return state | nest("whiteness", self._whiteness.state() if self._whiteness else {})

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        self._estimator.restore(unnest("estimator", state))
        if self._whiteness:
            self._whiteness.restore(unnest("whiteness", state))

    def replace(self, estimator: Estimator) -> None:
        """Put a fit of the whole run in the place of the running one."""
        self._estimator, self._waiting = estimator, 0
