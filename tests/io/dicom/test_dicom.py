import json

import nibabel as nib
import numpy as np
import pytest
from pydicom import uid
from scipy.spatial.transform import Rotation

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.dicom.reader import DicomReader
from nipype_rtstats.io.readers import open_run
from tests.io import synthetic
from tests.io.synthetic import assert_frames, mosaic, put, voxels


@pytest.mark.parametrize("name", ["axial", "sagittal"])
def test_real_mosaics_match_dcm2niix(real_data, name):
    folder = real_data / "scanners" / f"siemens-mosaic-{name}"
    run, expected = open_run(folder), nib.load(f"{folder}.nii.gz")
    sidecar = json.loads(folder.with_suffix(".json").read_text())
    np.testing.assert_array_equal(np.stack([f.data for f in run.frames()], -1), expected.dataobj)
    corner = [*run.info.grid.shape, 1]
    np.testing.assert_allclose(run.info.grid.affine, expected.affine, atol=1e-3)
    np.testing.assert_allclose(run.info.grid.affine @ corner, expected.affine @ corner, atol=0.01)
    np.testing.assert_allclose(run.info.slice_times, sidecar["SliceTiming"], atol=0.003)
    assert run.info.tr == sidecar["RepetitionTime"]


def test_neurofeedback_run_is_on_the_grid_of_its_regions(real_data):
    info = open_run(real_data / "neurofeedback" / "dicom").info
    region = nib.load(real_data / "neurofeedback" / "roi-left.nii.gz")
    assert (info.grid.shape, info.n_volumes, info.tr) == (region.shape, 155, 1.97)
    assert info.warnings == ()
    np.testing.assert_allclose(info.grid.affine, region.affine, atol=1e-3)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("angles", [(0, 0, 0), (90, 0, 0), (0, 90, 90), (20, -35, 110)])
def test_any_orientation_and_slice_order(tmp_path, angles, direction):
    axes = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() * [[1], [1], [direction]]
    put(tmp_path, 1, axes=axes)
    run = open_run(tmp_path)
    for column, row, tile in (0, 0, 0), (7, 0, 0), (0, 5, 0), (3, 2, 4):
        lps = synthetic.FIRST_VOXEL + np.multiply((column, row, tile), synthetic.SPACING) @ axes
        ras = run.info.grid.affine @ [column, 5 - row, tile, 1]
        np.testing.assert_allclose(ras[:3], lps * [-1, -1, 1], atol=1e-4)
    assert (run.info.tr, run.info.slice_times) == (1.5, synthetic.SLICE_TIMES)
    assert_frames(run.frames(), [1])


@pytest.mark.parametrize(
    "syntax",
    [
        uid.ImplicitVRLittleEndian,
        uid.ExplicitVRBigEndian,
        uid.DeflatedExplicitVRLittleEndian,
        uid.RLELossless,
    ],
)
def test_transfer_syntaxes(tmp_path, syntax):
    put(tmp_path, 1, syntax=syntax)
    assert_frames(open_run(tmp_path).frames(), [1])


def test_rescaling_and_unused_bits(tmp_path):
    put(tmp_path, 1, data=voxels(1) | 0x4000, RescaleSlope=2, RescaleIntercept=-4096)
    np.testing.assert_array_equal(next(open_run(tmp_path).frames()).data, voxels(1) * 2 - 4096)


def test_no_part_of_a_file_passes_for_a_volume(tmp_path):
    content, path, reader = mosaic(1), tmp_path / "cut", DicomReader()
    for length in range(0, len(content), 7):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut") as error:
            reader.read(path)
        assert "Doe" not in str(error.value)


def test_echoes_that_share_instance_numbers(tmp_path):
    for number in 1, 2, 3:
        for echo in 1, 2:
            content = mosaic(
                number,
                data=voxels(number + 10 * (echo - 1)),
                protocol=b"\nlContrasts\t = \t2\n",
                EchoNumbers=echo,
                InstanceNumber=2 * number + echo - 2,
            )
            (tmp_path / f"{echo}{number}").write_bytes(content)
    assert_frames(open_run(tmp_path).frames(), [1, 2, 3])
    assert_frames(open_run(tmp_path, "7-echo2").frames(), [11, 12, 13], origin=11)
