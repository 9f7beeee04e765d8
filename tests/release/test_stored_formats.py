"""What each format version stored must open in every later release.

The files in tests/stored were written when their version was current, and are never made again.
"""

import shutil
from pathlib import Path

import numpy as np

from nipype_rtstats import interfaces
from nipype_rtstats.realtime import Runner
from nipype_rtstats.results.summary import result_files

STORED = Path(__file__).parent / "stored"
OPTIONS = {
    "events": [(onset, 10, "tap") for onset in range(10, 160, 20)],
    "tr": 2,
    "threshold": "anytime:0.01",
    "stop_on": "voxels:2",
    "report": False,
}


def frames(count):
    """A run that no change in a random generator can alter."""
    steps = np.arange(count * 27).reshape(count, 3, 3, 3)
    task = (np.arange(count) - 2) // 5 % 2
    return 1000 + (steps**3 % 10007) // 500 + 30 * task[:, None, None, None] * (steps % 3 == 0)


def test_version_1_checkpoint_resumes(tmp_path):
    shutil.copytree(STORED / "version-1", tmp_path / "out")
    resumed = list(Runner(tmp_path / "out", resume=True, **OPTIONS).run(frames(80)))
    *_, whole = Runner(ar_order=1, **OPTIONS).run(frames(80))
    assert [result.volume for result in resumed] == list(range(60, 80))
    assert whole.maps["tap"].volume("declared").max() > 0
    for stat in "z", "declared":
        found = resumed[-1].maps["tap"].volume(stat)
        np.testing.assert_allclose(found, whole.maps["tap"].volume(stat), atol=1e-5)


def test_version_1_results_give_a_report(tmp_path):
    files = result_files(STORED / "version-1" / "summary.json")
    report = interfaces.MakeReport(results=files).run(cwd=tmp_path).outputs.report_file
    assert "voxels pass anytime:0.01" in Path(report).read_text(encoding="utf-8")
