"""pushed-events.tsv."""

import csv
import io
import re
from pathlib import Path

from nipype_rtstats._errors import InputError
from nipype_rtstats.design.events import Event, check_event
from nipype_rtstats.io.tables.numeric import read_name


def event_row(event: Event) -> dict[str, object]:
    """Return an event's row. A trigger code stays a number, where text would get an apostrophe."""
    is_code = re.fullmatch(r"0|[1-9][0-9]{0,14}", event.condition)
    return {
        "onset": event.onset,
        "duration": event.duration,
        "trial_type": int(event.condition) if is_code else event.condition,
        "modulation": event.amplitude,
    }


def read_pushed_events(path: Path) -> list[Event]:
    """Read the events back under their exact names, less a last line that a kill cut short."""
    try:
        complete = path.read_bytes().rpartition(b"\n")[0].decode()
        rows = list(csv.reader(io.StringIO(complete, newline=""), delimiter="\t"))[1:]
        return [
            check_event((onset, duration, read_name(name) if name[:1] == "'" else name, amplitude))
            for onset, duration, name, amplitude in rows
        ]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged. Give --overwrite in place of --resume.") from error
