"""The files that only the report needs: clusters, the peak's time course, and the map's growth."""

from pathlib import Path
from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.analysis.folder import OutputFolder
from nipype_rtstats.analysis.maps import ContrastMap
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.inference.clusters import Cluster, find_clusters
from nipype_rtstats.io.nifti_writer import write_series
from nipype_rtstats.io.run import Grid
from nipype_rtstats.io.tables import write_table


def write_clusters(tested: ContrastMap, label: str, grid: Grid, folder: OutputFolder) -> Path:
    """Write a map's table of clusters."""
    clusters = find_clusters(tested.thresholded, grid.affine)
    return write_table(folder.file(f"contrast-{label}_clusters.tsv"), Cluster._fields, clusters)


def add_report_files(
    entry: dict[str, Any], analysis: Analysis, name: str, tested: ContrastMap, folder: OutputFolder
) -> None:
    """Write them for one contrast, and note them in its `entry` of the summary."""
    grid, layout, label, files = analysis.info.grid, tested._layout, entry["label"], entry["files"]
    files["clusters"] = write_clusters(tested, label, grid, folder).name

    z = tested._statistic.z
    position = int(
        np.argmax(np.where(layout.usable, np.abs(z) if tested.two_sided else z, -np.inf))
    )
    voxel = np.unravel_index(layout.index[position], grid.shape, "F")
    place = grid.affine[:3, :3] @ voxel + grid.affine[:3, 3]
    entry["peak"] = {
        "voxel": [int(i) for i in voxel],
        "mm": place.tolist(),
        "z": float(z[position]),
    }
    if analysis.time_courses:
        course = zip(*analysis.time_courses.of(position), strict=True)
        names = "volume", "value", "fitted", "nuisance"
        files["peak"] = write_table(folder.file(f"contrast-{label}_peak.tsv"), names, course).name

    last, active = analysis.volumes[-1], np.flatnonzero(tested._active)
    stages = {volume: maps[name] for volume, maps in analysis.growth.stages if name in maps}
    stages[last] = active, z[active]

    def volume(positions: Array, scores: Array) -> Array:
        values = np.zeros(len(layout.index))
        values[positions] = scores
        return layout.volume(values)

    volumes = (volume(*stage) for stage in stages.values())
    path = folder.map_file(label, "z", "growth")
    files["growth"] = write_series(path, volumes, len(stages), np.float32, grid, None).name
    entry["growth"] = {"volumes": list(stages), "n_active": [len(at) for at, _ in stages.values()]}
