"""A session is replayed series by series."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from nipype_rtstats import InputError
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.realtime.sources import replay
from tests.io.exports import DICOM, export
from tests.tools import rtstats, voxels


@pytest.fixture
def visit():
    small = ("--shape", "12x14x8", "--frames", 3, "--block", 2)
    rtstats("simulate", "--out", "visit", "--runs", 2, *small)
    return Path("visit")


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


@pytest.fixture
def arrivals(monkeypatch):
    """Replay on a clock that only sleeping moves; return the time and folders of each volume."""
    clock = [0.0]
    fake = SimpleNamespace(perf_counter=lambda: sum(clock), sleep=clock.append)
    monkeypatch.setattr(replay, "time", fake)

    def play(source, tr=None):
        seen, log = set(), []

        def note(played, total):
            new = contents("export").keys() - seen
            seen.update(new)
            log.append((sum(clock), *{str(path.parent) for path in new}))

        assert replay.replay_to_folder(source, "export", tr, note) == len(log)
        return log

    return play


@pytest.mark.parametrize(("tr", "pace"), [(None, 2), (0.5, 0.5), (0, 0)])
def test_the_t1_comes_first_and_pauses_follow_the_pace(visit, arrivals, tr, pace):
    expected = [(0, "anatomy")]
    expected += [(pace * n, "run-01") for n in (5, 6, 7)]
    expected += [(pace * n, "run-02") for n in (12, 13, 14)]
    assert arrivals(visit, tr) == expected


def test_the_images_arrive_unchanged_and_the_t1_is_no_run(visit):
    assert "Played 7 volumes" in rtstats("replay", visit, "--to", "export", "--tr", 0)
    for name in "run-01", "run-02":
        run = open_run(f"export/{name}")
        assert run.info.tr == 2
        received = np.stack([frame.data for frame in run.frames()], axis=3)
        np.testing.assert_array_equal(received, voxels(visit / name / "bold.nii.gz"))
    assert list(contents("export/anatomy").values()) == [(visit / "t1.nii.gz").read_bytes()]
    with pytest.raises(InputError):
        open_run("export/anatomy")


def test_nothing_is_written_if_a_later_file_is_in_the_way(visit):
    Path("export/run-02").mkdir(parents=True)
    Path("export/run-02/volume-00001.nii").touch()
    assert "already exists" in rtstats("replay", visit, "--to", "export", status=2)
    assert len(contents("export")) == 1


@pytest.mark.parametrize(
    "text", ["{", '{"version": 2, "runs": ["run-01"]}', '{"version": 1, "runs": [1]}']
)
def test_a_damaged_list_of_runs_is_named(visit, text):
    (visit / "positions.json").write_text(text)
    assert "positions.json" in rtstats("replay", visit, "--to", "export", status=2)


@pytest.mark.parametrize("kind", DICOM)
def test_dicom_series_come_in_the_order_of_their_numbers(kind, arrivals):
    Path("visit").mkdir()
    export(Path("visit/a"), kind, [1, 2], series=10)
    export(Path("visit/b"), kind, [1, 2, 3], series=9)
    assert arrivals("visit") == [(0, "b"), (1.5, "b"), (3, "b"), (10.5, "a"), (12, "a")]
    assert contents("export") == contents("visit")


def test_an_anatomy_comes_whole_before_the_runs(arrivals):
    Path("visit").mkdir()
    export(Path("visit/t1"), "siemens", [1], series=2, ScanningSequence="GR")
    for series in 3, 4:
        export(Path(f"visit/{series}"), "mosaic", [1, 2], series=series)
    assert [folder for _, folder in arrivals("visit")] == ["t1", "3", "3", "4", "4"]
    assert contents("export") == contents("visit")


def test_one_run_among_subfolders_is_played_alone_into_the_folder_itself():
    Path("visit").mkdir()
    export(Path("visit/t1"), "siemens", [1], series=2, ScanningSequence="GR")
    export(Path("visit/bold"), "mosaic", [1, 2, 3], series=3)
    assert replay.replay_to_folder("visit", "export", 0) == 3
    assert contents("export") == contents("visit/bold")
