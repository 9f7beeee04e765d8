import os
import threading
from concurrent.futures import ThreadPoolExecutor

import nibabel as nib
import numpy as np
import pytest

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.export.assembler import Assembler
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.realtime.sources import replay
from nipype_rtstats.realtime.sources.folder import FolderSource
from nipype_rtstats.realtime.sources.replay import replay_to_folder
from tests.io.synthetic import assert_frames, put, voxels


def arrive(assembler, now, *paths):
    """Offer files at a made-up time, and return the volumes that are then released."""
    for path in paths:
        assembler.add(path, now)
    if assembler.info is None:
        assembler.choose(now, live=True)
    return [volume for volume, _, _ in assembler.release(now)]


def test_a_missing_volume_is_awaited_for_two_trs(tmp_path):
    assembler = Assembler(tmp_path)
    assert arrive(assembler, 0, put(tmp_path, 2)) == []
    assert arrive(assembler, 1, put(tmp_path, 1)) == [0, 1]
    assert arrive(assembler, 10, put(tmp_path, 4), put(tmp_path, 6)) == []
    assert arrive(assembler, 12.9) == []
    assert arrive(assembler, 13) == [3, 5]
    assert arrive(assembler, 14, put(tmp_path, 3)) == []
    assert "too late" in assembler.warnings[-1]


def test_a_file_far_ahead_does_not_drag_the_run_along(tmp_path):
    assembler = Assembler(tmp_path)
    assert arrive(assembler, 0, put(tmp_path, 1), put(tmp_path, 999)) == [0]
    assert arrive(assembler, 20) == []
    assert arrive(assembler, 21, put(tmp_path, 2)) == [1]


def test_image_zero_may_come_after_image_one(tmp_path):
    assembler = Assembler(tmp_path)
    assert arrive(assembler, 0, put(tmp_path, 1, "nii")) == []
    assert arrive(assembler, 1, put(tmp_path, 0, "nii")) == [0, 1]


def test_a_twin_that_comes_first_is_not_followed(tmp_path):
    assembler = Assembler(tmp_path)
    assert arrive(assembler, 0, put(tmp_path, 1, series=6, SeriesDescription="a_SBRef")) == []
    assert arrive(assembler, 60, put(tmp_path, 1, series=8, SeriesDescription="MoCoSeries")) == []
    assert arrive(assembler, 60.1, put(tmp_path, 1)) == [0]
    assert "series 7" in assembler.info.name


@pytest.mark.parametrize(("kind", "first", "unwritten"), [("dcm", 1, 600), ("nii", 0, 200)])
@pytest.mark.parametrize("preallocated", [False, True])
def test_half_written_files_are_waited_for(tmp_path, kind, first, unwritten, preallocated):
    folder = tmp_path / "appears later"
    source = FolderSource(folder, idle_timeout=20)
    frames = source.frames()
    with ThreadPoolExecutor(1) as pool:
        for number in first, first + 1:
            frame = pool.submit(next, frames)
            content = put(tmp_path, number, kind).read_bytes()
            folder.mkdir(exist_ok=True)
            path = folder / f"v{number}.{kind}"
            path.write_bytes(content[:-unwritten] + bytes(unwritten * preallocated))
            before = path.stat()
            with pytest.raises(TimeoutError):
                frame.result(0.05)
            with path.open("r+b") as handle:
                handle.write(content)
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
            assert_frames([frame.result()], [number], first)
    assert source.warnings == []


def test_stop_and_timeout(tmp_path):
    assert FolderSource(tmp_path / "never", idle_timeout=0.01).open() is None
    source = FolderSource(tmp_path)
    threading.Timer(0.02, source.stop).start()
    assert source.open() is None
    put(tmp_path, 1)
    source = FolderSource(tmp_path, idle_timeout=float("inf"))
    frames = source.frames()
    next(frames)
    threading.Timer(0.02, source.stop).start()
    assert list(frames) == []


@pytest.mark.parametrize("tr", [1.0, 1.97])
def test_replayed_images_keep_their_tr(tmp_path, tr):
    image = nib.Nifti1Image(np.stack([voxels(n) for n in range(3)], -1), np.eye(4))
    image.header.set_zooms((1, 1, 1, tr))
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(tmp_path / "bold.nii.gz")
    assert replay_to_folder(tmp_path / "bold.nii.gz", tmp_path / "out", tr=0) == 3
    source = FolderSource(tmp_path / "out", idle_timeout=0)
    assert source.open().tr == open_run(tmp_path / "out").info.tr == tr
    assert_frames(source.frames(), range(3), origin=0)
    with pytest.raises(InputError, match="already exists"):
        replay_to_folder(tmp_path / "bold.nii.gz", tmp_path / "out", tr=0)


def test_replay_copies_dicom_without_drift(tmp_path, monkeypatch):
    class Clock:
        now = 0.0

        def perf_counter(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    def progress(played, total):
        calls.append((played, total, clock.now))
        clock.sleep(0.25)

    clock, calls = Clock(), []
    monkeypatch.setattr(replay, "time", clock)
    paths = [put(tmp_path, number) for number in (1, 2, 4)]
    replay_to_folder(tmp_path, tmp_path / "out", progress=progress)
    assert calls == [(1, 3, 0), (2, 3, 1.5), (3, 3, 4.5)]
    assert all((tmp_path / "out" / p.name).read_bytes() == p.read_bytes() for p in paths)


@pytest.mark.parametrize(
    ("seconds", "series", "warned"), [(0, None, False), (600, None, True), (600, "7", False)]
)
def test_a_run_that_ended_long_ago_is_flagged(tmp_path, seconds, series, warned):
    for number in 1, 2:
        path = put(tmp_path, number)
        os.utime(path, (path.stat().st_mtime - seconds,) * 2)
    source = FolderSource(tmp_path, series=series, idle_timeout=0.01)
    assert_frames(source.frames(), [1, 2])
    assert any("--new-series" in text for text in source.warnings) == warned


@pytest.mark.parametrize("earlier", [0, 3, 450])
@pytest.mark.parametrize("series", [None, "task"])
def test_a_new_series_is_awaited_while_an_earlier_one_still_grows(tmp_path, earlier, series):
    for number in range(1, earlier + 1):
        put(tmp_path, number, series=5, SeriesDescription="task")
    source = FolderSource(tmp_path, series=series, new_series=True, idle_timeout=0.2)
    assert bool(source.warnings) == bool(earlier)
    for number in range(1, 4 if earlier else 0):
        put(tmp_path, earlier + number, series=5, SeriesDescription="task")
    for number in 1, 2:
        put(tmp_path, number, SeriesDescription="task")
    assert_frames(source.frames(), [1, 2])
    assert "series 7" in source.open().name


def test_without_a_new_series_nothing_is_analysed(tmp_path):
    put(tmp_path, 1)
    source = FolderSource(tmp_path, new_series=True, idle_timeout=0.05)
    with pytest.raises(InputError, match="new_series"):
        source.resume("", 1)
    assert source.open() is None
    assert "no new series" in source.warnings[-1]
