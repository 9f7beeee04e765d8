import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from tests.tools import rtstats

os.environ["NIPYPE_NO_ET"] = "1"

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of third-party scans, which is not part of the project."""
    folder = os.environ.get("RTSTATS_TEST_DATA")
    if not folder:
        pytest.skip("set RTSTATS_TEST_DATA to the folder of real scans (docs/development.md)")
    assert Path(folder).is_dir(), f"RTSTATS_TEST_DATA={folder} is not a folder"
    return Path(folder).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(20040926)


@pytest.fixture(scope="session")
def scan(tmp_path_factory):
    """A small phantom, which no test may change."""
    folder = tmp_path_factory.mktemp("scan")
    rtstats("simulate", "--out", folder, "--shape", "20x22x10", "--frames", 80, "--effect", 3)
    return folder


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
