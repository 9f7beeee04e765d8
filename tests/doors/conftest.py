import pytest

from tests.doors.tools import rtstats


@pytest.fixture(scope="session")
def scan(tmp_path_factory):
    """A small phantom, which no test may change."""
    folder = tmp_path_factory.mktemp("scan")
    rtstats("simulate", "--out", folder, "--shape", "20x22x10", "--frames", 80, "--effect", 3)
    return folder


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
