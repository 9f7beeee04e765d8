"""Fixed effects over the saved results of several runs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nipype_rtstats import __version__
from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.inference.fixed_effects import average_effects, average_scores
from nipype_rtstats.io.atomic import write_json
from nipype_rtstats.io.bids.names import file_labels
from nipype_rtstats.io.images.reading import read_on_grid, read_volume
from nipype_rtstats.io.images.writing import write_image
from nipype_rtstats.pipeline.maps import Layout
from nipype_rtstats.pipeline.thresholds import Thresholder
from nipype_rtstats.results.output_folder import OutputFolder
from nipype_rtstats.results.report_files import write_clusters
from nipype_rtstats.results.summary import SUMMARY_VERSION, read_summary
from nipype_rtstats.results.writing import write_contrast
from nipype_rtstats.settings.analysis import Settings

_FROM_Z_ALONE = ("uncorrected", "bonferroni", "fdr", "rft", "z")
_USED = ("z", "effect", "variance", "dof")


def combine_runs(summary_files: Sequence[PathLike], out: PathLike) -> Path:
    """Combine each contrast over the runs that have it, in the voxels that all of them tested.

    The files take the entities that the runs share, less ``run``. Returns their summary.
    """
    paths = [Path(path) for path in summary_files]
    entities = [path.name.split("_")[:-1] for path in paths]
    shared = [
        e for e in entities[0] if not e.startswith("run-") and all(e in other for other in entities)
    ]
    folder = OutputFolder(out, "".join(f"{entity}_" for entity in shared))
    with folder.locked():
        return _combine_into(folder, paths, shared)


def _combine_into(folder: OutputFolder, paths: list[Path], shared: list[str]) -> Path:
    runs = [read_summary(path) for path in paths]
    reference, grid = read_volume(paths[0].with_name(runs[0]["files"]["boldref"]))

    def image(run: int, name: str) -> Array:
        return read_on_grid(paths[run].with_name(name), grid).ravel(order="F").astype(float)

    index = np.flatnonzero(
        np.all([image(i, run["files"]["mask"]) for i, run in enumerate(runs)], axis=0)
    )
    if not len(index):
        raise InputError("The runs' masks have no voxel in common, so they cannot be combined.")
    layout, settings = (
        Layout(grid.shape, index, np.ones(len(index), bool)),
        dict(runs[0]["settings"]),
    )
    warnings = [f"{run['source']}: {warning}" for run in runs for warning in run["warnings"]]
    if settings["threshold"].partition(":")[0] not in _FROM_Z_ALONE:
        warnings.append(
            f"{settings['threshold']} applies to single runs, so the default is used here."
        )
        settings["threshold"] = Settings().threshold
    folder.clear()

    contrasts = {}
    names = [name for run in runs for name, entry in run["contrasts"].items() if entry["estimable"]]
    for name, label in file_labels(names).items():
        entries = {
            i: e
            for i, run in enumerate(runs)
            if (e := run["contrasts"].get(name)) and e["estimable"]
        }
        if len(entries) < len(runs):
            warnings.append(f"{name!r} has a map in only {len(entries)} of the {len(runs)} runs.")
        maps = [
            {stat: image(i, e["files"][stat])[index] for stat in _USED if stat in e["files"]}
            for i, e in entries.items()
        ]
        statistic = _combined(maps, list(entries.values()))
        provisional = any(entry.get("provisional") for entry in entries.values())
        statistic = replace(statistic, provisional=provisional)
        first = next(iter(entries.values()))
        rule = Settings(threshold=settings["threshold"], one_sided=not first["two_sided"])
        tested = Thresholder(rule, grid).apply(name, statistic, layout, 0)
        entry: dict[str, Any] = {"label": label, "estimable": True} | write_contrast(
            tested, label, grid, folder
        )
        entry["files"]["clusters"] = write_clusters(tested, label, grid, folder).name
        contrasts[name] = entry
    files = {
        "mask": write_image(folder.file("mask.nii.gz"), layout.volume(1.0) > 0, grid),
        "boldref": write_image(folder.file("boldref.nii.gz"), reference, grid),
    }
    summary = {
        "format_version": SUMMARY_VERSION,
        "package_version": __version__,
        "source": " ".join([f"{len(runs)} runs", *(["of", "_".join(shared)] if shared else [])]),
        "runs": [run["source"] for run in runs],
        "settings": settings,
        **{total: sum(run[total] for run in runs) for total in ("n_volumes", "n_frames")},
        "n_voxels": len(index),
        "contrasts": contrasts,
        "stopping": None,
        "files": {name: path.name for name, path in files.items()},
        "warnings": warnings,
    }
    return write_json(folder.file("summary.json"), summary)


def _combined(runs: list[dict[str, Array]], entries: list[dict[str, Any]]) -> Statistic:
    if not all("effect" in run for run in runs):
        return average_scores(np.array([run["z"] for run in runs]))
    dofs = [
        run.get("dof", entry["dof"]) if entry["statistic"] == "t" else np.inf
        for run, entry in zip(runs, entries, strict=True)
    ]
    effects, variances = (np.array([run[stat] for run in runs]) for stat in ("effect", "variance"))
    return average_effects(effects, variances, dofs)
