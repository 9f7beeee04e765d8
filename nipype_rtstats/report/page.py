"""Filling in the report's template."""

from pathlib import Path

import jinja2

from nipype_rtstats.analysis.summary import read_summary
from nipype_rtstats.io.atomic import write_text
from nipype_rtstats.io.nifti import read_volume
from nipype_rtstats.io.tables import read_numbers
from nipype_rtstats.report import figures, slices

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("nipype_rtstats.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_page(summary_file: Path, path: Path | None) -> Path:
    """Draw the report of the run that `summary_file` describes."""
    summary, folder = read_summary(summary_file), summary_file.parent
    background, grid = read_volume(folder / summary["files"]["boldref"])
    mask, _ = read_volume(folder / summary["files"]["mask"])
    maps = {}
    for name, contrast in summary["contrasts"].items():
        if contrast["estimable"]:
            z, _ = read_volume(folder / contrast["files"]["thresholded"])
            maps[name] = slices.activation(background, mask, z, grid, contrast["z_threshold"])
    design = figures.design(read_numbers(folder / summary["files"]["design"]))
    page = _TEMPLATES.get_template("report.html.j2").render(run=summary, maps=maps, design=design)
    prefix = summary_file.name.removesuffix("summary.json")
    return write_text(path or folder / f"{prefix}report.html", page)
