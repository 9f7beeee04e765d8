"""What Windows, macOS and other processors would do differently, imitated here."""

import errno
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from nipype_rtstats._errors import RtstatsError
from nipype_rtstats.io import atomic
from nipype_rtstats.realtime import Runner
from tests.tools import rtstats, stat, voxels

WITHOUT_POSIX = """
import os, signal, sys
for name in "pwd grp fcntl resource termios tty pty syslog".split():
    sys.modules[name] = None
for name in "fork getuid geteuid sched_getaffinity sched_setaffinity statvfs O_NONBLOCK".split():
    delattr(os, name)
for name in "SIGHUP SIGUSR1 SIGUSR2 SIGPIPE SIGALRM SIGQUIT SIGKILL".split():
    delattr(signal, name)
from nipype_rtstats.cli import main
main()
"""


def without_posix(*words, status=0):
    command = [sys.executable, "-c", WITHOUT_POSIX, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def run(scan):
    return scan / "bold.nii.gz", scan / "events.tsv"


linux_only = pytest.mark.skipif(sys.platform != "linux", reason="takes away what Linux has")


@linux_only
def test_replay_stream_and_fit_need_nothing_posix(run):
    image, events = run
    without_posix("replay", image, "--to", "export", "--tr", 0)
    options = "--events", events, "--contrast", "c=left", "--tr", 2, "--no-report"
    said = without_posix(
        "stream",
        "export",
        "--out",
        "live",
        "--frames",
        80,
        "--dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        *options,
    )
    assert "Dashboard: http://127.0.0.1" in said
    without_posix("fit", "export", "--out", "fit", *options)
    np.testing.assert_allclose(stat("live", "c"), stat("fit", "c"), atol=1e-3)


@linux_only
def test_workflows_say_that_they_cannot_run_and_the_demo_ends_well(scan):
    assert "need the module" in without_posix("bids", scan, "out", "participant", status=2)
    assert "need the module" in without_posix("demo", "--out", "demo")
    assert list(Path("demo").rglob("*summary.json"))


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_rename_over_a_file_that_is_held_is_retried(tmp_path, monkeypatch, refusals):
    replace, tries = Path.replace, []

    def held(source, target):
        tries.append(target)
        if len(tries) <= refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    path = atomic.write_text(tmp_path / "map", "old")
    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: None)
    if refusals == 2:
        assert atomic.write_text(path, "new").read_text() == "new"
    else:
        with pytest.raises(RtstatsError, match="close what has the file open"):
            atomic.write_text(path, "new")
        assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_datagram_that_is_too_large_goes_in_parts(monkeypatch, rng):
    send = socket.socket.send

    def as_on_macos(self, content):
        if len(content) > 9216:
            raise OSError(errno.EMSGSIZE, "Message too long")
        return send(self, content)

    monkeypatch.setattr(socket.socket, "send", as_on_macos)
    labels = np.arange(1, 241).reshape(8, 6, 5)
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(20)
        address = f"udp://127.0.0.1:{listener.getsockname()[1]}"
        nib.save(nib.Nifti1Image(labels, np.eye(4), dtype="int16"), "atlas.nii")
        options = {"events": [(0, 9, "tap")], "roi": "atlas.nii", "affine": np.eye(4)}
        with Runner(tr=2, send=address, mask="all", **options) as runner:
            regions = runner.push(rng.normal(1000, 5, labels.shape)).regions
            parts = [json.loads(listener.recv(65535))]
            parts += [json.loads(listener.recv(65535)) for _ in range(parts[0]["parts"] - 1)]
    assert [part["part"] for part in parts] == list(range(1, len(parts) + 1))
    assert len(regions) == 240
    assert {part["volume"] for part in parts} == {0}
    assert [name for part in parts for name in part["regions"]] == list(regions)


def test_the_kernels_give_the_same_map_on_a_generic_processor(run):
    image, events = run
    words = "fit", image, "--events", events, "--no-report", "--realign", "--fwhm", 4, "--out"
    rtstats(*words, "native")
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-m", "nipype_rtstats", *map(str, words), "generic"]
    subprocess.run(command, env=environment, check=True, capture_output=True, timeout=600)
    (native,) = Path("native").glob("*left_stat-z_statmap.nii.gz")
    np.testing.assert_allclose(voxels(Path("generic", native.name)), voxels(native), atol=0.02)
