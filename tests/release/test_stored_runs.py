"""Each release's checkpoints resume to that release's maps, and its results still open."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_rtstats import interfaces
from tests.release.stored_runs import CASES, INTERRUPTED_AT, LENGTH, stream

ARCHIVES = sorted((Path(__file__).parent / "stored").glob("runs-*/*.zip"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def case(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return request.param.stem


def assert_same_results(found, stored):
    images = sorted(stored.glob("*.nii.gz"))
    assert len(images) > 6
    for path in images:
        expected = nib.load(path).get_fdata()
        # Other processors round the kernels' single-precision steps otherwise.
        np.testing.assert_allclose(
            nib.load(found / path.name).get_fdata(),
            expected,
            atol=1e-4 * np.abs(expected).max(),
            err_msg=path.name,
        )
    for name in "frames.tsv", "design.tsv":
        expected = pd.read_csv(stored / name, sep="\t").drop(columns="latency_ms", errors="ignore")
        table = pd.read_csv(found / name, sep="\t")[expected.columns]
        pd.testing.assert_frame_equal(table, expected, rtol=1e-4, atol=1e-5)


def test_every_case_is_stored():
    assert {path.stem for path in ARCHIVES} == set(CASES)


def test_a_checkpoint_resumes_to_the_released_maps(case, tmp_path):
    results = stream(case, tmp_path / "interrupted", LENGTH, resume=True)
    assert [result.volume for result in results] == list(range(INTERRUPTED_AT, LENGTH))
    assert_same_results(tmp_path / "interrupted", tmp_path / "whole")


def test_so_it_does_when_it_is_interrupted_again(case, tmp_path):
    for count in INTERRUPTED_AT + 9, LENGTH:
        stream(case, tmp_path / "interrupted", count, resume=True)
    assert_same_results(tmp_path / "interrupted", tmp_path / "whole")


def test_a_new_run_gives_the_released_maps(case, tmp_path):
    released = {} if CASES[case].keys() & {"method", "ar_order"} else {"ar_order": 1}
    stream(case, tmp_path / "new", LENGTH, **released)
    assert_same_results(tmp_path / "new", tmp_path / "whole")


def test_results_can_be_combined_and_reported(case, tmp_path):
    files = [str(path) for path in (tmp_path / "whole").iterdir()]
    combined = interfaces.CombineRuns(results=[files, files]).run(cwd=tmp_path).outputs
    assert combined.contrast_names[0].startswith("tap")
    report = interfaces.MakeReport(results=files).run(cwd=tmp_path).outputs.report_file
    assert "voxels pass" in Path(report).read_text(encoding="utf-8")
