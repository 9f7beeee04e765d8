"""Cases that a finished folder and a watched one must treat alike."""

import os

import nibabel as nib
import numpy as np
import pytest

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.realtime.sources.file import FileSource
from nipype_rtstats.realtime.sources.folder import FolderSource
from tests.io.synthetic import assert_frames, mosaic, nifti, put, voxels

both_kinds = pytest.mark.parametrize("kind", ["dcm", "nii"])


@pytest.fixture(params=["finished", "watched"])
def read(request, tmp_path):
    def read(series=None):
        if request.param == "finished":
            source = FileSource(tmp_path, series=series)
        else:
            source = FolderSource(tmp_path, series=series, idle_timeout=0)
        info, frames = source.open(), list(source.frames())
        assert "Doe" not in repr((info, source.warnings))
        return frames, " ".join([*info.warnings, *source.warnings])

    return read


def test_headers_give_the_order_and_strays_are_ignored(tmp_path, read):
    for name, number in {"c": 1, "b.IMA": 2, "a": 3, "copy": 2}.items():
        (tmp_path / name).write_bytes(mosaic(number))
    (tmp_path / ".hidden").write_bytes(mosaic(4))
    (tmp_path / "README").write_text("notes")
    (tmp_path / "mask.nii").write_bytes(nifti(9))
    (tmp_path / "folder").mkdir()
    frames, warnings = read()
    assert_frames(frames, [1, 2, 3])
    assert not warnings


@pytest.mark.parametrize(("first", "origin"), [(0, 0), (1, 1), (2, 1), (8, 8)])
def test_where_image_names_start(tmp_path, read, first, origin):
    for number in range(first, 12):
        put(tmp_path, number, "nii")
    frames, warnings = read()
    assert_frames(frames, range(first, 12), origin)
    assert bool(warnings) == (first > 1)


@pytest.mark.parametrize("name", ["f01-0007-{0:05}-{0:06}-01.img", "v{0}_e1.nii.gz"])
def test_other_names_and_formats(tmp_path, read, name):
    for number in 1, 2, 3:
        nib.save(nib.AnalyzeImage(voxels(number), np.eye(4)), tmp_path / name.format(number))
    assert_frames(read()[0], [1, 2, 3])


@both_kinds
@pytest.mark.parametrize("lost", [1, 3])
@pytest.mark.parametrize("damage", ["absent", "cut", "unfilled", "zeros", "small"])
def test_later_volumes_keep_their_numbers(tmp_path, read, kind, lost, damage):
    if (lost, damage) == (1, "small"):
        lost = 2  # The first volume defines the size.
    paths = {number: put(tmp_path, number, kind) for number in range(1, 6)}
    content = paths[lost].read_bytes()
    kept = len(content) - (600 if kind == "dcm" else 200)
    if damage == "absent":
        paths[lost].unlink()
    elif damage == "small":
        put(tmp_path, lost, kind, data=voxels(lost)[..., :4])
    else:
        start = b"" if damage == "zeros" else content[:kept]
        paths[lost].write_bytes(start if damage == "cut" else start.ljust(len(content), b"\0"))
    frames, warnings = read()
    assert_frames(frames, [number for number in paths if number != lost])
    assert f"Volume {lost - 1} is missing" in warnings


@both_kinds
def test_masked_volumes_are_not_taken_for_unfilled(tmp_path, read, kind):
    mask = np.arange(5) < 2
    for number in 1, 2, 3:
        put(tmp_path, number, kind, data=voxels(number) * mask)
    frames, warnings = read()
    assert (len(frames), warnings) == (3, "")


def test_one_series_is_followed_and_named(tmp_path, read):
    put(tmp_path, 1, series=1, ImageType=["ORIGINAL", "PRIMARY", "M"])
    put(tmp_path, 1, series=6, SeriesDescription="task_SBRef")
    for number in 1, 2, 3, 4:
        put(tmp_path, number, series=8, SeriesDescription="MoCoSeries")
        put(tmp_path, number, series=9, ImageType=["ORIGINAL", "PRIMARY", "P", "MOSAIC"])
    for number in 1, 2, 3:
        put(tmp_path, number)
    frames, warnings = read()
    assert_frames(frames, [1, 2, 3])
    assert "series '7'" in warnings
    assert "'1', '6', '8', '9-phase'" in warnings
    for choice in "8", "MoCoSeries", "9":
        assert_frames(read(choice)[0], [1, 2, 3, 4])
    with pytest.raises(InputError, match=r"no series '5'.*'7'"):
        open_run(tmp_path, "5")


def test_a_watcher_leaves_earlier_scans_unread(tmp_path):
    for number in range(1, 301):
        os.utime(put(tmp_path, number, "nii"), (number, number))
    (tmp_path / "oldest").write_bytes(mosaic(1, series=3))
    os.utime(tmp_path / "oldest", (0, 0))
    put(tmp_path, 1)
    source = FolderSource(tmp_path, idle_timeout=0)
    assert_frames(source.frames(), [1])
    assert "'3'" not in source.warnings[0]


def test_bad_sources(tmp_path):
    for source, message in (tmp_path / "no", "not exist"), (tmp_path, "no readable"), ([], "No im"):
        with pytest.raises(InputError, match=message):
            open_run(source)
    with pytest.raises(InputError, match="Give its folder"):
        open_run(put(tmp_path, 1))
    with pytest.raises(InputError, match="Cannot watch"):
        FolderSource(put(tmp_path, 1)).open()
    put(tmp_path, 90)
    with pytest.raises(InputError, match="Only 2 of the 90"):
        open_run(tmp_path)
