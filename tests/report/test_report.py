import base64
import io
import itertools
import re
from html.parser import HTMLParser
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from nipype_rtstats.io.run import Grid
from nipype_rtstats.pipeline.steps.history import TimeCourses
from nipype_rtstats.report.slices import Slicer, z_scale
from tests.tools import rtstats, stat, summary, voxels

HOSTILE = "<img src=x onerror=alert(1)>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.attributes = "", []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_and_the_page_stands_alone(scan):
    events = (
        (scan / "events.tsv").read_text().replace("left", HOSTILE).replace("right", r"$\bad{ 右$")
    )
    Path("events.tsv").write_text(events, encoding="utf-8")
    rtstats("stream", scan / "bold.nii.gz", "--events", "events.tsv", "--out", "out", "--realign")
    page = Page("out/report.html")
    assert HOSTILE in page.text
    assert r"$\bad{ 右$" in page.text
    assert not [name for name, _ in page.attributes if name.startswith("on")]
    assert all(
        v.startswith(("data:", "#")) for name, v in page.attributes if name in ("src", "href")
    )
    for part in (
        "How the map grew",
        "The strongest voxel",
        "Displacement",
        "Benjamini",
        "The autoregressive order was 3",
    ):
        assert part in page.text


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ("--method spmz", "smoothness in time"),
        ("--method subspace --aic --period 64", "dimension that AIC chose"),
        (
            "--method complex --phase PHASE --threshold permutation --permutations 19",
            "estimated phase",
        ),
        ("--method correlation --threshold rho:0.99", "correlation with the reference"),
        ("--method ols --threshold anytime --stop-on voxels:3", "first declared"),
    ],
)
def test_each_method_shows_its_diagnostics(scan, options, part):
    words = options.replace("PHASE", str(scan / "phase.nii.gz")).split() + ["--period", 64] * (
        "spmz" in options
    )
    rtstats(
        "fit",
        scan / "bold.nii.gz",
        "--events",
        scan / "events.tsv",
        "--out",
        "out",
        "--contrast",
        "c=left" if "sub" not in options else "c=task",
        *words,
    )
    assert part in Page("out/report.html").text


@pytest.mark.filterwarnings("ignore")
def test_tables_and_growth_match_their_sources(scan):
    from nilearn.reporting import get_clusters_table

    words = [
        scan / "bold.nii.gz",
        "--events",
        scan / "events.tsv",
        "--threshold",
        "uncorrected:0.02",
    ]
    rtstats("fit", *words, "--out", "out", "--contrast", "d=left-right")
    contrast = summary("out")["contrasts"]["d"]
    theirs = get_clusters_table(
        f"out/{contrast['files']['z']}", contrast["z_threshold"], two_sided=True
    )
    theirs = theirs[theirs["Cluster Size (mm3)"] != ""].sort_values("Peak Stat")
    ours = pd.read_csv("out/contrast-d_clusters.tsv", sep="\t").sort_values("peak_z")
    assert len(ours) == len(theirs) > 10
    np.testing.assert_allclose(
        ours[["x", "y", "z", "peak_z"]], theirs[["X", "Y", "Z", "Peak Stat"]], atol=0.01
    )
    np.testing.assert_allclose(ours.volume_mm3, theirs["Cluster Size (mm3)"].astype(float), atol=1)

    course = pd.read_csv("out/contrast-d_peak.tsv", sep="\t")
    np.testing.assert_allclose(
        course.value, voxels(scan / "bold.nii.gz")[*contrast["peak"]["voxel"]], atol=0.1
    )
    rtstats(
        "stream",
        *words,
        "--out",
        "early",
        "--contrast",
        "d=left-right",
        "--frames",
        50,
        "--no-report",
    )
    stage = contrast["growth"]["volumes"].index(49)
    np.testing.assert_array_equal(
        stat("out", "d", "z_desc-growth")[..., stage], stat("early", "d", "thresholded")
    )


def test_a_long_run_keeps_evenly_spaced_frames():
    courses = TimeCourses(np.array([1000.0]), np.array([False]))
    for volume in range(1500):
        courses.add(volume, np.array([1000.0 + volume % 7]), np.ones(1))
    volumes, values, _, _ = courses.of(0)
    assert volumes.tolist() == list(range(0, 1500, 4))
    np.testing.assert_allclose(values, 1000 + volumes % 7, atol=0.01)


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_left_is_on_the_left_for_every_axis_order(axes):
    z = np.zeros((9, 11, 4))
    z[1, 9, 2] = 9  # left and front
    for signs in itertools.product((1, -1), repeat=3):
        image = nib.Nifti1Image(z, np.eye(4)).as_reoriented(np.c_[axes, signs])
        data = image.get_fdata()
        slicer = Slicer(np.ones(data.shape), np.ones(data.shape), Grid(data.shape, image.affine))
        address = slicer.mosaic(data, z_scale(data, True), most=1)
        pixels = imread(io.BytesIO(base64.b64decode(re.sub(".*,", "", address))))[:, :-100]
        rows, columns = np.nonzero(pixels[..., 0] > pixels[..., 2] + 0.3)
        assert columns.max() < 0.35 * pixels.shape[1]
        assert rows.max() < 0.35 * pixels.shape[0]
