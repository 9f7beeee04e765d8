"""``rtstats bids``."""

import getpass
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from nipype_rtstats._errors import InputError, RtstatsError
from nipype_rtstats.cli.display import note, printable, progress
from nipype_rtstats.cli.platforms import why_nipype_cannot_run
from nipype_rtstats.settings.study import FROM_THE_DATASET, StudySettings


def run_bids(root: str, out: str, study: StudySettings, options: dict[str, Any]) -> None:
    """Run a study, and say what became of each run."""
    if obstacle := why_nipype_cannot_run():
        raise RtstatsError(obstacle)
    from nipype_rtstats.workflows.study import run_study

    for name in options.keys() & FROM_THE_DATASET:
        raise InputError(f"The settings file gives {name}, which comes from the data set here.")
    with suppress(KeyError, OSError, ImportError):  # a container's user may have no name
        os.environ.setdefault("LOGNAME", getpass.getuser())  # Nipype's cluster plugins need it
    logging.getLogger("nipype.workflow").setLevel(logging.CRITICAL)  # failures are listed below
    with progress("Runs") as advance:
        outcome = run_study(Path(root), Path(out), study, options, advance)
    for prefix in outcome.done:
        click.echo(f"Done: {prefix.rstrip('_')}")
    for prefix, cause in outcome.failed.items():
        note(f"Failed: {prefix.rstrip('_')}: {cause}")
    click.echo(f"Results: {printable(out)}")
    if outcome.failed:
        raise InputError(f"{len(outcome.failed)} of the analyses failed, for the reasons above.")
