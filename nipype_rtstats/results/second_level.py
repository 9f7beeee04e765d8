"""Results in the forms that FSL's and SPM's group analyses read."""

from pathlib import Path

import numpy as np

from nipype_rtstats.io.atomic import write_text
from nipype_rtstats.io.images.reading import read_volume
from nipype_rtstats.io.images.writing import write_image
from nipype_rtstats.results.summary import read_summary

# What stands for the infinite degrees of freedom of a z test.
_MANY = 1000.0


def second_level_files(summary_file: Path, uncompressed: bool) -> dict[str, list[str]]:
    """Return each one-row contrast's effect, variance and degrees of freedom as files."""
    summary, folder = read_summary(summary_file), summary_file.parent
    mask, grid = read_volume(folder / summary["files"]["mask"])
    found: dict[str, list[str]] = {
        "effect_maps": [],
        "variance_maps": [],
        "dof_maps": [],
        "dof_files": [],
    }
    for entry in summary["contrasts"].values():
        if "effect" not in entry.get("files", ()):
            continue
        paths = {
            stat: folder / entry["files"]["effect"].replace("_stat-effect_", f"_stat-{stat}_")
            for stat in ("effect", "variance", "dof")
        }
        dof = entry["dof"] or _MANY
        if "dof" not in entry["files"]:
            write_image(paths["dof"], np.float32(dof) * mask, grid)
        text = paths["dof"].with_name(
            paths["dof"].name.replace("_stat-dof_statmap.nii.gz", "_dof.txt")
        )
        found["dof_files"].append(str(write_text(text, f"{max(round(dof), 1)}\n")))
        for stat, path in paths.items():
            copy = (
                write_image(path.with_suffix(""), read_volume(path)[0], grid)
                if uncompressed
                else path
            )
            found[f"{stat}_maps"].append(str(copy))
    return found
