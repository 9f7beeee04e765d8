"""Exports in subfolders, as scanners make them."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.realtime.sources.folder import FolderSource
from tests.io.exports import export
from tests.io.synthetic import assert_frames, put

LAYOUTS = {
    "mosaic": "20261221.Doe_Jane.4711",
    "ge": "p12/e345/s678",
    "philips": "0007",
    "nifti": "Doe/run 1",
}


def made(folder):
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def aged(folder, seconds=3600):
    then = time.time() - seconds
    for path in [*folder.rglob("*"), folder]:
        os.utime(path, (then, then))


def first_frames(source, count):
    frames = source.frames()
    return [next(frames) for _ in range(count)]


@pytest.mark.parametrize("new_series", [False, True])
@pytest.mark.parametrize(("kind", "subfolder"), LAYOUTS.items())
def test_a_subfolder_that_appears_after_the_start_is_followed(
    tmp_path, kind, subfolder, new_series
):
    for visit in 1, 2:
        export(made(tmp_path / f"Doe{visit}"), "mosaic", range(5, 12), series=visit)
    aged(tmp_path)
    source = FolderSource(tmp_path, idle_timeout=20, new_series=new_series)
    with ThreadPoolExecutor() as pool:
        frames = pool.submit(first_frames, source, 3)
        time.sleep(0.1)
        export(made(tmp_path / subfolder), kind, [1, 2, 3])
        assert_frames(frames.result(), [1, 2, 3])
    assert "Doe" not in repr(source.warnings)


def test_a_new_run_in_an_old_subfolder_is_followed(tmp_path):
    for series in 1, 2:
        export(made(tmp_path / "p1/e1"), "mosaic", range(5, 12), series=series)
    aged(tmp_path)
    source = FolderSource(tmp_path, idle_timeout=20)
    with ThreadPoolExecutor() as pool:
        frames = pool.submit(first_frames, source, 2)
        time.sleep(0.1)
        export(tmp_path / "p1/e1", "mosaic", [1, 2])
        assert_frames(frames.result(), [1, 2])


@pytest.mark.parametrize(("kind", "subfolder"), LAYOUTS.items())
def test_the_only_run_of_a_tree_is_read(tmp_path, kind, subfolder):
    export(made(tmp_path / subfolder), kind, [1, 2, 3])
    aged(tmp_path)
    assert_frames(open_run(tmp_path).frames(), [1, 2, 3])
    assert_frames(FolderSource(tmp_path, idle_timeout=0).frames(), [1, 2, 3])


def test_the_same_names_in_two_subfolders_are_two_runs(tmp_path):
    for number in 1, 2, 3:
        put(made(tmp_path / "a"), number, "nii")
    for number in 1, 2, 3, 4, 5:
        put(made(tmp_path / "b"), number, "nii")
    assert_frames(open_run(tmp_path, "a").frames(), [1, 2, 3])
    assert_frames(open_run(tmp_path).frames(), [1, 2, 3, 4, 5])


def test_results_inside_an_export_are_no_run(tmp_path):
    for number in 1, 2, 3, 4, 5:
        put(made(tmp_path / "live"), number, "nii")
    (tmp_path / "live/summary.json").write_text("{}")
    export(made(tmp_path / "scan"), "nifti", [1, 2])
    assert_frames(open_run(tmp_path).frames(), [1, 2])
    assert_frames(FolderSource(tmp_path, idle_timeout=0).frames(), [1, 2])


def test_a_fit_does_not_choose_between_visits(tmp_path):
    for visit in 1, 2:
        folder = made(tmp_path / f"visit{visit}")
        export(folder, "mosaic", range(1, 3 + visit), series=visit, StudyInstanceUID=f"1.{visit}")
    with pytest.raises(InputError, match="several visits"):
        open_run(tmp_path)
    assert_frames(open_run(tmp_path, "visit1").frames(), [1, 2, 3])


def test_a_link_to_a_parent_is_no_trap(tmp_path):
    export(made(tmp_path / "scan"), "mosaic", [1, 2])
    (tmp_path / "scan/up").symlink_to(tmp_path, target_is_directory=True)
    assert_frames(open_run(tmp_path).frames(), [1, 2])
    assert_frames(FolderSource(tmp_path, idle_timeout=0).frames(), [1, 2])
