"""A simulated session tells the truth about where its head and its spots are."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine
from nibabel.processing import resample_from_to
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tests.tools import correlation, rtstats, voxels

SMALL = ("--shape", "12x14x8", "--frames", 4, "--block", 2)


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("visit")
    grid = ("--shape", "32x38x26", "--voxel-size", 5, "--frames", 32)
    rtstats("simulate", "--out", folder, "--runs", 2, "--movement", 10, "--effect", 8, *grid)
    return folder


def position(visit, name):
    return np.array(json.loads((visit / "positions.json").read_text())["from_first_run"][name])


def first_volume(visit, name):
    return nib.load(visit / name / "bold.nii.gz").slicer[..., 0]


def on_first_run(visit, image, matrix):
    moved_back = nib.Nifti1Image(image.get_fdata(), np.linalg.inv(matrix) @ image.affine)
    return resample_from_to(moved_back, first_volume(visit, "run-01"), order=1).get_fdata()


def test_the_stored_movement_is_the_one_asked_for_and_the_one_made(visit):
    matrix, second = position(visit, "run-02"), first_volume(visit, "run-02")
    assert np.linalg.norm(matrix[:3, 3]) == pytest.approx(10)
    assert np.degrees(Rotation.from_matrix(matrix[:3, :3]).magnitude()) == pytest.approx(
        10, abs=0.5
    )
    first = first_volume(visit, "run-01").get_fdata()
    assert correlation(first, on_first_run(visit, second, matrix)) > 0.98
    assert correlation(first, second.get_fdata()) < 0.9


def test_the_t1_lies_where_it_is_said_to_and_has_the_opposite_contrast(visit):
    t1, first = nib.load(visit / "t1.nii.gz"), first_volume(visit, "run-01").get_fdata()
    assert t1.header.get_zooms() == (2.5, 2.5, 2.5)
    brain = ndimage.binary_erosion(voxels(visit / "run-01/head.nii.gz"))
    assert correlation(first[brain], on_first_run(visit, t1, position(visit, "t1"))[brain]) < -0.85
    assert correlation(first[brain], on_first_run(visit, t1, np.eye(4))[brain]) > -0.5


def test_the_head_is_not_its_mirror_image(visit):
    series = voxels(visit / "run-01/bold.nii.gz")
    brain = ndimage.binary_erosion(voxels(visit / "run-01/head.nii.gz"))
    assert correlation(series[..., 0][brain], series[..., 1][brain]) > 0.95
    assert correlation(series[..., 0][brain], series[::-1, ..., 0][brain]) < 0.7


@pytest.mark.parametrize(
    ("label", "active", "side"), [(1, slice(11, 17), -1), (2, slice(27, 32), 1)]
)
def test_activation_moves_with_the_head(visit, label, active, side):
    centres = []
    for name in "run-01", "run-02":
        image = nib.load(visit / name / "bold.nii.gz")
        series = image.get_fdata()
        risen = series[..., active].mean(3) - series[..., :8].mean(3) > 90
        np.testing.assert_array_equal(risen, voxels(visit / name / "truth.nii.gz") == label)
        centres.append(apply_affine(image.affine, ndimage.center_of_mass(risen)))
    assert np.sign(centres[0][0]) == side
    assert np.linalg.norm(centres[1] - centres[0]) > 4
    assert np.linalg.norm(centres[1] - apply_affine(position(visit, "run-02"), centres[0])) < 1


def test_a_run_depends_on_the_seed_and_not_on_the_runs_after_it():
    for out, runs, seed in ("a", 1, 0), ("b", 2, 0), ("c", 1, 1):
        rtstats("simulate", "--out", out, "--runs", runs, "--seed", seed, *SMALL)
    a, b, c = (Path(out, "run-01/bold.nii.gz").read_bytes() for out in "abc")
    assert a == b != c


def test_a_single_slice_keeps_its_spots_and_moves_in_its_plane():
    rtstats("simulate", "--out", "s", "--runs", 2, "--shape", "24x24x1", "--frames", 20)
    np.testing.assert_array_equal(position(Path("s"), "run-02")[2], [0, 0, 1, 0])
    assert set(np.unique(voxels("s/run-02/truth.nii.gz"))) == {0, 1, 2}


def test_mistakes():
    rtstats("simulate", "--out", "s", "--runs", 1, *SMALL)
    assert "--overwrite" in rtstats("simulate", "--out", "s", "--runs", 2, *SMALL, status=2)
    assert not Path("s/run-02").exists()
    rtstats("simulate", "--out", "s", "--runs", 2, "--overwrite", *SMALL)
    assert "Give --runs" in rtstats("simulate", "--out", "t", "--movement", 2, status=2)
