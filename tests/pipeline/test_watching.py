import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_rtstats import interfaces
from nipype_rtstats.realtime import Runner
from tests.experiments import ar_noise, rest_events
from tests.tools import rtstats, run_node, save_like, stat, summary, voxels


def analyse(scan, *options, door="fit", bold=None, out="out", status=0):
    words = ["--events", scan / "events.tsv", "--out", out, "--no-report", *options]
    return rtstats(door, bold or scan / "bold.nii.gz", *words, status=status)


@pytest.mark.parametrize(
    "options",
    [
        {"threshold": "anytime:0.001", "stop_on": "voxels:5"},
        {"threshold": "anytime-fdr:0.05", "ar_order": 2},
        {"window": 50, "drift_order": 1},
        {"forgetting": 0.98, "drift_order": 1},
    ],
    ids=str,
)
def test_fit_resumed_stream_and_node_agree(scan, options):
    words = [
        word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value)
    ]
    analyse(scan, *words)
    for frames in 70, 80:
        analyse(scan, *words, "--resume", "--frames", frames, door="stream", out="stream")
    node = run_node(
        interfaces.FitAR(in_file=scan / "bold.nii.gz", events=scan / "events.tsv", **options)
    )
    for name in summary("out")["contrasts"]["left"]["files"]:
        np.testing.assert_array_equal(stat("stream", "left", name), stat("out", "left", name))
    np.testing.assert_array_equal(
        voxels(node.thresholded_maps[0]), stat("out", "left", "thresholded")
    )
    assert summary("stream")["stopping"] == summary("out")["stopping"]
    assert (node.stopped_at or None) == (summary("out")["stopping"] or {}).get("met_at_volume")
    assert stat("out", "left")[voxels(scan / "truth.nii.gz") == 1].mean() > 3


def test_the_declared_map_holds_each_voxels_first_frame(scan):
    runner = Runner("out", events=scan / "events.tsv", threshold="anytime:0.001", report=False)
    first = np.zeros((20, 22, 10))
    for result in runner.run(scan / "bold.nii.gz"):
        if tested := result.maps.get("left"):
            first[(first == 0) & (tested.volume("loge") >= np.log(1000))] = result.volume
    np.testing.assert_array_equal(stat("out", "left", "declared"), first)
    np.testing.assert_array_equal(stat("out", "left", "thresholded") != 0, first > 0)
    spot = voxels(scan / "truth.nii.gz") == 1
    assert (first[spot] > 0).mean() > 0.5
    assert (stat("out", "left", "lower")[spot] < 60).all()
    assert (stat("out", "left", "upper")[spot] > 60).all()


def test_the_rule_tells_operator_and_sinks_and_can_end_the_run(scan):
    rule = [
        "--roi",
        scan / "truth.nii.gz",
        "--stop-on",
        "region:truth_2",
        "--stop-contrast",
        "right",
    ]
    output = analyse(scan, *rule, door="stream")
    met = summary("out")["stopping"]["met_at_volume"]
    evidence = pd.read_csv("out/frames.tsv", sep="\t").evidence
    assert f"Enough evidence at volume {met}" in output
    assert 24 < met == np.argmax(evidence == 1) < 72  # by the end of the second block
    for door in "fit", "stream":
        analyse(scan, *rule, "--end-on-stop", door=door, out=door)
        assert summary(door)["n_frames"] == met + 1
    assert "not met" in analyse(scan, *rule[:4], "--overwrite")  # that region ignores 'left'


def test_the_neurofeedback_run_could_have_ended_early(real_data):
    run = real_data / "neurofeedback"
    rule = ["--roi", run / "roi-left.nii.gz", "--stop-on", "region:roi-left", "--end-on-stop"]
    analyse(run, *rule, "--discard", 5, door="stream", bold=run / "dicom")
    assert summary("out")["stopping"]["met_at_volume"] < 120


def test_made_up_designs_seldom_stop_a_resting_run(real_data):
    bold = real_data / "rest" / "bold.nii.gz"
    brain = voxels(bold).std(axis=3) > 0
    patches = (np.arange(109)[:, None] // 10 * 10 + np.arange(91) // 10 + 1) * brain
    labels = [label for label in np.unique(patches)[1:] if (patches == label).sum() > 90][::9]
    save_like("patch.nii", (patches * np.isin(patches, labels)).astype("i2"), bold)
    for rules in [f"region:patch_{label}" for label in labels], ["voxels:1", "voxels:20"]:
        options = {"roi": "patch.nii", "stop_level": 0.05}
        stops = [
            list(Runner(events=events, stop_on=rule, **options).run(bold))[-1].enough_evidence
            for events in rest_events()
            for rule in rules
        ]
        assert np.mean(stops) <= 0.05


def test_a_noise_model_that_does_not_fit_is_reported(scan, rng):
    noise = 1000 + 10 * ar_noise(rng, 400, 1000, 0.4, 0.35)
    nib.save(nib.Nifti1Image(noise.T.reshape(10, 10, 10, 400), np.eye(4)), "fast.nii")
    assert "The noise is not AR(1)" in analyse(scan, "--tr", 0.5, "--ar-order", 1, bold="fast.nii")
    assert np.median(voxels("out/whiteness.nii.gz")) > 3
    assert "noise is not" not in analyse(
        scan, "--tr", 0.5, "--ar-order", 2, bold="fast.nii", out="two"
    )
    assert abs(np.median(voxels("two/whiteness.nii.gz"))) < 0.4
    assert "noise is not" not in analyse(scan, "--tr", 0.5, bold="fast.nii", out="auto")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--threshold anytime --window 30", "does not go with --window"),
        ("--threshold anytime --method rkf", "goes with the methods 'ar', 'ols'"),
        ("--threshold anytime --contrast f=left;right", "contrasts of one row"),
        ("--stop-on region:v1", "names no region"),
        ("--stop-on voxels:0", "region:NAME or voxels:N"),
        ("--window 30 --forgetting 0.9", "do not go together"),
    ],
)
def test_choices_that_would_void_the_guarantee_are_refused(scan, options, message):
    assert message in analyse(scan, *options.split(), status=2)
