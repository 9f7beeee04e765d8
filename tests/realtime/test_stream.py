import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_rtstats import InputError
from nipype_rtstats.realtime import Runner
from tests.tools import rtstats, save_like, stat, summary, voxels


def test_after_n_frames_a_stream_equals_a_fit_of_those_frames(scan):
    image, options = nib.load(scan / "bold.nii.gz"), {"fwhm": 5, "discard": 2}
    data = image.get_fdata()
    runner = Runner(events=scan / "events.tsv", tr=2.0, affine=image.affine, **options)
    results = {result.volume: result for result in runner.run(np.moveaxis(data, 3, 0))}
    assert list(results) == list(range(2, 80))
    assert [set(results[v].maps) for v in (8, 23, 30)] == [set(), {"left"}, {"left", "right"}]
    for n in (40, 80):
        bold = save_like(f"{n}.nii", data[..., :n], scan / "bold.nii.gz")
        words = ["--events", scan / "events.tsv", "--fwhm", 5, "--discard", 2, "--no-report"]
        rtstats("fit", bold, "--out", n, *words)
        np.testing.assert_array_equal(results[n - 1].maps["left"].z, stat(str(n), "left"))
        thresholded = stat(str(n), "right", "thresholded")
        np.testing.assert_array_equal(results[n - 1].maps["right"].thresholded, thresholded)


def test_without_events_a_stream_only_monitors(scan):
    rtstats("stream", scan / "bold.nii.gz", "--out", "out", "--frames", 12, "--discard", 2)
    table = pd.read_csv("out/frames.tsv", sep="\t")
    assert table.volume.tolist() == list(range(2, 12))
    assert (table.latency_ms > 0).all()
    assert summary("out")["contrasts"] == {}
    assert Path("out/report.html").exists()


def test_a_condition_that_has_not_occurred_gives_no_map(scan):
    words = ["--events", scan / "events.tsv", "--frames", 22, "--no-report"]
    output = rtstats("stream", scan / "bold.nii.gz", "--out", "out", *words)
    assert "No map for 'right'" in output
    assert not list(Path("out").glob("*right*"))
    assert stat("out", "left").any()


def test_typos_are_found_before_the_scan_starts(scan):
    words = ["--events", scan / "events.tsv", "--contrast", "x=lfet"]
    assert "'lfet'" in rtstats("stream", "not-there-yet", "--out", "out", *words, status=2)


def test_a_folder_that_stays_empty_is_an_error():
    assert "nowhere" in rtstats("stream", "nowhere", "--out", "o", "--idle-timeout", 0.1, status=2)


def test_an_error_in_mid_run_keeps_the_results_so_far(scan):
    def frames():
        yield from np.moveaxis(voxels(scan / "bold.nii.gz"), 3, 0)[:50]
        raise InputError("The link is down.")

    runner = Runner("out", events=[(16, 16, "left")], tr=2.0, report=False)
    with pytest.raises(InputError, match="link is down"):
        list(runner.run(frames()))
    assert summary("out")["n_frames"] == 50
    assert stat("out", "left").any()


@pytest.mark.parametrize(
    "options",
    [
        {"realign": True, "fwhm": 5, "threshold": "anytime", "stop_on": "region:truth_1"},
        {"ar_order": 2, "forgetting": 0.99, "contrast": "f=left;right"},
        {"method": "complex", "fwhm": 4, "window": 30},
        {"method": "spmz", "period": 64, "threshold": "rft", "temporal_fwhm": 1.5},
        {"method": "subspace", "period": 64},
        {"method": "rkf", "z_fwhm": 5},
        {"method": "ttest"},
    ],
    ids=lambda options: "-".join(options),
)
def test_no_frame_waits_for_a_kernel(scan, options):
    files = {"events": "events.tsv", "roi": "truth.nii.gz"}
    files |= {"phase": "phase.nii.gz"} if options.get("method") == "complex" else {}
    code = f"""
import sys
from nipype_rtstats.realtime import Runner
def compiled():
    modules = [module for name, module in sys.modules.items() if "rtstats.kernels." in name]
    kernels = [kernel for module in modules for kernel in vars(module).values()]
    return {{str((k, s)) for k in kernels for s in getattr(k, "signatures", ())}}
runner = Runner(**{options | files})
before = compiled()
assert before and list(runner.run("bold.nii.gz"))[-1].maps
print(compiled() - before)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=scan, capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stdout + done.stderr
