"""The plans in workflows/, on a simulated visit in which the head moves between runs."""

import shutil
import socket
from pathlib import Path

import numpy as np
import pytest

from tests.tools import rtstats, start, stat, summary, voxels

PLANS = Path(__file__).parents[3] / "workflows"


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("visit")
    size = "--shape", "32x36x20", "--voxel-size", 5.5, "--frames", 80, "--effect", 3
    rtstats("simulate", "--out", folder, "--runs", 3, "--movement", 6, *size)
    return folder


def run_plan(name, visit, port=5005):
    Path(name).write_text((PLANS / name).read_text().replace(":5005", f":{port}"))
    shutil.copy(visit / "run-01/events.tsv", ".")
    with start("session", "export", "--plan", name, "--frames", 80, "--out", "out") as session:
        try:
            assert any("Ready" in line for line in session.stdout)
            rtstats("replay", visit, "--to", "export", "--tr", 0.005)
            said = session.communicate(timeout=300)[0]
        finally:
            session.kill()
    assert session.returncode == 0, said
    assert "failed" not in said
    assert said.count("done, 80 frames") == 3, said
    assert len(list(Path("out").rglob("report.html"))) >= 4


def test_presurgical_mapping_gains_with_each_run(visit):
    run_plan("presurgical.toml", visit)
    spot = voxels(visit / "run-01/truth.nii.gz") == 1
    alone, together = stat("out/run-01", "hands"), stat("out/combined/motor", "hands")
    assert together[spot].mean() > 1.4 * alone[spot].mean() > 0
    for ending in "bold.nii.gz", "events.tsv":
        assert len(list(Path("out/bids").rglob(f"*_run-*_{ending}"))) == 3


def apart(one, other):
    """The voxels between two masks' centres."""
    return np.linalg.norm(np.argwhere(one).mean(axis=0) - np.argwhere(other).mean(axis=0))


def test_a_localisers_region_follows_the_head(visit):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        run_plan("localiser.toml", visit, listener.getsockname()[1])
        assert b'"target"' in listener.recv(65535)
    for run in "run-02", "run-03":
        region = voxels(f"out/{run}/regions/target.nii.gz") > 0
        assert apart(region, voxels(visit / run / "truth.nii.gz") == 1) > 1  # the head has moved
        assert apart(region, stat(f"out/{run}", "left") > 5) < 0.6
        assert summary(f"out/{run}")["n_frames"] == 80
