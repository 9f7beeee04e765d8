"""Enhanced and one-slice DICOM: geometry, timing, numbering and compression."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
from pydicom import uid
from scipy.spatial.transform import Rotation

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.dicom.reader import DicomReader
from nipype_rtstats.io.export.assembler import Assembler
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.realtime.sources.folder import FolderSource
from tests.io.exports import ENCODERS, N_VOLUMES, SLICED, enhanced, export, files, one_slice
from tests.io.synthetic import FIRST_VOXEL, SLICE_TIMES, SPACING, assert_frames, voxels

COMPRESSED = [*ENCODERS, uid.RLELossless, uid.DeflatedExplicitVRLittleEndian]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("name", ["ge-slices", "siemens-xa60-enhanced"])
def test_real_series_match_dcm2niix(real_data, tmp_path, name, live):
    folder = real_data / "scanners" / name
    if live:  # newly written, as a scanner's files are
        fresh = shutil.copytree(folder, tmp_path / name, copy_function=shutil.copyfile)
    run = FolderSource(fresh, idle_timeout=0) if live else open_run(folder)
    info, expected = run.open() if live else run.info, nib.load(f"{folder}.nii.gz")
    sidecar = json.loads(folder.with_suffix(".json").read_text())
    np.testing.assert_array_equal(np.stack([f.data for f in run.frames()], -1), expected.dataobj)
    for corner in [0, 0, 0, 1], [*info.grid.shape, 1]:
        np.testing.assert_allclose(info.grid.affine @ corner, expected.affine @ corner, atol=1e-3)
    np.testing.assert_allclose(info.slice_times, sidecar["SliceTiming"], atol=0.003)
    assert info.tr == sidecar["RepetitionTime"]
    assert not (run.warnings if live else info.warnings)


@pytest.mark.parametrize("kind", ["enhanced", *SLICED])
@pytest.mark.parametrize("seed", range(4))
def test_any_orientation_and_slice_order(tmp_path, kind, seed):
    direction = (-1) ** seed
    axes = Rotation.random(random_state=seed).as_matrix() * [[1], [1], [direction]]
    export(tmp_path, kind, [1, 2], axes=axes)
    run = open_run(tmp_path)
    for column, row, k in (0, 0, 0), (7, 0, 0), (0, 5, 0), (3, 2, 4):
        lps = FIRST_VOXEL + np.multiply((column, row, k), SPACING) @ axes
        ras = run.info.grid.affine @ [column, 5 - row, k if direction > 0 else 4 - k, 1]
        np.testing.assert_allclose(ras[:3], lps * [-1, -1, 1], atol=1e-4)
    times = None if kind in ("philips", "plain") else SLICE_TIMES[::direction]
    assert (run.info.tr, run.info.slice_times) == (1.5, times)
    for frame, number in zip(run.frames(), [1, 2], strict=True):
        np.testing.assert_array_equal(frame.data, voxels(number)[..., ::direction])
        assert frame.data.flags.f_contiguous


@pytest.mark.parametrize("kind", ["enhanced", "ge", "philips"])
@pytest.mark.parametrize(
    "syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian, *COMPRESSED]
)
def test_transfer_syntaxes(tmp_path, kind, syntax):
    export(tmp_path, kind, [1, 2], syntax=syntax)
    assert_frames(open_run(tmp_path).frames(), [1, 2])


@pytest.mark.parametrize("fragments", [2, 3])
def test_frames_in_several_fragments(tmp_path, fragments):
    export(tmp_path, "enhanced", [1], syntax=uid.JPEGLSLossless, fragments=fragments)
    assert_frames(open_run(tmp_path).frames(), [1])


@pytest.mark.parametrize("name", ["RLE", "jp2klossless", "jpeg_ls_lossless", "bigendian"])
def test_files_from_other_encoders(name):
    folder = Path(pydicom.__file__).parent / "data" / "test_files"
    expected = pydicom.dcmread(folder / "MR_small.dcm").pixel_array
    content = DicomReader().read(folder / f"MR_small_{name}.dcm")
    np.testing.assert_array_equal(content.decode(0), expected[::-1].T)


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, *COMPRESSED])
def test_no_part_of_a_file_passes_for_a_volume(tmp_path, syntax):
    (content,) = files("enhanced", 1, syntax=syntax).values()
    path, reader = tmp_path / "cut", DicomReader()
    for length in range(0, len(content) - 8, 29):
        for size in [length, len(content)] if syntax.is_compressed else [length]:
            path.write_bytes(content[:length].ljust(size, b"\0"))
            with pytest.raises(InputError, match="cut"):
                reader.read(path)


@pytest.mark.parametrize("syntax", ENCODERS)
def test_damaged_compressed_pixels_cost_one_volume(tmp_path, syntax):
    (path,) = export(tmp_path, "enhanced", [1, 2, 3], syntax=syntax)[2]
    content = path.read_bytes()
    path.write_bytes(content[:-40] + bytes(32) + content[-8:])
    run, source = open_run(tmp_path), FolderSource(tmp_path, idle_timeout=0)
    assert_frames(run.frames(), [1, 3])
    assert_frames(source.frames(), [1, 3])
    assert "Volume 1 is missing" in run.info.warnings[0] == source.warnings[0]


@pytest.mark.parametrize("indexed", [True, False])
def test_a_whole_run_in_one_file(tmp_path, indexed):
    frames = [
        (number, k, phase, voxels(number + 10 * phase))
        for number in (1, 2, 3, 4)
        for k in range(5 if number < 4 else 3)
        for phase in (False, True)
    ]
    frames = [frames[i] for i in np.random.default_rng(0).permutation(len(frames))]
    (tmp_path / "run").write_bytes(enhanced(frames, indexed=indexed))
    assert open_run(tmp_path).info.slice_times == SLICE_TIMES
    assert_frames(open_run(tmp_path).frames(), [1, 2, 3])
    assert_frames(FolderSource(tmp_path, idle_timeout=0).frames(), [1, 2, 3])
    assert_frames(open_run(tmp_path, "phase").frames(), [11, 12, 13], origin=11)


def test_a_preallocated_whole_run_is_waited_for(tmp_path):
    content = enhanced([(n, k, False, voxels(n)) for k in range(5) for n in (1, 2, 3)])
    path, assembler = tmp_path / "run", Assembler(tmp_path)
    path.write_bytes(content[:-288] + bytes(288))  # The last slice of every volume.
    assembler.add(path, 0)
    assembler.choose(0, live=True)
    assert path in assembler.held_files()
    assert list(assembler.release(1)) == []
    path.write_bytes(content)
    assembler.add(path, 1)
    assert_frames([assembler.load(*volume) for volume in assembler.release(1)], [1, 2, 3])


def test_each_slice_has_its_own_scale(tmp_path):
    export(tmp_path / "a", "enhanced", [1], slopes=True)
    np.testing.assert_allclose(next(open_run(tmp_path / "a").frames()).data, voxels(1))
    export(tmp_path / "b", "philips", [1], RescaleSlope=2, RescaleIntercept=-4096)
    data = next(open_run(tmp_path / "b").frames()).data
    np.testing.assert_array_equal(data, voxels(1) * 2 - 4096)


@pytest.mark.parametrize("kind", SLICED)
@pytest.mark.parametrize("seed", range(3))
def test_slices_in_any_order_make_only_whole_volumes(tmp_path, kind, seed):
    paths = [path for group in export(tmp_path, kind, [1, 2, 3, 4]).values() for path in group]
    assembler, frames = Assembler(tmp_path), []
    for step, index in enumerate(np.random.default_rng(seed).permutation(2 * len(paths))):
        now = step / 20 + 100 * (step == 2 * len(paths) - 1)
        assembler.add(paths[index % len(paths)], now)
        if assembler.info or assembler.choose(now, live=True):
            frames += [assembler.load(*volume) for volume in assembler.release(now)]
    assert_frames(frames, [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("kind", "options"),
    [("ge", {}), ("philips", {}), ("siemens", {}), ("plain", {"ImagesInAcquisition": 5})],
)
def test_a_volume_is_released_with_its_last_slice(tmp_path, kind, options):
    assembler = Assembler(tmp_path)
    for number, paths in export(tmp_path, kind, [1, 2], **options).items():
        for path in paths:
            assembler.add(path, 0)
            assert assembler.info or assembler.choose(0, live=True) or path != paths[-1]
            assert [v for v, *_ in assembler.release(0)] == [number - 1] * (path == paths[-1])


def test_slice_major_instances_without_temporal_positions(tmp_path):
    for number in 1, 2, 3:
        for k in range(5):
            options = {"InstanceNumber": k * N_VOLUMES + number, "NumberOfTemporalPositions": 20}
            (tmp_path / f"{number}{k}").write_bytes(
                one_slice("plain", number, k, voxels(number), **options)
            )
    assert_frames(open_run(tmp_path).frames(), [1, 2, 3])


def test_parts_that_share_a_count_of_instances(tmp_path):
    for index in range(30):
        number, k, phase = index // 10 + 1, index // 2 % 5, index % 2
        data = voxels(number + 10 * phase)
        content = one_slice("ge", number, k, data, phase=phase, InstanceNumber=index + 1)
        (tmp_path / str(index)).write_bytes(content)
    assert_frames(open_run(tmp_path).frames(), [1, 2, 3])
    assert_frames(open_run(tmp_path, "phase").frames(), [11, 12, 13], origin=11)


def test_enhanced_files_that_each_count_time_from_one(tmp_path):
    for number in 1, 2, 4:
        frames = [(1, k, False, voxels(number)) for k in range(5)]
        (tmp_path / str(number)).write_bytes(enhanced(frames, InstanceNumber=number))
    assert_frames(open_run(tmp_path).frames(), [1, 2, 4])


def test_what_cannot_be_stacked_is_refused(tmp_path):
    for paths in export(tmp_path / "gap", "plain", [1, 2], InstanceNumber=None).values():
        paths[2].unlink()
    with pytest.raises(InputError, match="no whole volume"):
        open_run(tmp_path / "gap")
    frames = [(1, k, False, voxels(1)) for k in (0, 1, 4)]
    (tmp_path / "alone").mkdir()
    (tmp_path / "alone" / "uneven").write_bytes(enhanced(frames))
    with pytest.raises(InputError, match=r"uneven .*evenly spaced"):
        open_run(tmp_path / "alone")
    export(tmp_path / "huge", "enhanced", [1], NumberOfFrames=10**9)
    with pytest.raises(InputError, match="the limits are"):
        open_run(tmp_path / "huge")


def test_a_copy_with_a_new_instance_number(tmp_path):
    export(tmp_path, "philips", [1, 2])
    (tmp_path / "copy").write_bytes(one_slice("philips", 1, 2, voxels(1), InstanceNumber=999))
    assert_frames(open_run(tmp_path).frames(), [1, 2])


def test_timing_that_misleads_is_left_out(tmp_path):
    for path in export(tmp_path / "multiband", "ge", [1])[1]:
        dataset = pydicom.dcmread(path)
        dataset.private_block(0x43, "GEMS_PARM_01").add_new(0xB6, "LO", ["2", "4"])
        dataset.private_block(0x43, "GEMS_PARM_01").add_new(0x7C, "FL", 0.5)
        dataset.private_block(0x19, "GEMS_ACQU_01", create=True).add_new(0x9C, "LO", "epiRT")
        dataset.save_as(path)
    info = open_run(tmp_path / "multiband").info
    assert (info.tr, info.slice_times) == (2.0, None)
    export(tmp_path / "3D", "enhanced", [1], MRAcquisitionType="3D")
    assert open_run(tmp_path / "3D").info.tr is None
