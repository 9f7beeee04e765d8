"""Philips PAR/REC and AFNI BRIK/HEAD."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from nipype_rtstats._errors import InputError
from nipype_rtstats.interfaces.hashing import _implied
from nipype_rtstats.io.export.files import ExportReader
from nipype_rtstats.io.images.image_file import open_image
from nipype_rtstats.io.images.par_header import read_par
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.realtime.sources.folder import FolderSource
from nipype_rtstats.realtime.sources.replay import replay_to_folder
from tests.io.synthetic import SLICE_TIMES, assert_frames, voxels
from tests.io.vendor_files import write_brik, write_par

SAMPLES = Path(nib.__file__).parent / "tests" / "data"


def assert_volumes(run, numbers):
    frames = list(run.frames())
    assert [frame.volume for frame in frames] == list(range(len(numbers)))
    assert all(frame.data.flags.f_contiguous for frame in frames)
    np.testing.assert_allclose([frame.data for frame in frames], list(map(voxels, numbers)))


@pytest.mark.parametrize("given", ["folder", ".PAR", ".REC"])
@pytest.mark.parametrize("name", ["phantom_EPI_asc_CLEAR_2_1", "phantom_varscale"])
def test_real_pairs_match_nibabel(tmp_path, name, given):
    for suffix in ".PAR", ".REC":
        shutil.copy(SAMPLES / f"{name}{suffix}", tmp_path)
    run = open_run(tmp_path if given == "folder" else tmp_path / f"{name}{given}")
    expected = nib.load(SAMPLES / f"{name}.PAR")
    np.testing.assert_allclose(np.stack([f.data for f in run.frames()], -1), expected.dataobj)
    np.testing.assert_allclose(run.info.grid.affine, expected.affine, atol=1e-6)
    assert (run.info.tr, run.info.n_volumes, run.info.warnings) == (2, 3, ())
    assert run.info.name == "series 2"


@pytest.mark.parametrize(
    "path", [*SAMPLES.glob("Phantom_EPI*.PAR"), *SAMPLES.glob("phantom_fake_v4*.PAR")], ids=str
)
@pytest.mark.filterwarnings("ignore:.*PAR/REC version")
def test_orientations_and_versions_match_nibabel(path):
    header = read_par(path)
    with path.open() as text:
        expected = nib.parrec.PARRECHeader.from_fileobj(text).get_affine()
    stack = sorted((i for i in header.images if i.dynamic == 1), key=lambda image: image.slice)
    np.testing.assert_allclose(header.grid(stack).affine, expected, atol=1e-6)


def test_a_pair_for_each_volume(tmp_path):
    for number in 1, 2, 3:
        path = tmp_path / f"Doe-{number - 1:04d}.par"
        write_par(path, [number], kinds=(17, 16), tr="1.5", acquisition=number)
    (tmp_path / "motion_1.par").write_text("0.1 0.2 0.3 0.4 0.5 0.6\n")
    run = open_run(tmp_path)
    assert run.info.tr == 1.5
    assert "Doe" not in " ".join([run.info.name, *run.info.warnings])
    assert not any("Not used" in warning for warning in run.info.warnings)
    assert_volumes(run, [1601, 1602, 1603])
    assert_volumes(FolderSource(tmp_path, idle_timeout=0), [1601, 1602, 1603])
    assert_volumes(open_run(tmp_path, "phase"), [1701, 1702, 1703])
    with pytest.raises(InputError, match="Give the folder"):
        open_run(path)


def test_a_rec_file_that_is_late_short_or_unfilled(tmp_path):
    par, rec = write_par(tmp_path / "Dump-0000.par", [1])
    content, reader = rec.read_bytes(), ExportReader()
    rec.unlink()
    with pytest.raises(InputError, match="no REC file"):
        reader.read(par)
    rec.write_bytes(content[:-2])
    with pytest.raises(InputError, match="another length"):
        reader.read(par)
    for blank in 240, 100, 0:
        rec.write_bytes(content[: len(content) - 2 * blank].ljust(len(content), b"\0"))
        assert reader.read(par).images[0].blank.tolist() == [blank]


def test_a_run_in_one_pair(tmp_path):
    (folder := tmp_path / "scan").mkdir()
    par, _ = write_par(folder / "Doe_4_1.PAR", [1, 2, 3], kinds=(3, 0))
    write_par(folder / "Doe_3_1.PAR", [1], acquisition=3)
    assert_volumes(open_run(par), [1, 2, 3])
    assert_volumes(open_run(par, "phase"), [301, 302, 303])
    assert_volumes(open_run(folder, "task"), [1, 2, 3])
    replay_to_folder(folder, tmp_path / "again", tr=0)
    assert_volumes(open_run(tmp_path / "again"), [1, 2, 3])
    with pytest.raises(InputError, match="4-phase"):
        open_run(par, "5")


@pytest.mark.parametrize(("dynamics", "tr"), [([1, 2, 3], 1.5), ([1, 2], None)])
def test_a_3d_scan_s_tr_is_not_its_shots(tmp_path, dynamics, tr):
    par, _ = write_par(tmp_path / "run.PAR", dynamics, mode="3D", tr="17.0")
    assert open_run(par).info.tr == tr


@pytest.mark.parametrize("name", ["example4d+orig", "scaled+tlrc"])
def test_real_briks_match_nibabel(name):
    image, expected = open_image(SAMPLES / f"{name}.HEAD"), nib.load(SAMPLES / f"{name}.HEAD")
    np.testing.assert_allclose(np.stack(list(image.volumes()), -1), expected.dataobj, rtol=1e-6)
    np.testing.assert_allclose(image.grid.affine, expected.affine)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("zipped", [False, True])
def test_a_run_in_one_brik(tmp_path, order, zipped):
    for path in write_brik(tmp_path / "run", [1, 2, 3], order=order, zipped=zipped):
        run = open_run(path)
        assert_frames(run.frames(), [1, 2, 3])
        assert (run.info.tr, run.info.slice_times, run.info.warnings) == (1.5, SLICE_TIMES, ())
        # From front to back, from top to bottom, from left to right.
        expected = [[0, 0, 4, -30], [-2, 0, 0, 10], [0, -3, 0, 20], [0, 0, 0, 1]]
        np.testing.assert_array_equal(run.info.grid.affine, expected)


def test_numbered_briks(tmp_path):
    for number in 1, 2, 3:
        head, brik = write_brik(tmp_path / f"Doe_{number - 1}", [number], zipped=number == 2)
    run = open_run(tmp_path)
    assert_frames(run.frames(), [1, 2, 3])
    assert_frames(FolderSource(tmp_path, idle_timeout=0).frames(), [1, 2, 3])
    assert (run.info.tr, run.info.slice_times, run.info.warnings) == (1.5, SLICE_TIMES, ())
    brik.unlink()
    with pytest.raises(InputError):
        ExportReader().read(head)
    assert "Doe" not in " ".join(open_run(tmp_path).info.warnings)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"BRICK_TYPES": [1, 3]}, "several types"),
        ({"DATASET_DIMENSIONS": [4000, 4000, 4000]}, "the limits are"),
        ({"DATASET_RANK": [3, 10**9]}, "DATASET_RANK"),
        ({"DELTA": None}, "DELTA"),
        ({"DELTA": [1.0, 0.0, 1.0]}, "geometry"),
    ],
)
def test_briks_that_are_refused(tmp_path, attributes, message):
    with pytest.raises(InputError, match=message):
        open_run(write_brik(tmp_path / "run", [1, 2], **attributes)[0])


def test_the_cache_sees_the_voxels_of_a_pair(tmp_path):
    pairs = write_par(tmp_path / "a.PAR", [1, 2]), write_brik(tmp_path / "b", [1, 2], zipped=True)
    for header, data in pairs:
        assert str(data) in _implied(header, str)
