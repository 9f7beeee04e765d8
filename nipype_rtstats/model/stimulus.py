"""When each condition is going on, before any response to it."""

from collections.abc import Iterable

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.design.events import Event, EventTrain
from nipype_rtstats.model.paradigm import Paradigm


class Stimulus:
    """Each condition's boxcar. A ready-made design has none, so its columns above half stand in."""

    def __init__(
        self, paradigm: Paradigm, conditions: Iterable[str], tr: float, start_time: float
    ) -> None:
        self.conditions = list(conditions) if paradigm.table else paradigm.all_conditions()
        self._tr, self._start_time = tr, start_time
        self._trains = {name: EventTrain(()) for name in paradigm.all_conditions()}
        self._table: Array | None = None
        if paradigm.table and self.conditions:
            columns = np.column_stack([paradigm.table[name] for name in self.conditions])
            self._table = columns > (columns.min(axis=0) + columns.max(axis=0)) / 2
        self.add_events(sorted(paradigm.events))

    def add_events(self, events: Iterable[Event]) -> None:
        """Take more events."""
        for event in events:
            if event.condition in self._trains:
                self._trains[event.condition].add(event)

    def at(self, volume: int) -> Array:
        """Tell for each condition whether it is going on as a volume's acquisition ends."""
        if self._table is not None:
            return self._table[min(volume, len(self._table) - 1)]
        end = self._start_time + (volume + 1) * self._tr - 1e-3
        return np.array([train.covers(end, self._tr) for train in self._trains.values()], bool)
