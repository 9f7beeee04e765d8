"""What the commands show in a terminal. Users' text is never taken for markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from nipype_rtstats._warnings import fold
from nipype_rtstats.results.summary import read_summary

_LOG_EVERY = 5.0  # seconds between lines of progress where there is no terminal


def printable(text: object) -> str:
    """Keep control characters in a name from reaching the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def note(text: str) -> None:
    """Tell the user something, on the error stream."""
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def progress(title: str) -> Iterator[Callable[..., None]]:
    """Yield a function of the work done, its total if known, and optionally a status."""
    if not sys.stderr.isatty():
        due = time.monotonic() + _LOG_EVERY

        def log(done: int, total: int | None, status: str = "") -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LOG_EVERY
                note(f"{title} {done}/{total or '?'} {status}")

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    columns = (
        title,
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, status="": bar.update(
            task, completed=done, total=total, description=printable(status)
        )


def show_summary(summary_file: Path, already_shown: Iterable[str] = ()) -> None:
    """Print a run's warnings, a line per contrast, and where the results are."""
    summary, shown = read_summary(summary_file), set(already_shown)
    for warning in fold(text for text in summary["warnings"] if text not in shown):
        note(f"Warning: {warning}")
    click.echo(f"{summary['n_frames']} frames, {summary['n_voxels']} voxels")
    for name, contrast in summary["contrasts"].items():
        if contrast["estimable"]:
            cutoff = contrast["z_threshold"]
            click.echo(
                f"  {printable(name)}: {contrast['n_active']} voxels pass "
                + summary["settings"]["threshold"]
                + (f" (z = {cutoff:.2f})" if cutoff else "")
            )
    if rule := summary["stopping"]:
        volume = rule["met_at_volume"]
        click.echo(
            "The stopping rule was " + ("not met" if volume is None else f"met at volume {volume}")
        )
    click.echo(f"Results: {printable(summary_file.parent)}")
