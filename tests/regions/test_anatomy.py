import sys
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from nipype_rtstats import InputError
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.io.run import Grid
from nipype_rtstats.regions.anatomy import Anatomy, require_extra
from nipype_rtstats.regions.registration import register

MNI_POINTS = [(-23, -5, -18), (23, -5, -18), (0, -52, 26), (-38, -22, 56)]
TURN = Rotation.from_rotvec(np.radians(10) * np.array([0.6, 0.48, 0.64])).as_matrix()
MOVE = from_matvec(TURN, [6.0, -6.4, 4.8])  # 10 degrees and 10 mm


def first_volume(path):
    run = open_run(path)
    return next(iter(run.frames())).data, run.info.grid


def apart(a, b, points):
    return np.linalg.norm(apply_affine(a, points) - apply_affine(b, points), axis=1).max()


def brain_points(volume, grid):
    return apply_affine(grid.affine, np.argwhere(volume > 2 * volume.mean()))


@pytest.fixture(scope="module")
def subject(real_data):
    return Anatomy(real_data / "anatomy/T1w.nii.gz")


@pytest.fixture(scope="module")
def whole_head(real_data):
    return first_volume(real_data / "anatomy/series15_first3_bold.nii.gz")


def test_the_amygdala_lands_where_five_libraries_put_it(real_data):
    found = Anatomy(None).mni_to_run(*first_volume(real_data / "neurofeedback/dicom"))
    assert np.linalg.norm(apply_affine(found.matrix, MNI_POINTS[0]) - (-21.5, 15.2, 6.4)) < 3
    assert not found.poor


def test_a_slab_lands_on_the_t1_wherever_its_header_puts_it(real_data, subject, whole_head):
    volume, grid = first_volume(real_data / "anatomy/series13_bold.nii.gz")
    points = brain_points(volume, grid)
    found = subject.t1_to_run(volume, grid)
    assert not found.poor
    # The head moved between the series, so the headers are no standard. The whole-head EPI is.
    by_whole_head = (
        register(*whole_head, volume, grid).matrix @ subject.t1_to_run(*whole_head).matrix
    )
    assert apart(found.matrix, by_whole_head, points) < 3
    another_day = from_matvec(np.eye(3), [0, 30, -40]) @ MOVE
    moved = subject.t1_to_run(volume, replace(grid, affine=another_day @ grid.affine))
    # A slab holds its pitch loosely: its ends can be two voxels off, its mean under one.
    error = np.linalg.solve(another_day @ by_whole_head, moved.matrix)
    assert np.linalg.norm(apply_affine(error, points) - points, axis=1).mean() < 3
    again = subject.t1_to_run(volume, grid)
    assert again is not found
    np.testing.assert_array_equal(again.matrix, found.matrix)


def test_the_way_through_a_t1_with_its_skull_agrees_with_the_direct_one(subject, whole_head):
    through, direct = subject.mni_to_run(*whole_head), Anatomy(None).mni_to_run(*whole_head)
    assert not through.poor
    assert not direct.poor
    assert apart(through.matrix, direct.matrix, MNI_POINTS) < 5


def test_a_head_that_is_upside_down_is_poor(subject, whole_head):
    volume, grid = whole_head
    assert subject.t1_to_run(volume[:, ::-1, ::-1], grid).poor


def test_a_known_motion_is_recovered_across_contrasts():
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template(resolution=2)
    nib.save(image, "t1.nii")
    t1 = image.get_fdata()
    inverted = np.where(t1 > 0.2, 1.5 - t1, 0)
    found = Anatomy("t1.nii").t1_to_run(inverted, Grid(t1.shape, MOVE @ image.affine))
    assert apart(found.matrix, MOVE, MNI_POINTS) < 0.5
    assert not found.poor


@pytest.mark.parametrize(
    ("shape", "size", "scale", "message"),
    [
        ((30, 30, 30, 2), 4, 1, "single 3D image"),
        ((30, 30, 1), 4, 1, "1 slice"),
        ((30, 30, 30), 4, 0, "blank"),
        ((30, 30, 30), 1000, 1, "voxel sizes"),
    ],
)
def test_what_is_no_t1_is_refused_at_once(rng, shape, size, scale, message):
    nib.save(nib.Nifti1Image(scale * rng.random(shape), np.diag([size] * 3 + [1.0])), "t1.nii")
    with pytest.raises(InputError, match=message):
        Anatomy("t1.nii")


def test_without_the_extra_the_message_has_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    with pytest.raises(InputError, match=r"SimpleITK.*pip install 'nipype-rtstats\[anatomy\]'"):
        require_extra()
