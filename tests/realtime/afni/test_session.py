"""The commands, from a simulated session to maps."""

from pathlib import Path

import numpy as np

from tests.tools import free_port, rtstats, start, voxels


def test_a_session_over_one_connection():
    rtstats("simulate", "--out", "scan", "--runs", 2, "--frames", 20, "--shape", "24x28x16",
            "--voxel-size", 7)  # fmt: skip
    address = f"afni://127.0.0.1:{free_port()}"
    options = ["--events", "scan/run-01/events.tsv", "--save-bold", "--no-report"]
    with start("session", address, "--out", "visit", "--runs", 2, *options) as process:
        try:
            while "Ready" not in (line := process.stdout.readline()):
                assert line
            rtstats("replay", "scan", "--to", address, "--tr", 0)
            output = process.communicate(timeout=120)[0]
        finally:
            process.kill()
    assert process.returncode == 0, output
    assert "passed over" in output
    for run in "run-01", "run-02":
        (saved,) = Path("visit", run).glob("*bold.nii.gz")
        np.testing.assert_array_equal(voxels(saved), voxels(f"scan/{run}/bold.nii.gz"))
        assert list(Path("visit", run).glob("*stat-z_statmap.nii.gz"))
