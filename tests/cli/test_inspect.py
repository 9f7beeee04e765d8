"""``rtstats inspect``, and the same diagnosis from a stream."""

import re
import threading
import time

from nipype_rtstats.realtime.sources import folder
from nipype_rtstats.realtime.sources.arrivals import Arrivals
from tests.io.exports import export
from tests.io.synthetic import put
from tests.tools import rtstats


def row(output, series):
    (line,) = [line for line in output.splitlines() if line.split()[0] == series]
    return re.split(r"\s{2,}", line)


def test_the_table_says_what_is_followed_and_why_not_the_rest(tmp_path):
    visit = tmp_path / "export/Doe_Jane"
    visit.mkdir(parents=True)
    export(visit, "mosaic", [1], series=6, SeriesDescription="Doe_SBRef")
    export(visit, "mosaic", [1, 2, 4, 5], SeriesDescription="Doe_task")
    export(visit, "ge", [1, 2], series=3)
    (visit / "Doe.dcm").write_bytes(put(tmp_path, 9).read_bytes()[:-300])
    output = rtstats("inspect", "export")
    facts = ["functional", "8x6x5", "2x3x4", "1.5", "5 up to 1.2 s", "1", "4", "follows it"]
    assert row(output, "7")[1:] == facts
    assert row(output, "6")[-1] == "does not: not a functional run of its own"
    assert row(output, "3")[-1] == "does not: another run is more recent or longer"
    assert "1 volume(s) are missing from series '7'" in output
    assert "A file " in output
    assert "Doe" not in output
    assert row(rtstats("inspect", "export", "--series", 3), "3")[-1] == "follows it"
    assert row(rtstats("inspect", "export", "--identify"), "7")[-3:-1] == ["Doe_task", "Doe_Jane"]


def test_an_image_and_an_empty_folder(scan, tmp_path):
    image = scan / "bold.nii.gz"
    assert "20x22x10" in rtstats("inspect", image)
    assert "A stream would wait" in rtstats("inspect", tmp_path)
    assert "does not exist" in rtstats("inspect", "nowhere", status=2)


def test_a_watch_counts_the_volumes_as_they_come(tmp_path):
    def scan():
        time.sleep(0.5)
        for number in 1, 2, 3, 5:
            put(tmp_path / "Doe", number)
            time.sleep(0.05)

    (tmp_path / "Doe").mkdir()
    scanner = threading.Thread(target=scan)
    scanner.start()
    output = rtstats("inspect", "Doe", "--watch", "--idle-timeout", 2)
    scanner.join()
    assert "4 volumes came, and 1 went missing." in output
    assert "Interval: median" in output
    assert "Doe" not in output


def test_lateness_is_counted_from_the_promptest_volume():
    arrivals = Arrivals(2.0)
    arrivals.times.update({0: 10.5, 1: 12.0, 3: 17.0})
    assert arrivals.lateness() == [0.5, 0.0, 1.0]
    assert arrivals.n_missing() == 1


def test_a_stream_says_why_the_files_that_come_are_of_no_use(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_DIAGNOSE_AFTER", 0.0)
    put(tmp_path, 1, series=6, SeriesDescription="Doe_SBRef")
    (tmp_path / "Doe.raw").write_bytes(bytes(range(256)) * 8)
    source = folder.FolderSource(tmp_path, idle_timeout=0.2)
    source.open()
    assert "Series '6': not a functional run of its own." in source.warnings[0]
    assert "1 file(s) are no DICOM images" in source.warnings[0]
    assert "Doe" not in repr(source.warnings)
