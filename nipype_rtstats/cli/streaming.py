"""Following a run from the command line."""

from functools import partial
from pathlib import Path
from typing import Any

from nipype_rtstats._types import PathLike
from nipype_rtstats.cli.display import show_summary
from nipype_rtstats.cli.terminal import Terminal, sheltered_terminal
from nipype_rtstats.realtime import FrameResult, Runner, Source
from nipype_rtstats.realtime.interrupts import handling


def follow(source: PathLike | Source, out: PathLike, options: dict[str, Any]) -> Path | None:
    """Stream a run until it ends or a signal stops it, showing progress; return its summary."""
    with sheltered_terminal() as terminal:
        terminal.note("Preparing. The first start compiles the kernels, which takes a while.")
        runner = Runner(out, **options)
        terminal.warnings = lambda: runner.warnings
        try:
            with handling(lambda _: runner.stop()):
                _run(runner, source, terminal, options.get("frames"))
        finally:
            if runner.summary_file:
                terminal.last_words = partial(show_summary, runner.summary_file, runner.warnings)
        if not runner.summary_file:
            terminal.note("No volume was analysed, so there are no results.")
    return runner.summary_file


def _run(runner: Runner, source: PathLike | Source, terminal: Terminal, total: int | None) -> None:
    opened = runner._prepare(source)
    if runner.dashboard_url:
        terminal.note(f"Dashboard: {runner.dashboard_url}")
    terminal.note("Ready. Ctrl-C ends the run and writes its maps.")
    if not (isinstance(source, Source) or "://" in str(source) or Path(source).exists()):
        terminal.note(f"{source} does not exist yet.")
    announced = False
    for result in runner.run(opened):
        if result.enough_evidence and not announced:
            announced = True
            terminal.note(f"Enough evidence at volume {result.volume}: the scan can be stopped.")
        terminal.status = result.volume + 1, total, status_words(result)


def status_words(result: FrameResult) -> str:
    """Say in a few words what a frame has shown."""
    active = sum(tested.n_active for tested in result.maps.values())
    early = " (provisional)" * any(tested.provisional for tested in result.maps.values())
    return f"{active} active voxels{early}, {result.latency_ms:.0f} ms"
