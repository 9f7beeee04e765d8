import base64
import io

import nibabel as nib
import numpy as np
from matplotlib.image import imread

from nipype_rtstats.io.run import Grid
from nipype_rtstats.report.outlines import regions_section
from tests.tools import rtstats, save_like


def test_a_region_on_the_subjects_left_is_outlined_on_the_left():
    grid = Grid((20, 20, 1), np.diag([-3.0, 3, 3, 1]))  # stored from right to left
    region = np.zeros(grid.shape, np.uint8)
    region[14:18, 3:6] = 1
    nib.save(nib.Nifti1Image(region, grid.affine), "left.nii")
    section = regions_section({"left": "left.nii"}, np.ones(grid.shape), grid)
    pixels = imread(io.BytesIO(base64.b64decode(section["image"].partition(",")[2])))
    rows, columns = np.nonzero(pixels[..., 0] - pixels[..., 2] > 0.5)
    assert columns.max() < pixels.shape[1] / 2
    assert rows.min() > pixels.shape[0] / 2
    np.testing.assert_allclose(section["rows"][0]["centre"], (-46.5, 12, 0))


def test_the_report_lists_each_region(scan, tmp_path):
    bold = scan / "bold.nii.gz"
    labels = np.zeros(nib.load(bold).shape[:3], np.uint8)
    labels[8:10, 8:11, 4:6], labels[11:13, 8:10, 5] = 1, 2
    atlas = save_like("a&b.nii", labels, bold)
    rtstats("fit", bold, "--events", scan / "events.tsv", "--roi", atlas, "--out", "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<td>a&amp;b_1</td><td>12</td>" in page
    assert "<td>a&amp;b_2</td><td>4</td>" in page
    assert "outline on the reference volume" in page
