"""What goes wrong in an export folder, for every kind of file."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from nipype_rtstats.io.export.assembler import Assembler
from nipype_rtstats.io.export.files import ExportReader
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.realtime.sources import listing
from nipype_rtstats.realtime.sources import name_hints as _hints
from nipype_rtstats.realtime.sources import polling as _polling
from nipype_rtstats.realtime.sources.file import FileSource
from nipype_rtstats.realtime.sources.folder import FolderSource
from nipype_rtstats.realtime.sources.replay import replay_to_folder
from tests.io.exports import DICOM, KINDS, enhanced, export, files
from tests.io.synthetic import assert_frames, voxels

every_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "Doe^Jane"


@pytest.fixture(params=["finished", "watched"])
def read(request, folder, caplog, recwarn):
    def read(series=None):
        if request.param == "finished":
            source = FileSource(folder, series=series)
        else:
            source = FolderSource(folder, series=series, idle_timeout=0)
        info, frames = source.open(), list(source.frames())
        said = repr((info, source.warnings, caplog.text, [str(w.message) for w in recwarn]))
        assert not [text for text in ("Doe", "1.2.840", "1.2.7", "20240101") if text in said]
        return frames, " ".join([*info.warnings, *source.warnings])

    return read


def age(paths, seconds):
    for path in (path for group in paths.values() for path in group):
        os.utime(path, (path.stat().st_mtime - seconds,) * 2)


def spoil(path, damage):
    """Damage a file so that the last stored slice is lost."""
    content = path.read_bytes()
    kept = content[: -600 if b"MOSAIC" in content else -90]
    if damage == "absent":
        path.unlink()
    else:
        path.write_bytes(kept.ljust(len(content) * (damage == "unfilled"), b"\0"))
    return content


@every_kind
@pytest.mark.parametrize("damage", ["cut", "unfilled"])
def test_a_file_being_written_is_waited_for(folder, kind, damage):
    paths, assembler = export(folder, kind, [1, 2, 3]), Assembler(folder)
    content = spoil(paths[3][-1], damage)
    again = [p for group in paths.values() for p in group if assembler.add(p, 0)]
    assembler.choose(3, live=True)
    assert [volume for volume, *_ in assembler.release(0)] == [0, 1]
    again += assembler.held_files()
    assert again == [paths[3][-1]]
    assert list(assembler.release(1)) == []
    again[0].write_bytes(content)
    assembler.add(again[0], 1)
    assert_frames([assembler.load(*volume) for volume in assembler.release(1)], [3])


@every_kind
@pytest.mark.parametrize("events", [True, False])
def test_a_crowded_folder_that_appears_later(folder, tmp_path, monkeypatch, kind, events):
    if not events:
        monkeypatch.setattr(_hints.NameHints, "on_any_event", lambda *_: None)
    monkeypatch.setattr(listing, "_CROWDED", 3)
    source = FolderSource(folder, idle_timeout=20, missing_timeout=0.3)
    frames = source.frames()
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(next, frames)
        age(export(tmp_path / "new", kind, range(1, 6), series=3, data=lambda _: voxels(0)), 999)
        export(tmp_path / "new", kind, [1, 2])
        (tmp_path / "new").rename(folder)
        got = [first.result(), next(frames)]
    for number in 3, 4:
        export(folder, kind, [number])
        got.append(next(frames))
    frames.close()
    assert_frames(got, [1, 2, 3, 4])


@pytest.mark.parametrize("name", ["guessed", "announced"])
def test_a_crowded_folder_is_not_listed_for_each_file(tmp_path, monkeypatch, name):
    for number in range(600):
        (tmp_path / f"old{number}.txt").touch()
    (tmp_path / "001_000009").touch()
    if name == "guessed":
        monkeypatch.setattr(_hints.NameHints, "on_any_event", lambda *_: None)
    poller = _polling.FolderPoller(tmp_path)
    for path, _ in [*poller.poll(), *poller.poll()]:
        poller.done(path)
    listed = listing.list_names(tmp_path)
    monkeypatch.setattr(listing, "list_names", lambda _: set(listed))
    new = tmp_path / ("001_000010" if name == "guessed" else "any")
    new.touch()
    for _ in range(2000):
        if found := [path for path, _ in poller.poll()]:
            break
        _polling.time.sleep(0.005)
    poller.close()
    assert found == [new]


@every_kind
def test_copies_and_strays(folder, read, kind):
    paths = export(folder, kind, range(1, 13))
    if kind != "nifti":
        for index, path in enumerate(path for n in (11, 2, 7) for path in paths[n]):
            (folder / f"img-{99 - index}").write_bytes(path.read_bytes())
    (folder / "notes").write_text("Doe moved")
    frames, warnings = read()
    assert_frames(frames, range(1, 13))
    assert not warnings


@every_kind
def test_other_series(folder, read, kind):
    export(folder, kind, [1, 2, 3])
    export(folder, kind, [1, 2, 3], lambda n: voxels(n + 10), series=8, phase=True)
    export(folder, "plain", [1], series=1, ScanningSequence="GR")
    if kind != "nifti":
        export(folder, kind, [1], series=6, SeriesDescription="Doe_SBRef")
        export(folder, kind, [1, 2, 3, 4], series=9, SeriesDescription="MoCoSeries")
        export(folder, kind, [1, 2, 3, 4], series=10, EchoNumbers=2)
        assert_frames(read("MoCoSeries")[0], [1, 2, 3, 4])
    frames, warnings = read()
    assert_frames(frames, [1, 2, 3])
    assert "Following series" in warnings
    assert_frames(read("phase")[0], [11, 12, 13], origin=11)


@every_kind
@pytest.mark.parametrize("lost", [1, 3, 5])
@pytest.mark.parametrize("damage", ["absent", "cut", "unfilled"])
def test_lost_volumes(folder, read, kind, lost, damage):
    if (kind, lost, damage) == ("nifti", 1, "absent"):
        lost = 2  # Nothing shows that the names began at 0.
    spoil(export(folder, kind, range(1, 6))[lost][-1], damage)
    frames, warnings = read()
    assert_frames(frames, [number for number in range(1, 6) if number != lost])
    assert lost == 5 or f"Volume {lost - 1} is missing" in warnings


@every_kind
def test_a_last_volume_with_too_few_slices(folder, read, kind):
    export(folder, kind, [1, 2, 3], lambda n: voxels(n)[..., : 5 if n < 3 else 4])
    frames, warnings = read()
    assert_frames(frames, [1, 2])
    assert "Not used: volume 2" in warnings


@every_kind
def test_masked_volumes_are_used(folder, read, kind):
    mask = voxels(0) > 0
    mask[:, :2], mask[..., 4] = False, False
    export(folder, kind, [1, 2, 3], lambda n: voxels(n) * mask)
    frames, warnings = read()
    assert (len(frames), warnings) == (3, "")


def test_warnings_about_timing_name_no_file(folder, read):
    export(folder, "nifti", [1, 2])
    (folder / "Doe_s7-0.json").write_text('{"RepetitionTime": 1500, "SliceTiming": [0, 1]}')
    assert "milliseconds" in read()[1]


@every_kind
def test_finding_nothing_names_no_file(folder, kind):
    path = export(folder, kind, [1])[1][0]
    for series in "Doe", None:
        source = FolderSource(folder, series=series, idle_timeout=0)
        assert source.open() is None
        assert source.warnings
        assert "Doe" not in repr(source.warnings)
        spoil(path, "cut")


@every_kind
def test_a_new_run_is_announced(folder, kind):
    age(export(folder, kind, [1, 2]), 999)
    source = FolderSource(folder, idle_timeout=0)
    frames = source.frames()
    next(frames)
    export(folder, kind, [1], series=9)
    assert_frames(frames, [2])
    ended, new = source.warnings
    assert "had ended before" in ended
    assert "NOT being analysed" in new


@every_kind
def test_an_earlier_phase_is_not_paired_with_a_new_run(folder, kind):
    age(export(folder, kind, [1, 2], series=3), 50)
    age(export(folder, kind, [1, 2], lambda n: voxels(n + 20), series=4, phase=True), 50)
    export(folder, kind, [1, 2])
    assert FolderSource(folder, series="phase", idle_timeout=0).open() is None
    export(folder, kind, [1, 2], lambda n: voxels(n + 10), series=8, phase=True)
    assert_frames(FolderSource(folder, series="phase", idle_timeout=0).frames(), [11, 12], 11)
    if kind != "nifti":
        assert_frames(open_run(folder, "phase:3").frames(), [21, 22], origin=21)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "plain"])
def test_a_lone_phase_is_followed_unless_its_magnitude_is_close_behind(folder, kind):
    phase, magnitude = export(folder, kind, [1], phase=True)[1], export(folder, kind, [1])[1]
    alone, early = Assembler(folder), Assembler(folder)
    early.choose(-1, live=True)
    for path in phase:
        alone.add(path, 0)
        early.add(path, 0)
    assert alone.choose(0, live=True)
    assert early.choose(0.1, live=True) is None
    for path in magnitude:
        early.add(path, 0.2)
    assert "phase" not in early.choose(0.2, live=True).name


@pytest.mark.parametrize("kind", DICOM)
def test_resume(folder, monkeypatch, kind):
    age(export(folder, kind, [1, 3, 4, 5]), 999)
    identity = open_run(folder).info.identity
    export(folder, kind, [1, 2], series=9)
    assert int(identity, 16) != int(open_run(folder, "9").info.identity, 16)
    decoded, decode = [], ExportReader.voxels
    monkeypatch.setattr(ExportReader, "voxels", lambda r, p: decoded.append(p) or decode(r, p))
    source = FolderSource(folder, idle_timeout=0)
    source.resume(identity, 3)
    assert source.open().identity == identity
    assert_frames(source.frames(), [4, 5])
    assert len(decoded) == 2
    assert "missing" not in " ".join(source.warnings)


def test_resume_without_an_identity(folder):
    export(folder, "nifti", [1, 2, 3])
    source = FolderSource(folder, idle_timeout=0)
    source.resume("", 2)
    assert source.open().identity == ""
    assert_frames(source.frames(), [3])


@pytest.mark.parametrize("kind", DICOM)
def test_replay_writes_a_volume_at_a_time(folder, tmp_path, kind):
    export(folder, kind, [1, 2, 4])
    out, counts = tmp_path / "out", []
    replay_to_folder(folder, out, 0, lambda *_: counts.append(len(list(out.iterdir()))))
    assert counts == [n * len(files(kind, 1)) for n in (1, 2, 3)]
    assert_frames(open_run(out).frames(), [1, 2, 4])


def test_replay_of_a_whole_run_in_one_file(tmp_path):
    frames = [(n, k, False, voxels(n)) for n in (1, 2) for k in range(5)]
    (tmp_path / "run").write_bytes(enhanced(frames))
    assert replay_to_folder(tmp_path, tmp_path / "out", 0) == 2
    assert_frames(open_run(tmp_path / "out").frames(), [1, 2])


def test_nothing_is_imported_at_the_first_volume(tmp_path):
    for kind in KINDS:
        export(tmp_path / kind, kind, [1, 2])
    script = f"""
import pathlib, sys
from nipype_rtstats.realtime.sources.folder import FolderSource
sources = [FolderSource(p, idle_timeout=0) for p in pathlib.Path({str(tmp_path)!r}).iterdir()]
before = set(sys.modules)
assert all(len(list(source.frames())) == 2 for source in sources)
assert set(sys.modules) == before, set(sys.modules) - before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_new_series_is_paired_with_its_own_phase(folder):
    export(folder, "mosaic", [1, 2, 3], lambda n: voxels(n + 30), series=3)
    export(folder, "mosaic", [1, 2, 3], lambda n: voxels(n + 20), series=4, phase=True)
    sources = [
        FolderSource(folder, series=series, new_series=True, idle_timeout=0)
        for series in (None, "phase")
    ]
    export(folder, "mosaic", [1, 2])
    export(folder, "mosaic", [1, 2], lambda n: voxels(n + 10), series=8, phase=True)
    assert_frames(sources[0].frames(), [1, 2])
    assert_frames(sources[1].frames(), [11, 12], origin=11)
