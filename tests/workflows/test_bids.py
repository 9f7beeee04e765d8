import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.tools import correlation, rtstats, voxels

HOUSES = "sub-1/func/sub-1_task-objects_contrast-houses_stat-z_statmap.nii.gz"


def put(source, target):
    Path(target).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)


@pytest.fixture
def raw(scan):
    """Two subjects with two runs each, and one events file for all."""
    put(scan / "events.tsv", "raw/task-tap_events.tsv")
    Path("raw/dataset_description.json").write_text('{"Name": "raw", "BIDSVersion": "1.9.0"}')
    for subject in "ab":
        for run in "12":
            put(
                scan / "bold.nii.gz",
                f"raw/sub-{subject}/ses-1/func/sub-{subject}_ses-1_task-tap_run-{run}_bold.nii.gz",
            )
    return Path("raw")


def z_map(stem, contrast="left"):
    (path,) = Path("out").rglob(f"{stem}_contrast-{contrast}_stat-z_statmap.nii.gz")
    return voxels(path)


@pytest.mark.filterwarnings("ignore")
def test_haxby_agrees_with_nilearns_six_runs(real_data):
    from nilearn.glm.first_level import FirstLevelModel

    rtstats("bids", real_data / "haxby", "out", "participant", "--contrast", "houses=house-face")
    files = [
        sorted((real_data / "haxby").rglob(f"*_{end}")) for end in ("bold.nii.gz", "events.tsv")
    ]
    mask = "out/sub-1/func/sub-1_task-objects_mask.nii.gz"
    model = FirstLevelModel(
        2.5, hrf_model="spm", drift_model="polynomial", drift_order=3, mask_img=mask
    )
    theirs = model.fit(*files).compute_contrast(["house - face"] * 6).get_fdata()
    assert correlation(voxels(f"out/{HOUSES}"), theirs) >= 0.95
    assert len(list(Path("out/sub-1/func").glob("*report.html"))) == 7
    assert (
        json.loads(Path("out/dataset_description.json").read_text())["DatasetType"] == "derivative"
    )


@pytest.mark.parametrize("plugin", [[], ["--plugin", "MultiProc", "--plugin-arg", "n_procs=2"]])
def test_bad_runs_are_reported_and_stop_no_other(raw, plugin):
    stem = "raw/sub-{0}/ses-1/func/sub-{0}_ses-1_task-tap_run-1_bold"
    Path(stem.format("a") + ".nii.gz").write_bytes(b"cut")
    Path(stem.format("b") + ".json").write_text("{")
    output = rtstats("bids", raw, "out", "participant", "--no-report", *plugin, status=2)
    failed = [line for line in output.splitlines() if line.startswith("Failed")]
    assert len(failed) == 2
    assert "truncated" in failed[0]
    assert "not valid JSON" in failed[1]
    np.testing.assert_allclose(
        z_map("sub-b_ses-1_task-tap"), z_map("sub-a_ses-1_task-tap_run-2"), atol=1e-4
    )


def test_filters_a_second_run_and_a_shared_reference(raw):
    words = [
        "bids",
        raw,
        "out",
        "participant",
        "--participant-label",
        "sub-b",
        "--realign",
        "--no-report",
    ]
    rtstats(*words, "--session", 1, "--task", "tap")
    assert [path.name for path in Path("out").glob("sub-*")] == ["sub-b"]
    summaries = [json.loads(p.read_text()) for p in Path("out/sub-b").rglob("*run-*summary.json")]
    assert len({summary["settings"]["reference"] for summary in summaries} - {None}) == 1
    before = {p: p.stat().st_mtime_ns for p in Path("out").rglob("*.nii.gz")}
    rtstats(*words)
    assert before == {p: p.stat().st_mtime_ns for p in Path("out").rglob("*.nii.gz")}
    assert "--overwrite" in rtstats(*words, "--fwhm", 4, status=2)
    assert "No run has task-rest. Choose from 'tap'" in rtstats(*words, "--task", "rest", status=2)
    assert "no plugin 'Slurm'" in rtstats(*words, "--plugin", "Slurm", status=2)
    assert "another data set" in rtstats("bids", raw, raw, "participant", status=2)
    assert "dataset_description" in rtstats("bids", "nowhere", "out", "participant", status=2)


@pytest.mark.parametrize("root", [["raw", "--derivatives"], []])
def test_fmriprep_derivatives_bring_masks_confounds_and_start_time(raw, scan, rng, root):
    stem = "raw/derivatives/fmriprep/sub-a/ses-1/func/sub-a_ses-1_task-tap_run-1_"
    for space in "T1w", "MNI152NLin2009cAsym":
        put(scan / "bold.nii.gz", f"{stem}space-{space}_desc-preproc_bold.nii.gz")
        put(scan / "head.nii.gz", f"{stem}space-{space}_desc-brain_mask.nii.gz")
    Path(f"{stem}space-T1w_desc-preproc_bold.json").write_text(
        '{"RepetitionTime": 2, "StartTime": 1}'
    )
    table = pd.DataFrame(rng.standard_normal((80, 3)), columns=["trans_x", "trans_y", "csf"])
    table.to_csv(f"{stem}desc-confounds_timeseries.tsv", sep="\t", index=False)
    Path("raw/derivatives/fmriprep/dataset_description.json").write_text(
        '{"DatasetType": "derivative"}'
    )
    options = ["--confound-columns", "trans_*", "--no-report"]
    rtstats(
        "bids",
        *root[:1],
        *root[1:],
        "raw/derivatives/fmriprep",
        "out",
        "participant",
        "--space",
        "T1w",
        *options,
    )

    events = pd.read_csv(scan / "events.tsv", sep="\t")
    events.assign(onset=events.onset - 1).to_csv("earlier.tsv", sep="\t", index=False)
    options += [
        "--mask",
        scan / "head.nii.gz",
        "--confounds",
        f"{stem}desc-confounds_timeseries.tsv",
    ]
    rtstats("fit", scan / "bold.nii.gz", "--events", "earlier.tsv", "--out", "fit", *options)
    expected = voxels("fit/contrast-left_stat-z_statmap.nii.gz")
    np.testing.assert_allclose(z_map("sub-a_ses-1_task-tap_run-1_space-T1w"), expected, atol=1e-5)
    assert not list(Path("out").rglob("*MNI*"))


def test_magnitude_and_phase_are_paired(raw, scan):
    stem = "raw/sub-c/func/sub-c_task-tap_"
    put(scan / "bold.nii.gz", f"{stem}part-mag_bold.nii.gz")
    put(scan / "phase.nii.gz", f"{stem}part-phase_bold.nii.gz")
    rtstats(
        "bids",
        raw,
        "out",
        "participant",
        "--participant-label",
        "c",
        "--method",
        "complex",
        "--no-report",
    )
    assert z_map("sub-c_task-tap")[voxels(scan / "truth.nii.gz") == 1].mean() > 5
