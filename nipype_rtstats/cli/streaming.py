"""Following a run from the command line."""

import threading
from pathlib import Path
from typing import Any

from nipype_rtstats._types import PathLike
from nipype_rtstats.cli.display import note, progress, show_summary
from nipype_rtstats.realtime import Runner, Source
from nipype_rtstats.realtime.interrupts import handling


def follow(source: PathLike | Source, out: PathLike, options: dict[str, Any]) -> Path | None:
    """Stream a run until it ends or a signal stops it, showing progress; return its summary."""
    note("Preparing. The first start compiles the kernels, which takes a while.")
    runner = Runner(out, **options)
    shown: set[str] = set()
    ended, announced = threading.Event(), False

    def show_warnings() -> None:
        """Warnings matter most when no frame comes, so they do not wait for one."""
        while not ended.wait(0.25):
            for warning in runner.warnings:
                if warning not in shown:
                    shown.add(warning)
                    note(f"Warning: {warning}")

    teller = threading.Thread(target=show_warnings, daemon=True)
    try:
        with handling(lambda _: runner.stop()), progress("Volume") as advance:
            teller.start()
            if runner.dashboard_url:
                note(f"Dashboard: {runner.dashboard_url}")
            note("Ready. Ctrl-C ends the run and writes its maps.")
            if not (isinstance(source, Source) or "://" in str(source) or Path(source).exists()):
                note(f"{source} does not exist yet.")
            for result in runner.run(source):
                if result.enough_evidence and not announced:
                    announced = True
                    note(f"Enough evidence at volume {result.volume}: the scan can be stopped.")
                active = sum(tested.n_active for tested in result.maps.values())
                early = any(tested.provisional for tested in result.maps.values())
                status = (
                    f"{active} active voxels{' (provisional)' * early}, {result.latency_ms:.0f} ms"
                )
                advance(result.volume + 1, options.get("frames"), status)
    finally:
        ended.set()
        teller.join()
        if runner.summary_file:
            show_summary(runner.summary_file, shown)
    if not runner.summary_file:
        note("No volume was analysed, so there are no results.")
    return runner.summary_file
