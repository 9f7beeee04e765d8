import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nipype_rtstats import InputError
from nipype_rtstats.realtime import Frame, Runner
from tests.tools import free_port, rtstats, stat, summary, voxels
from tests.workflows.test_scripts import SCRIPTS


@pytest.fixture
def frames(scan):
    return list(np.moveaxis(voxels(scan / "bold.nii.gz"), 3, 0))


def test_region_values_follow_their_definitions(scan):
    words = ["--events", scan / "events.tsv", "--roi", scan / "truth.nii.gz", "--no-report"]
    rtstats("stream", scan / "bold.nii.gz", "--out", "out", *words, "--snapshot-every", 30)
    table, x = pd.read_csv("out/frames.tsv", sep="\t"), np.loadtxt("out/design.tsv", skiprows=1)
    mean = voxels(scan / "bold.nii.gz")[voxels(scan / "truth.nii.gz") == 1].mean(axis=0)
    np.testing.assert_allclose(table.truth_1_mean, mean)
    # Blocks start at volumes 8, 24, 40 ...; the baseline lags them by two volumes.
    for volume, baseline in (5, mean[:6]), (14, mean[:10]), (22, mean[:10]), (45, mean[34:42]):
        assert table.truth_1_percent[volume] == pytest.approx(
            100 * (mean[volume] / baseline.mean() - 1)
        )
    for volume in 15, 46, 79:
        beta, _, rank, _ = np.linalg.lstsq(x[: volume + 1], mean[: volume + 1])
        noise = np.linalg.norm(mean[: volume + 1] - x[: volume + 1] @ beta) / np.sqrt(
            volume + 1 - rank
        )
        expected = (mean[volume] - x[volume, :4] @ beta[:4]) / noise
        assert table.truth_1_activation[volume] == pytest.approx(expected)
    assert table.truth_1_activation[46] > 5 > abs(table.truth_2_activation[46])

    rtstats("stream", scan / "bold.nii.gz", "--out", "short", *words, "--frames", 60)
    snapshot = voxels("out/snapshots/contrast-left_stat-z_desc-volume00059_statmap.nii.gz")
    np.testing.assert_array_equal(snapshot, stat("short", "left"))


def test_a_named_condition_can_be_the_baseline(scan):
    events, roi = [(20, 10, "rest"), (40, 20, "go")], scan / "head.nii.gz"
    runner = Runner(events=events, roi=roi, baseline="rest", baseline_delay=0, frames=30)
    values = [result.regions["head"] for result in runner.run(scan / "bold.nii.gz")]
    assert np.isnan(values[9].percent)
    baseline = np.mean([value.mean for value in values[10:15]])
    assert values[25].percent == pytest.approx(100 * (values[25].mean / baseline - 1))


def test_the_example_client_and_settings_work_together(scan):
    for source, name in (
        (SCRIPTS / "neurofeedback.toml", "scan.toml"),
        (scan / "events.tsv", "events.tsv"),
    ):
        shutil.copy(source, name)
    shutil.copy(scan / "truth.nii.gz", "roi.nii.gz")
    command = [sys.executable, SCRIPTS / "feedback_client.py", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
        try:
            address = f"udp://127.0.0.1:{client.stdout.readline().split()[-1]}"
            rtstats(
                "stream",
                scan / "bold.nii.gz",
                "--out",
                "out",
                "--config",
                "scan.toml",
                "--send",
                address,
            )
            lines = client.communicate(timeout=30)[0].splitlines()
        finally:
            client.kill()
    shown = [float(line.split()[2][:-1]) for line in lines if "roi_1" in line]
    np.testing.assert_allclose(
        shown, pd.read_csv("out/frames.tsv", sep="\t").roi_1_percent, atol=0.006
    )


def test_bad_sinks_are_reported_and_hold_up_nothing(scan, frames):
    release, received = threading.Event(), []

    def hangs(result):
        release.wait()

    def raises(result):
        raise ZeroDivisionError("no luck")

    def works(result):
        received.append(result.volume)

    dead = [f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}", f"afni://127.0.0.1:{free_port()}"]
    runner = Runner(
        "out",
        events=scan / "events.tsv",
        tr=2,
        sinks=[hangs, raises, works],
        send=dead,
        report=False,
    )
    assert len(list(runner.run(frames))) == 80
    release.set()
    assert received == list(range(80))
    warnings = "\n".join(summary("out")["warnings"])
    for part in "hangs cannot keep up", "hangs was still busy", "ZeroDivisionError: no luck", *dead:
        assert part in warnings


def test_pushed_events_equal_events_known_in_advance(scan, frames):
    events = pd.read_csv(scan / "events.tsv", sep="\t").to_numpy().tolist()
    *_, known = Runner(events=events, tr=2).run(frames)
    with Runner("out", condition=["left", "right"], tr=2, report=False) as runner:
        for volume, frame in enumerate(frames):
            for event in events:
                if event[0] == 2 * volume:
                    runner.add_event(*event)
            result = runner.push(frame)
            assert not result.warnings
        with pytest.raises(InputError, match="Choose from 'left', 'right'"):
            runner.add_event(0, 1, "up")
        runner.add_event(100, 10, "left")
        assert "after its response had begun" in runner.push(frames[0]).warnings[0]
    np.testing.assert_allclose(result.maps["right"].z, known.maps["right"].z, atol=1e-5)
    assert len(pd.read_csv("out/pushed-events.tsv", sep="\t")) == len(events) + 1


def test_events_can_come_over_udp(frames):
    port, warnings = free_port(socket.SOCK_DGRAM), []
    options = {"condition": "go", "listen_events": f"udp://127.0.0.1:{port}", "report": False}
    with Runner("out", tr=2, **options) as runner, socket.socket(type=socket.SOCK_DGRAM) as sender:
        runner.push(frames[0])
        good = {"duration": 4, "trial_type": "go"}, {"onset": 9000, "trial_type": "go"}
        for message in *map(json.dumps, good), "[[", '{"onset": "x", "trial_type": "go"}':
            sender.sendto(message.encode(), ("127.0.0.1", port))
        for _ in range(2000):
            warnings += [w for w in runner.push(frames[1]).warnings if "ignored" in w]
            if len(warnings) == 2:
                break
            time.sleep(0.005)
        runner.push(frames[2])
    pushed = pd.read_csv("out/pushed-events.tsv", sep="\t")
    assert len(warnings) == 2
    assert pushed.duration.tolist() == [4, 0]
    assert 2 <= pushed.onset[0] < pushed.onset[1] == 9000


def test_a_listener_beyond_loopback_needs_an_allow_list():
    with pytest.raises(InputError, match="--allow"):
        Runner(tr=2, condition="go", listen_events="udp://0.0.0.0:0")


def test_a_runner_that_is_behind_absorbs_every_frame(scan, frames):
    options = {"events": scan / "events.tsv", "tr": 2, "report": False}
    late = [Frame(i, data, time.perf_counter() - 10) for i, data in enumerate(frames)]
    results = list(Runner("late", **options).run(late))
    assert [result.volume for result in results] == list(range(80))
    assert any(result.maps_volume < result.volume for result in results)
    assert all(r.maps_volume == r.volume for r in Runner("prompt", **options).run(frames))
    np.testing.assert_array_equal(stat("late", "left"), stat("prompt", "left"))
    assert not Path("late/.lock").exists()
