"""``rtstats demo``: both doors, on a simulated scan."""

import logging
import sys
import tempfile
from itertools import count
from pathlib import Path
from typing import Any

import click

from nipype_rtstats.cli.display import note, progress, show_summary
from nipype_rtstats.cli.platforms import why_nipype_cannot_run
from nipype_rtstats.cli.streaming import follow
from nipype_rtstats.realtime.sources.paced import PacedSource
from nipype_rtstats.settings.phantom import PhantomSettings
from nipype_rtstats.simulate.session import write_lifelike_run

_WATCHABLE_PACE = 0.25  # seconds per volume, which makes half a minute


def run_demo(out: str | None, pace: float | None = None) -> None:
    """Simulate a run under `out`, stream it, and fit it with the prebuilt workflow."""
    if pace is None:
        pace = _WATCHABLE_PACE if sys.stderr.isatty() else 0.0
    names = (Path("rtstats-demo" + f"-{n}" * (n > 1)) for n in count(1))
    folder = Path(out) if out else next(name for name in names if not name.exists())
    note("1/3 Simulating a scan")
    phantom = PhantomSettings(motion=0.4)
    with progress("Simulating") as advance:
        scan = write_lifelike_run(folder / "scan", phantom, advance)
    options: dict[str, Any] = {"events": scan["events"].resolve(), "fwhm": 5.0, "realign": True}

    note("2/3 Streaming it")
    live = {"dashboard": True, "roi": scan["truth"], "stop_on": "region:truth_1"}
    live["frames"] = phantom.frames
    follow(PacedSource(scan["bold"], pace), folder / "stream", options | live)

    if obstacle := why_nipype_cannot_run():
        note(f"3/3 is left out. {obstacle}")
    else:
        note("3/3 Running the Nipype workflow on it")
        _run_workflow(scan["bold"], folder / "workflow", options)
    click.echo(f"Open {folder / 'stream' / 'report.html'} in a browser.")


def _run_workflow(bold: Path, out: Path, options: dict[str, Any]) -> None:
    from nipype_rtstats.workflows import init_activation_wf

    logging.getLogger("nipype.workflow").setLevel(logging.WARNING)
    workflow = init_activation_wf(out_dir=out, **options)
    workflow.inputs.inputnode.bold = str(bold.resolve())
    with tempfile.TemporaryDirectory() as workflow.base_dir:
        workflow.run()
    show_summary(out / "summary.json")
