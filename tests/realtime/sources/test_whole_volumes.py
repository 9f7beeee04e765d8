"""Files that end in zeros, backlogs, restarted scans and time stamps."""

import os
import time

import numpy as np
import pytest

from nipype_rtstats.io.export.assembler import Assembler
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.realtime.sources.folder import FolderSource
from tests.io.dicom.test_real_exports import unpacked
from tests.io.exports import KINDS, export
from tests.io.synthetic import assert_frames, nifti, put, voxels
from tests.realtime.sources.test_live import arrive
from tests.tools import rtstats, summary


@pytest.mark.parametrize("kind", KINDS)
def test_a_mask_that_wavers_holds_no_volume_back(tmp_path, kind):
    def masked(number):
        data = voxels(number)
        data[:, 0], data[-1], data[..., -1] = 0, 0, data[..., -1] * (np.arange(6) > 3)
        data[-1 - number % 3 :, 1] = 0
        return data

    assembler = Assembler(tmp_path)
    paths = export(tmp_path, kind, range(1, 9), masked)
    for number in 1, 2, 3:
        arrive(assembler, 1.5 * number, *paths[number])
    for number in range(4, 9):
        assert arrive(assembler, 1.5 * number, *paths[number])[-1:] == [number - 1]
    assert not assembler.warnings


def test_real_philips_volumes_are_released_as_they_come(real_data, tmp_path):
    unpacked(real_data / "exports/philips_trailing_zeros/in.tar.xz", tmp_path)
    volumes = open_run(tmp_path).volumes
    assembler = Assembler(tmp_path)
    released = [arrive(assembler, 2.0 * n, *stored.paths) for n, stored in volumes.items()]
    assert released[2:] == [[n] for n in list(volumes)[2:]]
    assert [n for some in released for n in some] == list(volumes)
    assert not assembler.warnings


def test_canon_keeps_its_last_volume(real_data, tmp_path):
    unpacked(real_data / "exports/canon_last_volume_dropped/in.tar.xz", tmp_path)
    assert len(list(open_run(tmp_path).frames())) == 13
    assert len(list(FolderSource(tmp_path, idle_timeout=0).frames())) == 13


@pytest.mark.parametrize("kind", KINDS)
def test_a_backlog_is_read_before_anything_is_missing(tmp_path, kind):
    source = FolderSource(tmp_path, idle_timeout=0.3, missing_timeout=0.05)
    export(tmp_path, kind, [1, 2])
    frames = source.frames()
    first = next(frames)
    export(tmp_path, kind, np.random.default_rng(0).permutation(range(3, 15)).tolist())
    time.sleep(0.4)  # the consumer is busy for longer than any patience
    assert_frames([first, *frames], range(1, 15))
    assert not source.warnings


@pytest.mark.parametrize("emptied", [False, True])
def test_a_restarted_scan_is_not_spliced_on(tmp_path, emptied):
    paths = [put(tmp_path, number, "nii") for number in range(4)]
    source = FolderSource(tmp_path, idle_timeout=20)
    frames = source.frames()
    assert_frames([next(frames) for _ in paths], range(4), origin=0)
    for path in paths * emptied:
        path.unlink()
    for number in range(8):
        put(tmp_path, number, "nii", data=voxels(100 + number))
    assert list(frames) == []
    assert "started again" in source.warnings[-1]


def test_copying_the_same_files_again_is_no_restart(tmp_path):
    for number in range(3):
        put(tmp_path, number, "nii")
    source = FolderSource(tmp_path, idle_timeout=0.3)
    frames = source.frames()
    first = [next(frames) for _ in range(3)]
    for number in range(5):
        put(tmp_path, number, "nii")
    assert_frames([*first, *frames], range(5), origin=0)
    assert not source.warnings


def test_files_left_by_a_longer_scan_are_not_fitted(tmp_path):
    for number in range(8):
        path = tmp_path / f"v{number}.nii"
        path.write_bytes(nifti(number if number < 5 else 100 + number))
        os.utime(path, (0, 2 * number + (1000 if number < 5 else 0)))
    run = open_run(tmp_path)
    assert_frames(run.frames(), range(5), origin=0)
    assert "left over" in run.info.warnings[-1]


@pytest.mark.parametrize(("step", "warned"), [(1.5, False), (1.51, False), (0, False), (2.5, True)])
def test_the_tr_is_checked_against_the_time_stamps(tmp_path, step, warned):
    for number in range(1, 8):
        seconds = (86397 + step * number) % 86400
        stamp = f"{seconds // 3600:02.0f}{seconds // 60 % 60:02.0f}{seconds % 60:09.6f}"
        put(tmp_path, number, AcquisitionTime=stamp)
    source = FolderSource(tmp_path, idle_timeout=0)
    assert len(list(source.frames())) == 7
    for warnings in source.warnings, open_run(tmp_path).info.warnings:
        assert ["--tr 2.5" in text for text in warnings] == [True] * warned


def test_a_tr_that_only_the_third_volume_tells_is_awaited(real_data, tmp_path):
    unpacked(real_data / "exports/siemens_3d_mosaic_numbering/in.tar.xz", tmp_path)
    run, assembler = open_run(tmp_path), Assembler(tmp_path)
    for number, stored in run.volumes.items():
        assembler.add(stored.paths[0], 4.0 * number)
        info = assembler.choose(4.0 * number + 3.9, live=True)
        assert (info is None) == (number < 2)
    assert info.tr == run.info.tr
    assert info.tr is not None


def test_a_phase_on_another_grid_does_not_end_a_live_run(tmp_path):
    export(tmp_path / "magnitude", "mosaic", range(1, 31))
    export(tmp_path / "phase", "mosaic", range(1, 31), lambda n: voxels(n)[:4], phase=True)
    options = "--method", "complex", "--phase", "phase", "--mask", "all", "--idle-timeout", 0.2
    (tmp_path / "events.tsv").write_text("onset\tduration\n15\t15\n")
    said = rtstats("stream", "magnitude", "--events", "events.tsv", "--out", "live", *options)
    assert "SWITCHED OFF: the phase" in said
    assert summary("live")["n_frames"] == 30
