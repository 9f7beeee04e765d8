import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from nipype_rtstats import interfaces
from nipype_rtstats.design import Design
from nipype_rtstats.interfaces.detectors import DETECTORS
from tests.tools import rtstats, run_node, save_like, stat, summary, voxels


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    """A phantom with one periodic condition and a Poisson response."""
    folder = tmp_path_factory.mktemp("blocks")
    words = "--shape 24x24x6 --frames 100 --block 20 --conditions tap --effect 4 --hrf poisson:6"
    rtstats("simulate", "--out", folder, *words.split(), "--ar", 0, "--drift", 0)
    return folder


def analyse(scan, method, *options, door="fit", bold=None, out="out", status=0):
    words = ["--method", method, "--events", scan / "events.tsv", "--out", out, "--no-report"]
    return rtstats(door, bold or scan / "bold.nii.gz", *words, *options, status=status)


@pytest.mark.parametrize("method", DETECTORS)
def test_fit_stream_and_node_agree(blocks, method):
    phase = {"phase": blocks / "phase.nii.gz"} if method == "complex" else {}
    options = ["--fwhm", 4, "--discard", 3, *(["--phase", phase["phase"]] if phase else [])]
    analyse(blocks, method, *options)
    analyse(blocks, method, *options, door="stream", out="stream")
    files = {"in_file": blocks / "bold.nii.gz", "events": blocks / "events.tsv"}
    outputs = run_node(DETECTORS[method](**files, **phase, fwhm=4, discard=3))
    np.testing.assert_array_equal(stat("stream", "tap"), stat("out", "tap"))
    np.testing.assert_array_equal(voxels(outputs.z_maps[0]), stat("out", "tap"))
    assert (stat("out", "tap", "thresholded")[voxels(blocks / "truth.nii.gz") > 0] > 0).all()


@pytest.mark.parametrize("method", ["correlation", "spmz", "ttest", "subspace", "rkf"])
def test_the_left_region_is_found_through_every_door(real_data, method):
    run = real_data / "neurofeedback"
    options = ["--discard", 5, "--fwhm", 5]
    analyse(run, method, *options, bold=run / "dicom")
    analyse(run, method, *options, "--frames", 155, door="stream", bold=run / "dicom", out="stream")
    node = DETECTORS[method](in_file=run / "dicom", events=run / "events.tsv", discard=5, fwhm=5)
    z, left = stat("out", "regulate"), voxels(run / "roi-left.nii.gz") > 0
    np.testing.assert_array_equal(stat("stream", "regulate"), z)
    np.testing.assert_array_equal(voxels(run_node(node).z_maps[0]), z)
    assert z[left].mean() > 3
    assert (stat("out", "regulate", "thresholded")[left] > 0).mean() > 0.4


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("subspace", ["--events", "odd.tsv"], "the events show no period"),
        ("spmz", ["--period", 120], "at least two cycles, but bold.nii.gz has 1.67"),
        ("complex", [], "needs the phase"),
        ("spmz", ["--hrf", "fir:3"], "contrasts of one row"),
        ("ar", ["--threshold", "rho:0.4"], "goes with the methods"),
        ("ar", ["--slice-timing"], "no slice times"),
        ("ols", ["--stop-band", "5-6"], "Give --stop-band in Hz"),
    ],
)
@pytest.mark.parametrize("door", ["fit", "stream"])
def test_broken_assumptions_are_named(blocks, door, method, options, message):
    Path("odd.tsv").write_text("onset\tduration\n3\t1\n")
    if door == "stream" and "--stop-band" in options:
        message = "needs the whole run"
    assert message in analyse(blocks, method, *options, door=door, status=2)


def test_constant_rho_and_one_sided_thresholds(blocks):
    analyse(blocks, "correlation", "--threshold", "rho:0.2")
    active = stat("out", "tap", "thresholded") != 0
    np.testing.assert_array_equal(active, np.abs(stat("out", "tap", "rho")) >= 0.2)
    analyse(blocks, "ttest", "--one-sided", "--hrf", "square:0,6", "--overwrite")
    assert list(summary("out")["contrasts"]) == ["tap_delay_0", "tap_delay_6"]
    t, inside = stat("out", "tapDelay6", "t"), voxels("out/mask.nii.gz") > 0
    np.testing.assert_allclose(
        stat("out", "tapDelay6", "p")[inside], stats.t.sf(t[inside], 97), 1e-3, 1e-37
    )
    assert t.max() > 2 * stat("out", "tapDelay0", "t").max()


def test_lambda_from_the_data_can_be_given_to_a_stream():
    words = "--shape 16x16x4 --tr 3 --block 30 --conditions a --ar 0 --drift 0 --temporal-sigma 0.9"
    rtstats("simulate", "--out", "scan", *words.split())
    scan = Path("scan")
    analyse(scan, "spmz", "--hrf", "poisson:auto")
    hrf = summary("out")["settings"]["hrf"]
    assert float(hrf.split(":")[1]) == pytest.approx(2.7**2, rel=0.06)
    assert "whole run" in analyse(scan, "spmz", "--hrf", "poisson:auto", door="stream", status=2)
    analyse(scan, "spmz", "--hrf", hrf, door="stream", out="stream")
    np.testing.assert_array_equal(stat("stream", "a"), stat("out", "a"))


def test_a_permutation_cutoff_can_be_given_to_a_stream(blocks):
    files = {"in_file": blocks / "bold.nii.gz", "events": blocks / "events.tsv"}
    outputs = run_node(interfaces.PermutationThreshold(**files, method="ols", permutations=199))
    n = (voxels(outputs.mask_file) > 0).sum()
    assert outputs.cutoffs[0] == pytest.approx(stats.norm.isf(0.025 / n), abs=0.15)
    analyse(blocks, "ols", "--threshold", f"z:{outputs.cutoffs[0]!r}", door="stream")
    np.testing.assert_array_equal(
        stat("out", "tap", "thresholded"), voxels(outputs.thresholded_maps[0])
    )


def test_the_filter_works_on_complex_runs(blocks):
    options = ["--phase", blocks / "phase.nii.gz", "--stop-band", "0.15-0.2"]
    assert "costs 22 degrees of freedom" in analyse(blocks, "complex", *options)
    assert (stat("out", "tap")[voxels(blocks / "truth.nii.gz") > 0] > 5).all()


@pytest.mark.parametrize("form", ["siemens", "signed", "degrees", "parts", "complex"])
def test_phase_in_any_form_gives_the_same_maps(blocks, form):
    bold = blocks / "bold.nii.gz"
    magnitude, phase = voxels(bold), voxels(blocks / "phase.nii.gz")
    analyse(blocks, "complex", "--phase", blocks / "phase.nii.gz")
    options, signal = ["--phase", "p.nii"], magnitude * np.exp(1j * phase)
    if form == "siemens":
        save_like("p.nii", (np.round(phase / np.pi * 2048 + 2048) % 4096).astype("i2"), bold)
    elif form == "signed":
        save_like("p.nii", np.round(phase / np.pi * 4096).astype("i2"), bold)
    elif form == "degrees":
        save_like("p.nii", np.degrees(phase), bold)
        assert "units are unclear" in analyse(blocks, "complex", *options, out="no", status=2)
        Path("p.json").write_text('{"Units": "degrees"}')
    elif form == "parts":
        options = ["--imaginary", save_like("i.nii", signal.imag, bold)]
        bold = save_like("r.nii", signal.real, bold)
    else:
        options, bold = [], save_like("c.nii", signal.astype("c8"), bold)
    analyse(blocks, "complex", *options, bold=bold, out="other")
    # Twelve bits round the phase by 2% of its noise at this SNR.
    tolerance = 0.05 if form in ("siemens", "signed") else 1e-4
    np.testing.assert_allclose(stat("other", "tap"), stat("out", "tap"), atol=tolerance)
    turn = np.exp(1j * (stat("other", "tap", "phase") - stat("out", "tap", "phase")))
    np.testing.assert_allclose(turn, 1, atol=1e-3)


def test_each_slice_gets_the_design_of_its_time(rng):
    times, events = [0.0, 1.5, 0.75, 1.5], [(onset, 1.0, "a") for onset in range(5, 230, 13)]
    slices = [Design.from_events(events, 2.0, start_time=t).rows(range(120))[:, -1] for t in times]
    data = 100 + 40 * np.array(slices) + 0.01 * rng.standard_normal((3, 3, 4, 120))
    nib.save(nib.Nifti1Image(data, np.eye(4)), "bold.nii.gz")
    Path("bold.json").write_text(json.dumps({"RepetitionTime": 2, "SliceTiming": times}))
    Path("events.tsv").write_text("onset\tduration\n" + "".join(f"{e[0]}\t1\n" for e in events))
    for door in "fit", "stream":
        analyse(Path(), "rkf", "--slice-timing", door=door, out=door)
        np.testing.assert_allclose(stat(door, "task", "effect"), 40, atol=0.05)


def test_smoothing_z_lowers_its_null_variance_as_stated(blocks):
    analyse(blocks, "rkf", "--mask", "all", "--contrast", "null=drift_3")
    analyse(
        blocks, "rkf", "--mask", "all", "--contrast", "null=drift_3", "--z-fwhm", 5, out="smooth"
    )
    stated = summary("smooth")["contrasts"]["null"]["details"]["null_variance_if_independent"]
    inner = (slice(2, -2),) * 3
    measured = stat("smooth", "null")[inner].var() / stat("out", "null")[inner].var()
    assert measured == pytest.approx(stated, rel=0.25)


def test_diagnostics_recover_the_response(blocks):
    files = {"in_file": blocks / "bold.nii.gz", "events": blocks / "events.tsv"}
    spot = voxels(blocks / "truth.nii.gz") > 0
    delay = voxels(run_node(interfaces.DelayMap(**files), "delay").delay_map)
    assert np.median(delay[spot]) == pytest.approx(5.5, abs=0.3)  # 6 s, less half a grid step
    sweep = run_node(interfaces.LambdaSweep(**files, step=0.25), "sweep")
    assert np.median(voxels(sweep.lambda_map)[spot]) == pytest.approx(6, abs=0.5)
    mode = run_node(interfaces.Eigenimage(**files, memory=8), "mode")
    assert np.corrcoef(voxels(mode.eigenimage).ravel(), spot.ravel())[0, 1] > 0.8
    time, response = np.loadtxt(mode.response, skiprows=1).T
    assert time[response.argmax()] == 6
    assert run_node(interfaces.TemporalSmoothness(**files), "time").smoothness < 0.3


def test_nodes_for_maps(rng):
    from scipy import ndimage

    field = ndimage.gaussian_filter(rng.standard_normal((60, 36, 1)), 1.46, mode="wrap")
    for name, data in {"z": field, "a": field > 0, "b": field > 0.1}.items():
        nib.save(nib.Nifti1Image(data.astype("f4"), np.eye(4)), f"{name}.nii")
    measured = run_node(interfaces.SpatialSmoothness(in_file="z.nii"), "smooth")
    assert measured.smoothness == pytest.approx([1.46, 1.46], rel=0.12)
    rule = interfaces.RandomFieldThreshold(smoothness=[1.46, 1.46], n_voxels=measured.n_voxels)
    assert run_node(rule, "rule").cutoff == pytest.approx(3.96, abs=0.005)
    both = run_node(interfaces.CompareMaps(first="a.nii", second="b.nii"), "compare")
    np.testing.assert_array_equal(voxels(both.out_file), (field > 0) + 2 * (field > 0.1))
    assert (both.n_second_only, both.n_both) == (0, (field > 0.1).sum())
