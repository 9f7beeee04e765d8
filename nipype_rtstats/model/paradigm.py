"""What the user says happened during the run: events, a ready-made design, confounds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats._types import Array
from nipype_rtstats.design.events import Event, check_event
from nipype_rtstats.io.tables.events import read_events
from nipype_rtstats.io.tables.numeric import read_numbers
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.settings.stream import StreamSettings

# Seconds. No run lasts four hours, so a later onset is in other units.
_LATEST_ONSET = 4 * 3600.0


def _columns(path: str | None, names: Sequence[str] = ()) -> dict[str, Array]:
    if path is None:
        return {}
    table = read_numbers(path, names)
    return dict(zip(table.names, table.values.T, strict=True))


@dataclass(frozen=True, eq=False)
class Paradigm:
    """The content of the files that the settings name.

    `conditions` are declared ahead of their events, which are pushed during the run.
    `contrasts` are expressions by name, besides those of the settings.
    """

    events: tuple[Event, ...] = ()
    table: Mapping[str, Array] = field(default_factory=dict)
    confounds: Mapping[str, Array] = field(default_factory=dict)

    conditions: tuple[str, ...] = ()
    contrasts: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, settings: Settings, events: Iterable[Sequence[Any]] = ()) -> "Paradigm":
        """Read the files, and add `events` that were given directly."""
        return cls(
            tuple(map(check_event, [*read_events(settings.events), *events])),
            _columns(settings.design),
            _columns(settings.confounds, settings.confound_columns),
            settings.condition if isinstance(settings, StreamSettings) else (),
        )

    def all_conditions(self) -> list[str]:
        """Return the names that have regressors."""
        return sorted({event.condition for event in self.events}.union(self.conditions))

    def check(self, settings: Settings, n_volumes: int | None, end: float | None) -> list[str]:
        """Compare with a run that stores `n_volumes` and ends at `end` s; return warnings."""
        tables = (settings.design, self.table), (settings.confounds, self.confounds)
        for path, columns in tables:
            for n_rows in {len(column) for column in columns.values()}:
                if n_volumes is not None and n_rows != n_volumes:
                    raise InputError(
                        f"{path or 'The table of regressors'} has {n_rows} rows, but the run has "
                        f"{n_volumes} volumes. Give one row per volume, discarded ones included."
                    )
        source = ", ".join(settings.events) or "The events"
        last = max((event.onset for event in self.events), default=0.0)
        if last > (_LATEST_ONSET if end is None else 20 * max(end, 60.0)):
            raise InputError(
                f"{source}: onsets reach {last:g} s, far beyond the run. They seem to be in "
                "milliseconds. Give onsets and durations in seconds from the first volume."
            )
        if end is None:
            return []
        late = [event for event in self.events if event.onset >= end]
        seen = {event.condition for event in self.events if event.onset < end}
        if absent := sorted({event.condition for event in late} - seen):
            raise InputError(
                f"{source}: every event of {listing(absent)} starts after the run's end at "
                f"{end:g} s. Check the TR and the onsets' units (seconds, not milliseconds), or "
                "remove that condition."
            )
        return [f"{len(late)} event(s) start after the run's end at {end:g} s."] if late else []
