"""What the default does about short runs, air, filtered input and spikes."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from nipype_rtstats import interfaces
from nipype_rtstats.design import Event
from nipype_rtstats.preprocess.mask import automatic_mask
from nipype_rtstats.realtime import Runner
from tests.experiments import ar_noise, block_events, matrix
from tests.null_data import ArrayRun, made_up_events
from tests.tools import rtstats, run_node, save_like, stat, summary, voxels

EVENTS = [Event(*event) for event in block_events(150, 2.0)]


def band_passed(rng, n_frames, n_voxels):
    taps = signal.butter(4, [0.01, 0.08], "band", fs=0.5)
    return signal.filtfilt(*taps, ar_noise(rng, n_frames + 100, n_voxels, 0.3), axis=0)[50:-50]


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["--robust"],
        ["--robust", "--window", 70, "--drift-order", 1],
        ["--robust", "--forgetting", 0.99],
        ["--robust", "--threshold", "anytime", "--stop-on", "voxels:3"],
        ["--mask", "all", "--censor", 40, "--contrast", "left=left;right"],
    ],
)
def test_a_stream_that_is_resumed_equals_a_fit(scan, words):
    data = voxels(scan / "bold.nii.gz")
    data[..., [20, 49]] += np.random.default_rng(0).normal(0, 80, (*data.shape[:3], 2))
    run = save_like("bold.nii", data, scan / "bold.nii.gz"), "--events", scan / "events.tsv"
    rtstats("fit", *run, "--out", "fit", "--no-report", *words)
    for more in ["--frames", 50], ["--resume"]:
        rtstats("stream", *run, "--out", "stream", "--no-report", *words, *more)
    assert stat("fit", "left").max() > 3
    np.testing.assert_array_equal(stat("fit", "left"), stat("stream", "left"))
    if "--robust" in words:
        weights = pd.read_csv("stream/frames.tsv", sep="\t").weight
        assert weights.index[weights < 0.2].tolist() == [20, 49]
        assert (weights.drop([20, 49]) == 1).all()


def test_auto_is_the_default_through_every_door(scan):
    files = {"in_file": scan / "bold.nii.gz", "events": scan / "events.tsv"}
    for order in "auto", 2:
        rtstats(
            "fit",
            files["in_file"],
            "--events",
            files["events"],
            "--ar-order",
            order,
            "--out",
            order,
            "--no-report",
        )
        assert summary(str(order))["settings"]["ar_order"] == order
        node = run_node(interfaces.FitAR(**files, ar_order=order), f"given{order}")
        np.testing.assert_array_equal(voxels(node.z_maps[0]), stat(str(order), "left"))
    np.testing.assert_array_equal(
        voxels(run_node(interfaces.FitAR(**files)).z_maps[0]), stat("auto", "left")
    )
    assert "whole number or auto" in rtstats(
        "fit", "x", "--out", "y", "--ar-order", "best", status=2
    )


def test_a_map_from_too_few_frames_says_so(scan):
    results = list(
        Runner("long", events=scan / "events.tsv", report=False).run(scan / "bold.nii.gz")
    )
    assert results[25].maps["left"].provisional
    assert not results[-1].maps["left"].provisional
    assert not any("provisional" in warning for warning in summary("long")["warnings"])
    printed = rtstats(
        "stream",
        scan / "bold.nii.gz",
        "--events",
        scan / "events.tsv",
        "--frames",
        40,
        "--out",
        "short",
    )
    assert "is provisional" in printed
    assert summary("short")["contrasts"]["left"]["provisional"]
    assert "too short for these p-values" in Path("short/report.html").read_text("utf-8")


def test_air_does_not_whiten_the_heads_noise(rng):
    data, head = np.hypot(*rng.standard_normal((2, 24, 24, 12, 150))), np.s_[8:16, 8:16, 3:9]
    data[head] = 100 + ar_noise(rng, 150, 8 * 8 * 6, 0.3).T.reshape(8, 8, 6, 150)
    coefficients = ArrayRun(data, 2.0).fit(EVENTS)[1].volume("ar1")
    assert coefficients[head].mean() == pytest.approx(0.3, abs=0.02)
    assert coefficients[:6].mean() == pytest.approx(0, abs=0.02)


def test_a_fit_analyses_filtered_input_within_its_band(rng):
    run, z = ArrayRun.of(band_passed(rng, 300, 3000), 2.0), []
    for events in [*made_up_events("blocks", 3, 300, 2.0), *made_up_events("events", 3, 300, 2.0)]:
        pipeline, tested = run.fit(events)
        z.append(tested.z)
    assert 0.5 < np.mean(np.abs(z) > 2.576) / 0.01 < 1.5
    (warning,) = pipeline.log.warnings
    low, _, high = warning.partition("within its band of ")[2].split()[:3]
    assert float(low) < 0.012
    assert 0.07 < float(high) < 0.1
    events = [Event(*event) for event in block_events(300, 2.0)]
    response = 2 * matrix(events, 300, 2.0)[:, -1:] * (np.arange(3000) < 100)
    found = ArrayRun.of(run.series + response, 2.0).fit(events)[1].thresholded.ravel() > 0
    assert found[:100].mean() > 0.5


@pytest.mark.parametrize("options", [{}, {"ar_order": 1}, {"method": "ols"}])
def test_a_stream_warns_of_filtered_input_and_advises_no_order(rng, options):
    runner = Runner(events=EVENTS, tr=2, **options)
    results = list(runner.run(band_passed(rng, 150, 216).reshape(150, 6, 6, 6)))
    (warning,) = runner.warnings
    assert "filtered in time, so the p-values do not hold" in warning
    assert results[40].warnings == (warning,)


def test_strong_autocorrelation_drift_and_activation_are_no_filter(rng):
    design = matrix(EVENTS, 150, 2.0)
    for y in (
        ar_noise(rng, 150, 300, 0.9),
        1e4 + ar_noise(rng, 150, 300) + 200 * design[:, [1, 3, 4]].sum(1)[:, None],
    ):
        assert not ArrayRun.of(y, 2.0).fit(EVENTS)[0].filter.test()


def test_the_real_filtered_run_keeps_all_its_vertices(real_data):
    (path,) = (real_data / "rest-filtered").glob("*.nii.gz")
    data = nib.load(path).get_fdata()
    assert all(automatic_mask(data[..., i]).all() for i in range(0, 652, 5))
    pipeline, _ = ArrayRun(data, 1.4).fit(EVENTS, mask="auto")
    assert "analysed within its band" in pipeline.log.warnings[0]


@pytest.mark.parametrize("air", [0, 0.1])
@pytest.mark.parametrize("offset", [-1.5, 0, 1.5])
def test_a_demeaned_head_gets_its_mask(rng, air, offset):
    head = np.zeros((30, 30, 20), bool)
    head[7:23, 6:24, 5:15] = True
    mask = automatic_mask(rng.normal(offset * head, np.where(head, 1, air)))
    assert mask[head].all()
    assert mask[~head].mean() < 0.25 * bool(air) + 1e-9


def test_robust_weights_undo_what_spikes_cost(rng):
    clean = ar_noise(rng, 150, 20_000, 0.3)
    clean[:, :5000] += matrix(EVENTS, 150, 2.0)[:, -1:]
    spiked = clean.copy()
    spiked[[9, 33, 70, 71, 118]] += 5 * rng.standard_normal((5, 20_000))
    z = [
        ArrayRun.of(y, 2.0).fit(EVENTS, robust=robust)[1].z.ravel()
        for y, robust in ((clean, False), (spiked, False), (spiked, True))
    ]
    whole, hurt, mended = (np.mean(each[:5000] > 3.29) for each in z)
    assert hurt < whole - 0.1
    assert mended > whole - 0.05
    assert np.mean(np.abs(z[2][5000:]) > 2.576) / 0.01 < 1.3
