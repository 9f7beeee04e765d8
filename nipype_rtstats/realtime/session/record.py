"""session.json: what a session has done, so that it can go on after being killed."""

import json
import shutil
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.atomic import write_json
from nipype_rtstats.io.text import read_text
from nipype_rtstats.realtime.session.runs import SessionRun
from nipype_rtstats.results.output_folder import OutputFolder

RECORD_VERSION = 1
_NAME = "session.json"


def folder_of(out: Path, number: int) -> Path:
    """Return where a run's results go."""
    return out / f"run-{number:02}"


@dataclass
class Record:
    """The runs that have begun or were skipped, in order.

    Attributes
    ----------
    reference
        The number of the run that the others are registered to.
    unfinished
        The number of a run that the scanner may still be sending.
    source
        What the source needs to tell which series have had their turn.
    """

    out: Path
    runs: list[SessionRun] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reference: int | None = None
    unfinished: int | None = None
    source: dict[str, Any] | None = None

    def next_number(self) -> int:
        """Return the number for the next series."""
        return 1 + max((run.number or 0 for run in self.runs), default=0)

    def put(self, run: SessionRun) -> None:
        """Add a run, or bring it up to date."""
        numbers = [other.number for other in self.runs]
        if run.number is not None and run.number in numbers:
            self.runs[numbers.index(run.number)] = run
        else:
            self.runs.append(run)

    def save(self) -> None:
        """Write the file."""
        content = {name: value for name, value in vars(self).items() if name != "out"}
        runs = [asdict(run) | {"folder": run.folder and run.folder.name} for run in self.runs]
        write_json(self.out / _NAME, {"format_version": RECORD_VERSION, **content, "runs": runs})


def open_record(out: Path, resume: bool, overwrite: bool) -> Record:
    """Read the record to go on from, or start one; earlier results are replaced only if asked."""
    path = out / _NAME
    if resume and path.exists():
        return _read(path)
    earlier = [p for p in sorted(out.glob("run-[0-9][0-9]*")) if OutputFolder(p).results()]
    if (out / "summary.json").exists():
        raise InputError(f"{out} holds the results of a single run. Choose another folder.")
    if earlier and not overwrite:
        raise InputError(
            f"{out} holds an earlier session. Choose another folder, or give --resume or "
            "--overwrite."
        )
    if scans := [*out.glob("run-[0-9][0-9]*/bold.nii.gz"), *out.glob("bids/sub-*")]:
        raise InputError(
            f"{scans[0]} may be the only copy of a scan, and is not overwritten. Choose another "
            "folder, or give --resume."
        )
    for folder in earlier:
        OutputFolder(folder).clear()
    if earlier:
        shutil.rmtree(out / "combined", ignore_errors=True)
    return Record(out)


def _read(path: Path) -> Record:
    try:
        content = json.loads(read_text(path))
        if (version := content.pop("format_version")) != RECORD_VERSION:
            raise InputError(f"{path} has format version {version!r}. Upgrade nipype-rtstats.")
        runs = [SessionRun(**run) for run in content.pop("runs")]
        runs = [
            replace(run, folder=folder_of(path.parent, run.number)) if run.number else run
            for run in runs
        ]
        return Record(path.parent, runs, **content)
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged. Start a new session in another folder.") from error
