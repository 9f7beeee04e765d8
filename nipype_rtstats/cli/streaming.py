"""Following a run from the command line."""

from pathlib import Path
from typing import Any

from nipype_rtstats._types import PathLike
from nipype_rtstats.cli.display import note, progress, show_summary
from nipype_rtstats.realtime import Runner


def follow(source: PathLike, out: PathLike, options: dict[str, Any]) -> Path | None:
    """Stream a run to its end, showing progress; return its summary."""
    note("Preparing (the first start compiles the kernels, which takes a while)")
    runner = Runner(out, **options)
    shown: list[str] = []
    note(f"Ready for {source}")
    with progress("Volume") as advance:
        for result in runner.run(source):
            for warning in result.warnings:
                note(f"Warning: {warning}")
            shown += result.warnings
            active = sum(tested.n_active for tested in result.maps.values())
            status = f"{active} active voxels, {result.latency_ms:.0f} ms"
            advance(result.volume + 1, options.get("frames"), status)
    if runner.summary_file:
        show_summary(runner.summary_file, shown)
    return runner.summary_file
