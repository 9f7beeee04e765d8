"""The scripts in workflows/, run as users run them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.tools import stat, voxels

SCRIPTS = Path(__file__).parents[2] / "workflows"
PAPERS = {
    "cox_1995": ("results", "tap"),
    "friston_1994": ("results", "light"),
    "ardekani_1998": ("results/ttest", "flexDelay6"),
    "roche_2004": ("results", "sentences"),
    "rowe_complex": ("snr-1/results/complex", "tap"),
}


def run_script(name, *words):
    command = [sys.executable, SCRIPTS / name, *map(str, words)]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"MPLBACKEND": "agg"}
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("paper", PAPERS)
def test_a_papers_script_finds_its_spot_and_draws_its_figure(paper):
    run_script(f"{paper}.py", "out")
    results, contrast = Path("out", PAPERS[paper][0]), PAPERS[paper][1]
    spot = voxels(next(p for folder in results.parents for p in folder.glob("truth.nii.gz"))) == 1
    active = stat(results, contrast, "thresholded") > 0
    assert active[spot].mean() > 0.4
    assert active[~spot].mean() < 0.01
    assert Path("out/figure.png").stat().st_size > 10_000
    if paper == "cox_1995":  # the null run's noise is autocorrelated
        assert 40 < json.loads((results / "summary.json").read_text())["settings"]["dof"] < 70
