"""Event timing: BIDS events tables and FSL three-column files."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats._types import PathLike
from nipype_rtstats.io.tables.numeric import read_name
from nipype_rtstats.io.text import Cell, Row, Sheet, is_comment, is_missing, is_number, read_sheet

_COLUMNS = ("onset", "duration", "trial_type", "modulation")


class EventRow(NamedTuple):
    """One event. `onset` and `duration` are in seconds; a duration of 0 is an impulse."""

    onset: float
    duration: float
    condition: str
    amplitude: float


def read_events(paths: Sequence[PathLike]) -> list[EventRow]:
    """Read the events of one run.

    Parameters
    ----------
    paths
        BIDS events tables, or FSL three-column files, each named after its condition.

    Returns
    -------
    list of EventRow
        The events of all files, sorted by onset.
    """
    events: list[EventRow] = []
    seen: dict[Path | str, PathLike] = {}
    for path in paths:
        sheet = read_sheet(path)
        header = next((row for row in sheet.rows if _is_header(row)), None)
        events += _read_bids(sheet, header) if header else _read_fsl(sheet)
        source = sheet.path.resolve() if header else _clean(sheet.path.stem)
        if source in seen:
            raise InputError(
                f"{seen[source]} and {path} would give the same condition twice. "
                "Give each file once, for one run, and name FSL files after their conditions."
            )
        seen[source] = path
    return sorted(events)


def _clean(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def _key(name: str) -> str:
    """Reduce 'Trial Type' and 'Onset (s)' to what they mean."""
    name = re.sub(r"[(\[](s|secs?|seconds)[)\]]", "", name.casefold())
    return re.sub(r"[\W_]", "", name)


def _is_header(row: Row) -> bool:
    return {"onset", "duration"} <= set(map(_key, row.cells))


def _read_bids(sheet: Sheet, header: Row) -> list[EventRow]:
    keys = [_key(cell) for cell in header.cells]
    rows = [row for row in sheet.rows if row.line > header.line]
    if not rows:
        raise InputError(f"{sheet.path} has a header but no events. Add one row per event.")
    for name in _COLUMNS:
        if keys.count(_key(name)) > 1:
            raise InputError(f"{sheet.path} has several {name!r} columns. Keep one.")
    places = {name: keys.index(_key(name)) for name in _COLUMNS if _key(name) in keys}
    # Editors trim trailing tabs, but between spaces an absent cell shifts all that follow.
    least = len(keys) if sheet.delimiter == " " else max(places.values()) + 1
    for row in rows:
        sheet.check_width(row, least, len(keys))
    onsets, durations, types, modulations = (
        [Cell(row.line, name, row.cells[places[name]] if name in places else "") for row in rows]
        for name in _COLUMNS
    )
    conditions = _conditions(sheet, types)
    # A condition with no modulation at all is unmodulated; a gap in one that has some is an error.
    pairs = list(zip(conditions, modulations, strict=True))
    modulated = {condition for condition, cell in pairs if not is_missing(cell.text)}
    amplitudes = [cell if name in modulated else cell._replace(text="1") for name, cell in pairs]
    return _events(sheet, onsets, durations, conditions, amplitudes)


def _conditions(sheet: Sheet, cells: list[Cell]) -> list[str]:
    unnamed = [cell for cell in cells if cell.text.strip().lower() in ("", "n/a")]
    if len(unnamed) == len(cells):
        return ["task"] * len(cells)
    if unnamed:
        raise sheet.error(unnamed[0], "has no value. Name the condition, or remove the row.")
    return [_clean(read_name(cell.text)) for cell in cells]


def _read_fsl(sheet: Sheet) -> list[EventRow]:
    rows = list(dropwhile(is_comment, sheet.rows)) or sheet.rows
    first = [cell.strip() for cell in rows[0].cells if cell.strip()]
    # In a BIDS table that lost its header, the third column would be a condition's code.
    named_bids = sheet.path.name.lower().endswith("events.tsv")
    if named_bids or len(first) != 3 or not all(map(is_number, first)):
        raise InputError(
            f"{sheet.path} has no 'onset' and 'duration' columns; line {rows[0].line} holds "
            f"{listing(cell[:40] for cell in first)}. Add that header, or give one FSL file per "
            "condition, named after it, with three numbers a line: onset, duration, amplitude."
        )
    for row in rows:
        sheet.check_width(row, 3, 3)
    onsets, durations, amplitudes = (
        [Cell(row.line, name, row.cells[i]) for row in rows]
        for i, name in enumerate(("onset", "duration", "amplitude"))
    )
    return _events(sheet, onsets, durations, [_clean(sheet.path.stem)] * len(rows), amplitudes)


def _events(
    sheet: Sheet,
    onsets: list[Cell],
    durations: list[Cell],
    conditions: list[str],
    amplitudes: list[Cell],
) -> list[EventRow]:
    n = len(conditions)
    values = sheet.numbers(onsets + durations + amplitudes)
    events = list(map(EventRow, values[:n], values[n : 2 * n], conditions, values[2 * n :]))
    for event, cell in zip(events, durations, strict=True):
        if event.duration < 0:
            raise sheet.error(cell, f"is negative ({cell.text}). Use 0 for an impulse.")
    return events
