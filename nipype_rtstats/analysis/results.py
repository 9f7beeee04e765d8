"""Writing an analysis to its output folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nipype_rtstats import __version__
from nipype_rtstats._errors import listing
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.folder import OutputFolder
from nipype_rtstats.analysis.maps import ContrastMap
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.report_files import add_report_files
from nipype_rtstats.analysis.saved_maps import UPPER_TAIL
from nipype_rtstats.analysis.summary import SUMMARY_VERSION
from nipype_rtstats.estimators import Subspace
from nipype_rtstats.estimators.ar import least_dof
from nipype_rtstats.io.atomic import write_json
from nipype_rtstats.io.nifti_writer import write_image, write_series
from nipype_rtstats.io.run import Grid
from nipype_rtstats.io.tables import write_table


def write_results(
    analysis: Analysis,
    maps: dict[str, ContrastMap],
    folder: OutputFolder,
    extra: Mapping[str, Path] | None = None,
) -> Path:
    """Write the maps, the mask and the tables, and last of all the summary, which is returned.

    `extra` names files of the run that are in the folder already.
    """
    grid, model, layout = analysis.info.grid, analysis.model, analysis.layout()
    labels = model.labels
    contrasts: dict[str, Any] = {
        name: {"label": labels[name], "weights": weights.tolist(), "estimable": name in maps}
        | (write_contrast(maps[name], labels[name], grid, folder) if name in maps else {})
        for name, weights in model.contrasts.items()
    }
    for name in maps if analysis.settings.save_fitted else ():
        path = folder.map_file(labels[name], "fitted")
        contrasts[name]["files"]["fitted"] = _write_fitted(
            analysis, model.contrasts[name], path
        ).name
    for name in maps if analysis.settings.report else ():
        add_report_files(contrasts[name], analysis, name, maps[name], folder)
    reference = np.nan_to_num(analysis.preparation.reference.astype(np.float32), posinf=0, neginf=0)
    files = {
        "mask": write_image(folder.file("mask.nii.gz"), layout.volume(1.0) > 0, grid),
        "boldref": write_image(folder.file("boldref.nii.gz"), reference, grid),
        "tsnr": write_image(
            folder.file("tsnr.nii.gz"), layout.volume(analysis.monitor.quality.tsnr()), grid
        ),
        "frames": write_frames(folder.file("frames.tsv"), analysis.table),
        **(extra or {}),
        "design": write_table(folder.file("design.tsv"), model.design.names, analysis.rows),
    }
    if whiteness := analysis.check_noise():
        path, volume = folder.file("whiteness.nii.gz"), layout.volume(whiteness.z)
        files["whiteness"] = write_image(
            path, volume, grid, intent="z score", description=UPPER_TAIL
        )
    rule = analysis.stopping
    left_out = analysis.preparation.screen.count_unusable(layout.index)
    unused = sorted(
        set(range(analysis.settings.discard, analysis.next_volume)) - {*analysis.volumes}
    )
    summary = {
        "format_version": SUMMARY_VERSION,
        "package_version": __version__,
        "source": analysis.info.name,
        "settings": analysis.settings.values()
        | model.resolved
        | {"threshold": str(analysis.judge.threshold)},
        "n_volumes": analysis.next_volume,
        "n_frames": len(analysis.volumes),
        "unused_volumes": unused,
        "n_voxels": int(layout.usable.sum()),
        "excluded_voxels": left_out,
        "regressors": model.design.names,
        "contrasts": contrasts,
        "stopping": rule and {"contrast": rule.contrast, "met_at_volume": rule.met_at},
        "files": {name: path.name for name, path in files.items()},
        "warnings": analysis.warnings + _closing_warnings(analysis, maps, left_out),
    }
    return write_json(folder.file("summary.json"), summary)


def write_frames(path: Path, table: list[dict[str, float]]) -> Path:
    """Write frames.tsv."""
    return write_table(path, list(table[0]), (row.values() for row in table))


def write_snapshot(
    maps: Mapping[str, ContrastMap],
    labels: Mapping[str, str],
    volume: int,
    grid: Grid,
    folder: OutputFolder,
) -> None:
    """Write the z maps as they are after a volume."""
    snapshots = OutputFolder(folder.path / "snapshots", folder.prefix)
    snapshots.create()
    for name, tested in maps.items():
        path = snapshots.map_file(labels[name], "z", f"volume{volume:05d}")
        write_image(path, tested.z, grid, intent="z score")


def _closing_warnings(
    analysis: Analysis, maps: dict[str, ContrastMap], left_out: dict[str, int]
) -> list[str]:
    warnings = []
    faults = {
        "non_finite": "with NaN or infinity",
        "constant": "constant",
        "out_of_view": "moved out of view",
    }
    if analysis.settings.window and not maps and analysis.settings.window < len(analysis.volumes):
        warnings.append("Only the frames in the window count. A longer one may help.")
    if counts := [f"{count} {faults[name]}" for name, count in left_out.items() if count]:
        warnings.append(f"Voxels left out of the mask: {', '.join(counts)}.")
    if spikes := sum(row["spike"] for row in analysis.table):
        fate = "left out of" if analysis.settings.censor_spikes else "kept in"
        warnings.append(f"{spikes} frame(s) are flagged as spikes, and {fate} the fit.")
    if absent := [name for name in analysis.model.contrasts if name not in maps]:
        warnings.append(no_map_reason(analysis, absent))
    return warnings


def no_map_reason(analysis: Analysis, names: list[str]) -> str:
    """Explain why contrasts have no map."""
    need = "two cycles of the task" if analysis.settings.method == "spmz" else "the design"
    if (order := analysis.settings.ar_order) > 1:
        need += f" and the {least_dof(order)} further frames that --ar-order {order} takes"
    return (
        f"No map for {listing(names)}: not estimable from {len(analysis.volumes)} frame(s). The "
        f"condition has not occurred, is collinear with other regressors, or the run is too short "
        f"for {need}."
    )


def _write_fitted(analysis: Analysis, weights: Array, path: Path) -> Path:
    estimator, layout = analysis.fitting.estimator(), analysis.layout()
    assert isinstance(estimator, Subspace)
    volumes = map(layout.volume, estimator.fitted_signal(weights, analysis.rows))
    grid, tr = analysis.info.grid, analysis.model.timing.tr
    return write_series(path, volumes, len(analysis.volumes), np.float32, grid, tr)


def write_contrast(
    tested: ContrastMap, label: str, grid: Grid, folder: OutputFolder
) -> dict[str, Any]:
    """Write a contrast's maps, and return what the summary says of them."""
    statistic = tested._statistic
    each = tested._layout.tested(np.broadcast_to(statistic.dof, statistic.value.shape))
    dof = float(np.median(each)) if len(each) else 0.0
    rank = int(np.median(statistic.rank))
    intents: dict[str, tuple[str, tuple[float, ...]]] = {
        "z": ("z score", ()),
        "p": ("p value", ()),
        "t": ("t test", (dof,)),
        "F": ("f test", (rank, dof)),
        "chi2": ("chi2", (rank,)),
    }
    files = {}
    for stat in tested.stats:
        intent, parameters = intents.get(stat, ("estimate", ()))
        path = folder.map_file(label, stat)
        note = UPPER_TAIL if stat == "z" and not tested.two_sided else ""
        volume = tested.volume(stat)
        write_image(path, volume, grid, intent=intent, intent_params=parameters, description=note)
        files[stat] = path.name
    path = folder.map_file(label, "z", "thresh")
    files["thresholded"] = write_image(path, tested.thresholded, grid, intent="z score").name
    return {
        "statistic": statistic.kind,
        "dof": dof if np.isfinite(dof) else None,
        "dof_numerator": rank,
        "two_sided": tested.two_sided,
        "z_threshold": tested.cutoff if np.isfinite(tested.cutoff) else None,
        "n_active": tested.n_active,
        "details": dict(statistic.details),
        "files": files,
    }
