"""The HTML report, drawn from a run's saved results. Private to the package."""

from pathlib import Path

from nipype_rtstats._types import PathLike


def write_report(summary_file: PathLike, path: PathLike | None = None) -> Path:
    """Write report.html beside a summary, or to `path`."""
    # matplotlib takes half a second to import, which a run without a report need not pay.
    from nipype_rtstats.report.page import write_page

    return write_page(Path(summary_file), None if path is None else Path(path))
