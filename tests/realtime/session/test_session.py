"""Run after run from a folder, as an operator would have it."""

import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from nipype_rtstats import InputError
from nipype_rtstats.realtime import Session
from nipype_rtstats.realtime.live_run import LiveRun
from tests.io.exports import export
from tests.io.synthetic import put, voxels
from tests.tools import rtstats, start, stat, summary

QUICK = {"mask": "all", "report": False, "idle_timeout": 0.3}
EVENTS = "onset\tduration\ttrial_type\n3\t6\t{0}\n18\t6\t{0}\n"
PLAN = """
[[run]]
name = "motor"
events = 'tap.tsv'
series-description = "Motor"
[[run]]
name = "language"
events = 'speak.tsv'
series-description = "verbs"
"""


@pytest.fixture(autouse=True)
def _files(_work_in_a_scratch_folder):
    for name in "tap", "speak":
        Path(f"{name}.tsv").write_text(EVENTS.format(name))
    Path("plan.toml").write_text(PLAN)
    Path("export/Doe").mkdir(parents=True)


def scan(series, count=20, kind="mosaic", first=1, **elements):
    export(Path(f"export/Doe/{series}"), kind, range(first, count + 1), series=series, **elements)


def follow(session, scanner):
    """Play the scanner beside a session; return the volumes that it analysed, by run."""
    results, volumes = session.run("export"), {}
    watchdog = threading.Timer(60, session.stop)
    watchdog.start()
    with ThreadPoolExecutor() as pool:
        playing = pool.submit(scanner)
        for number, result in results:
            volumes.setdefault(number, []).append(result.volume)
        watchdog.cancel()
        playing.result()
    return volumes


def states(session):
    return [(run.name, run.state) for run in session.runs]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("kind", ["mosaic", "ge", "philips", "enhanced", "nifti"])
def test_each_run_gets_a_folder_and_the_rest_is_passed_over(kind):
    def scanner():
        scan(2, 1, kind)  # an anatomy, or a reference image
        scan(3, 4, kind)  # aborted
        scan(4, 20, kind)
        scan(5, 1, SeriesDescription="Doe_SBRef")
        scan(6, 15, kind)

    scan(1, kind=kind)
    session = Session("visit", runs=2, events="tap.tsv", tr=1.5, **QUICK)
    assert follow(session, scanner) == {1: [*range(4)], 2: [*range(20)], 3: [*range(15)]}
    assert [run.state for run in session.runs] == ["aborted", "done", "done"]
    assert [summary(f"visit/run-0{n}")["n_frames"] for n in (2, 3)] == [20, 15]
    assert not [path for path in Path("visit").rglob("*.json") if "Doe" in path.read_text()]
    rtstats(
        "fit", "export/Doe/4", "--events", "tap.tsv", "--tr", 1.5, "--mask", "all", "--out", "f"
    )
    np.testing.assert_allclose(stat("visit/run-02", "tap"), stat("f", "tap"), atol=1e-4)


def test_the_next_series_ends_a_run_without_any_timeout():
    session = Session("visit", frames=20, runs=1, **QUICK | {"idle_timeout": 1000})
    volumes = follow(session, lambda: (scan(1, 12), scan(2)))
    assert volumes == {1: [*range(12)], 2: [*range(20)]}
    assert session.runs[0].problem == "It ended after 12 of 20 volumes."


def test_a_run_that_is_under_way_at_the_start_is_followed_from_its_beginning():
    scan(1, 5)
    volumes = follow(Session("visit", runs=1, **QUICK), lambda: scan(1, first=6))
    assert volumes == {1: [*range(20)]}


@pytest.mark.parametrize("emptied", [False, True])
def test_runs_that_reuse_their_file_names(emptied):
    def scanner():
        paths = [put(Path("export"), number, "nii") for number in range(12)]
        wait_for(lambda: session.runs[0].state == "done")
        for path in paths * emptied:
            path.unlink()
        for number in range(14):
            put(Path("export"), number, "nii", data=voxels(50 + number))
            time.sleep(0.02)

    session = Session("visit", runs=2, tr=1.5, save_bold=True, **QUICK)
    assert follow(session, scanner) == {1: [*range(12)], 2: [*range(14)]}
    saved = nib.load("visit/run-02/bold.nii.gz").get_fdata()
    np.testing.assert_array_equal(saved, np.stack([voxels(50 + n) for n in range(14)], -1))


def test_a_series_description_picks_its_run_of_the_plan():
    def scanner():
        scan(1, SeriesDescription="rest")
        scan(2, SeriesDescription="bold_VERBS")
        scan(3, 6, SeriesDescription="bold_motor")
        scan(4, SeriesDescription="bold_verbs")
        scan(5, SeriesDescription="bold_motor")

    session = Session("visit", plan="plan.toml", **QUICK)
    follow(session, scanner)
    assert states(session) == [
        ("unplanned", "done"),
        ("language", "aborted"),
        ("motor", "aborted"),
        ("language", "done"),
        ("motor", "done"),
    ]
    contrasts = [list(summary(f"visit/run-0{n}")["contrasts"]) for n in (1, 4, 5)]
    assert contrasts == [[], ["speak"], ["tap"]]
    assert any("NO MAPS" in text for text in session.warnings)


def test_the_operator_repeats_and_skips():
    def scanner():
        scan(1)
        wait_for(lambda: session.runs[0].state == "done")
        session.repeat()
        scan(2)
        wait_for(lambda: session.runs[1].state == "done")
        session.skip()

    session = Session("visit", plan="plan.toml", **QUICK)
    with pytest.raises(InputError, match="no run to repeat"):
        session.repeat()
    follow(session, scanner)
    assert states(session) == [("motor", "aborted"), ("motor", "done"), ("language", "skipped")]
    assert sorted(path.name for path in Path("visit").glob("run-*")) == ["run-01", "run-02"]


def test_a_run_that_fails_stops_no_other(monkeypatch):
    offer, faults = LiveRun.offer, [MemoryError()]

    def failing(run, frame):
        if faults and frame.volume == 15:
            raise faults.pop()
        return offer(run, frame)

    monkeypatch.setattr(LiveRun, "offer", failing)
    session = Session("visit", plan="plan.toml", **QUICK)
    assert follow(session, lambda: (scan(1), scan(2))) == {1: [*range(15)], 2: [*range(20)]}
    assert states(session) == [("motor", "failed"), ("language", "done")]
    assert summary("visit/run-01")["n_frames"] == 15


def test_a_killed_session_goes_on():
    def rows():
        table = Path("visit/run-02/frames.tsv")
        return len(table.read_text().splitlines()) - 1 if table.exists() else 0

    Path("plan.toml").write_text(PLAN + "[[run]]\nname = 'last'\nevents = 'tap.tsv'\n")
    words = "session", "export", "--plan", "plan.toml", "--out", "visit", "--frames", 20
    words += "--mask", "all", "--no-report", "--checkpoint-every", 0
    scan(1)
    with start(*words) as process:
        try:
            assert any("Ready" in line for line in process.stdout)
            scan(2)
            scan(3, 12)
            wait_for(lambda: rows() == 12)
        finally:
            process.kill()
    scan(3, first=13)
    scan(4)
    assert "earlier session" in rtstats(*words, status=2)
    assert "run-03  last: done, 20 frames" in rtstats(*words, "--resume")
    record = json.loads(Path("visit/session.json").read_text())
    assert [(run["state"], run["n_frames"]) for run in record["runs"]] == [("done", 20)] * 3
    assert summary("visit/run-02")["contrasts"]["speak"]["estimable"]


REGION = "[region.hand]\nrun = 'motor'\n"
USER = "[[run]]\nname = 'feedback'\nregions = ['hand']\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fwhm = 5", "lists no runs"),
        ("format-version = 2" + PLAN, "Upgrade"),
        (PLAN + "fwhn = 5", "Run 2.*fwhn.*fwhm"),
        (PLAN + "contrast = 'd=tap'", "'language'.*unknown condition 'tap'"),
        (PLAN + "dashboard = true", "whole session"),
        (PLAN + "[[run]]\nname = 'motor'", "no other run has"),
        (PLAN + "[[run]]\nname = 3", "name cannot be 3"),
        (PLAN.replace("speak", "absent"), "absent.tsv"),
        (PLAN + USER, r"no \[region.hand\]"),
        (REGION + USER + PLAN, "no earlier run"),
        (REGION + "contrast = 'speak'" + PLAN + USER, "a contrast of 'motor': 'tap'"),
        (REGION + "voxels = 5\nsphere = 5" + PLAN, "Give one"),
        (REGION + "within = 'absent.nii'" + PLAN + USER, "absent.nii"),
    ],
)
def test_a_plan_is_checked_whole_before_the_start(text, message):
    Path("plan.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        Session("visit", plan="plan.toml")
    assert not Path("visit").exists()


def test_an_interrupted_run_that_is_gone_does_not_swallow_the_next():
    session = Session("visit", frames=20, runs=1, **QUICK)
    results = session.run("export")
    scan(1, 5)
    for _, result in results:
        if result.volume == 4:
            session.stop()
    shutil.rmtree("export/Doe/1")
    session = Session("visit", frames=20, runs=1, resume=True, **QUICK)
    assert follow(session, lambda: scan(2)) == {2: [*range(20)]}
    assert states(session) == [("run", "aborted"), ("run", "done")]
    assert "ended early" not in repr(summary("visit/run-02")["warnings"])


def test_a_stream_warns_of_an_early_end():
    scan(1, 12)
    words = "--frames", 20, "--idle-timeout", 0.1, "--mask", "all", "--no-report"
    assert "after 12 of 20 volumes" in rtstats("stream", "export", "--out", "live", *words)
