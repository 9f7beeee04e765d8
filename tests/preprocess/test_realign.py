import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from nipype_rtstats.io.readers import open_run
from nipype_rtstats.preprocess.realign import Realigner
from nipype_rtstats.preprocess.rigid import grid_centre, motion_matrix, motion_parameters


def flat(volume):
    return volume.ravel(order="F").astype(float)


def in_voxels(motion, shape, affine):
    """The motion as a matrix on voxel indices, built without the package's own."""
    world, centre = np.eye(4), nib.affines.apply_affine(affine, (np.array(shape) - 1) / 2)
    world[:3, :3] = Rotation.from_euler("xyz", motion[3:]).as_matrix()
    world[:3, 3] = centre - world[:3, :3] @ centre + motion[:3]
    return np.linalg.inv(affine) @ world @ affine


def moved(volume, motion, affine, mode="nearest"):
    matrix = np.linalg.inv(in_voxels(motion, volume.shape, affine))
    return ndimage.affine_transform(volume.astype(float), matrix, order=5, mode=mode)


def errors(found, true):
    return np.abs(found - true)[:3].max(), np.degrees(np.abs(found - true)[3:].max())


@given(st.lists(st.floats(-1.5, 1.5), min_size=6, max_size=6))
def test_parameters_survive_their_matrix(motion):
    centre = np.array([3.0, -20.0, 8.0])
    found = motion_parameters(motion_matrix(np.array(motion), centre), centre)
    np.testing.assert_allclose(found, motion, atol=1e-9)


@given(st.tuples(*[st.integers(4, 40)] * 3), st.integers(0, 2**31), st.sampled_from([0.02, 0.5]))
def test_reslicing_is_scipys_cubic_spline(shape, seed, size):
    rng = np.random.default_rng(seed)
    volume, affine = 9 + rng.random(shape), np.diag([-2.0, 3.0, 4.0, 1.0])
    realigner = Realigner(volume, affine)
    realigner.motion[:] = size * rng.uniform(-1, 1, 6) * [30, 30, 30, 1, 1, 1]
    matrix = in_voxels(realigner.motion, shape, affine)
    places = nib.affines.apply_affine(matrix, np.indices(shape).T).T
    inside = (np.abs(places.T - (np.array(shape) - 1) / 2) <= np.array(shape) / 2).all(-1).T
    padded = np.pad(volume, 20, "symmetric")
    expected = ndimage.map_coordinates(padded, places + 20, mode="nearest")
    found = realigner.reslice(flat(volume), np.empty(volume.size)).reshape(shape, order="F")
    np.testing.assert_allclose(found[inside], expected[inside], atol=1e-4)
    flags = np.zeros(volume.size, np.uint8)
    realigner.flag_out_of_view(flags)
    np.testing.assert_array_equal(flags == 0, inside.ravel(order="F"))


@pytest.mark.parametrize("slices", [1, 20])
def test_motion_of_a_phantom_is_found_at_any_brightness_and_thread_count(rng, slices):
    shape, affine = (40, 44, slices), np.diag([-3.0, 3.0, 4.0, 1.0])
    head = np.zeros(shape)
    head[8:32, 8:36] = 1 + ndimage.gaussian_filter(rng.standard_normal((24, 28, slices)), 1.5)
    head = ndimage.gaussian_filter(head, 0.8)
    true = np.array([2.0, -1.2, 0.7, 0.02, -0.03, 0.04]) * (
        [1] * 6 if slices > 1 else [1, 1, 0, 0, 0, 1]
    )
    one, two = Realigner(head, affine, 1), Realigner(head, affine, 2)
    for realigner in one, two:
        assert realigner.estimate(flat(1.3 * moved(head, true, affine)))
    assert max(errors(one.motion, true)) < 0.1
    np.testing.assert_array_equal(one.motion, two.motion)
    assert not one.estimate(np.zeros(head.size))
    np.testing.assert_array_equal(one.motion, two.motion)


@pytest.mark.parametrize("mode", ["nearest", "constant"])
def test_known_motion_of_a_real_volume(real_data, rng, mode):
    run = open_run(real_data / "neurofeedback" / "dicom")
    volume, affine = next(f.data for f in run.frames() if f.volume == 5), run.info.grid.affine
    realigner, largest = Realigner(volume, affine), np.r_[[3.0] * 3, [np.radians(3)] * 3]
    for share in np.ones(6), -np.ones(6), *rng.uniform(-1, 1, (4, 6)):
        assert realigner.estimate(flat(moved(volume, share * largest, affine, mode)))
        assert max(errors(realigner.motion, share * largest)) < 0.1


def test_agrees_with_rtspm_on_the_neurofeedback_run(real_data):
    folder = real_data / "neurofeedback"
    run, theirs = open_run(folder / "dicom"), np.loadtxt(folder / "motion-rtspm.tsv", skiprows=1)
    frames, grid = [f.data for f in run.frames()][5:], run.info.grid
    brain = np.argwhere(nib.load(folder / "z-nilearn-ar1.nii.gz").get_fdata())
    points = np.c_[nib.affines.apply_affine(grid.affine, brain), np.ones(len(brain))].T
    realigner, distances = Realigner(frames[0], grid.affine), []
    for volume, row in zip(frames, theirs, strict=True):
        assert realigner.estimate(flat(volume))
        back = np.linalg.inv(motion_matrix(realigner.motion, grid_centre(grid.shape, grid.affine)))
        gap = (back[:3] - row[1:].reshape(3, 4)) @ points
        distances.append(np.sqrt((gap**2).sum(axis=0).mean()))
    assert max(distances) < 0.15
