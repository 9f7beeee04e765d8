from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec

from nipype_rtstats import InputError
from nipype_rtstats.regions.from_map import region_from_map
from tests.tools import rtstats, voxels

AFFINE = np.diag([2.0, 2.0, 4.0, 1.0])


def save(path, data, affine=AFFINE, space="scanner"):
    image = nib.Nifti1Image(np.asarray(data, np.float32), affine)
    image.set_sform(affine, space)
    nib.save(image, path)
    return path


def made(*words):
    rtstats("roi", "z.nii", "--out", "made/region.nii.gz", *words)
    return set(map(tuple, np.argwhere(voxels("made/region.nii.gz")).tolist()))


@pytest.fixture
def z(rng):
    z = rng.uniform(-1, 1, (16, 12, 8))
    z[3, 4, 3], z[4, 4, 3], z[5, 5, 3], z[12, 6, 4], z[8, 2, 2] = 9, 5, 6, 7, -12
    z[0, 0, :2] = np.nan, np.inf
    save("z.nii", z)
    return z


def test_the_best_voxels(z):
    assert made("--voxels", 3) == {(3, 4, 3), (12, 6, 4), (5, 5, 3)}
    assert made("--voxels", 1, "--negative") == {(8, 2, 2)}
    assert len(made()) == 100


def test_a_cluster_is_joined_by_faces(z):
    assert made("--cluster", 4) == {(3, 4, 3), (4, 4, 3)}


def test_a_sphere_is_in_millimetres(z):
    # Thirteen voxels in the peak's slice, and one above and below.
    region = made("--sphere", 4)
    assert len(region) == 15
    assert {(1, 4, 3), (3, 4, 4)} < region


@pytest.mark.parametrize(("inside", "outside"), [(1, 0), (0.8, 0.2)])
def test_a_search_region_on_a_flipped_and_finer_grid(z, inside, outside):
    search = np.full((32, 24, 32), float(outside))
    search[:10], search[-1] = inside, 0  # x from 31 mm down to 22
    save("search.nii", search, from_matvec(np.diag([-1.0, 1, 1]), [31, 0, 0]))
    assert made("--voxels", 1, "--within", "search.nii") == {(12, 6, 4)}
    assert min(x for x, _, _ in made("--sphere", 8, "--within", "search.nii")) == 11


def test_a_thresholded_map_gives_what_it_has(z):
    save("z.nii", np.where(z > 4, z, 0))
    assert "only 4 voxel(s)" in rtstats("roi", "z.nii", "--voxels", 9, "--out", "r.nii")
    assert voxels("r.nii").sum() == 4


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"voxels": 5, "sphere": 4}, "voxels and sphere at once"),
        ({"voxels": 0}, "above zero"),
        ({"voxels": 2.5}, "whole number"),
        ({"sphere": float("nan")}, "above zero"),
        ({"cluster": "high"}, "above zero"),
        ({"cluster": 10}, "reaches 9, short of 10"),
        ({"within": "far.nii"}, "covers no voxel"),
        ({"within": "mni.nii"}, "template's space"),
        ({"out_file": "z.nii"}, "would overwrite"),
        ({"out_file": "region.txt"}, "End its name"),
        ({"map_file": "far.nii", "negative": True}, "below zero"),
    ],
)
def test_refusals(z, rule, message):
    save("far.nii", np.ones((4, 4, 4)), from_matvec(np.eye(3), [500, 0, 0]))
    save("mni.nii", np.ones(z.shape), space="mni")
    with pytest.raises(InputError, match=message):
        region_from_map(**{"map_file": "z.nii", "out_file": "region.nii"} | rule)
    assert not Path("region.nii").exists()


def test_the_peak_of_a_real_map(real_data):
    folder = real_data / "neurofeedback"
    said = rtstats("roi", folder / "z-nilearn-ar1.nii.gz", "--sphere", 6, "--out", "r.nii")
    assert "peak 9.27 at (-20.3, -64.8, -2.3) mm" in said
