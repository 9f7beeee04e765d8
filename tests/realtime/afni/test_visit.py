"""Several series from one sender: on sockets, as bytes, and as AFNI's own programs sent them."""

import threading
import time
from itertools import pairwise

import numpy as np
import pytest

from nipype_rtstats.realtime.afni import receiver as receiver_module
from nipype_rtstats.realtime.afni.channel import Channel, Rules
from nipype_rtstats.realtime.afni.parser import StreamParser
from nipype_rtstats.realtime.afni.visit import AfniVisit
from tests.realtime.afni.streams import (
    DATA,
    MARKER,
    VOLUME_BYTES,
    WHOLE,
    announce,
    connect,
    header,
    images,
    port_of,
    same,
    scan,
    wait_for,
)

END = MARKER.ljust(VOLUME_BYTES, b"\7")
ANATOMY = header("ACQUISITION_TYPE 3D", "XYMATRIX 8 8 2") + bytes(256) + MARKER.ljust(256, b"\0")


def dimon(file, *lines):
    note = f"NOTE created remotely\f    starting with file : 'Doe/{file}'\f    creation command"
    return header("ACQUISITION_TYPE 3D+timing", "ZORDER seq", *lines, note)


@pytest.fixture
def visit():
    opened = AfniVisit("afni://127.0.0.1:0")
    yield opened
    opened.close()


def volumes_of(source):
    frames = list(source.frames())
    assert [frame.volume for frame in frames] == list(range(len(frames)))
    return [frame.data for frame in frames]


def channel_into(runs, told, idle_timeout=None):
    return Channel(StreamParser(), Rules(runs.append, told.append, told.append, idle_timeout))


def read(*chunks):
    """Return each run's volumes and warnings, and what else was said."""
    runs, told, found = [], [], []
    channel = channel_into(runs, told)
    for chunk in chunks:
        channel.feed(chunk)
    channel.finish("the connection closed")
    for run in runs:
        warnings = [str(run.error)] if run.error else []
        content = b"".join(f.data.tobytes("F") for f in run.frames(lambda: False, warnings))
        found.append((content, warnings))
    return found, list(map(str, told))


def test_runs_that_come_before_they_are_asked_for_are_kept(visit):
    named = header("ACQUISITION_TYPE 3D+t", "PREFIX motor")
    scan(visit, ANATOMY + WHOLE + images() + END + named + images(DATA + 1))
    scan(visit, WHOLE + images(DATA + 2))
    for offset, description in enumerate(["", "motor", ""]):
        run = visit.next_run()
        same(volumes_of(run), DATA + offset)
        assert (visit.description, run.warnings) == (description, [])
    (warning,) = visit.warnings
    assert "1 volume(s) of 8 x 8 x 2" in warning


def test_stopping_ends_one_wait_or_one_run(visit):
    wait = visit.next_run()
    threading.Timer(0.05, wait.stop).start()
    assert wait.open() is None
    with connect(announce(visit)) as channel:
        channel.sendall(WHOLE + images())
        assert wait.open() is None
        run = visit.next_run()
        frames = run.frames()
        np.testing.assert_array_equal(next(frames).data, DATA[..., 0])
        run.stop()
        assert not list(frames)
        channel.sendall(images() + END + WHOLE + images(DATA + 1) + END)
        same(volumes_of(visit.next_run()), DATA + 1)


def test_an_idle_sender_stays_connected_while_another_sends(visit):
    with connect(announce(visit)) as first:
        first.sendall(WHOLE + images() + END)
        scan(visit, WHOLE + images(DATA + 1))
        same(volumes_of(visit.next_run()))
        same(volumes_of(visit.next_run()), DATA + 1)
        first.sendall(WHOLE + images(DATA + 2) + END)
        same(volumes_of(visit.next_run()), DATA + 2)


def test_no_fault_ends_the_visit(visit):
    with connect(port_of(visit)) as control:
        control.sendall(b"shm:afni:1M\0")
    wait_for(lambda: visit.warnings)
    sound = b"ACQUISITION_TYPE 3D+t\n" + header()
    scan(visit, header("DATUM rgb") + images() + END + sound + images() + sound + images(DATA + 1))
    unmarked = visit.next_run()
    same(volumes_of(unmarked))
    same(volumes_of(visit.next_run()), DATA + 1)
    assert "ended early" in unmarked.warnings[0]
    assert "shared memory" in visit.warnings[0]
    assert "DATUM" in visit.warnings[1]


def test_a_full_buffer_loses_no_run(visit, monkeypatch):
    monkeypatch.setattr(receiver_module, "MAX_BUFFER_BYTES", 1)
    with connect(announce(visit)) as channel:
        channel.sendall(WHOLE + images())
        wait_for(lambda: visit.warnings)
        channel.sendall(images() + END + WHOLE + images(DATA + 1))
    same(volumes_of(visit.next_run()), np.tile(DATA, 2))
    same(volumes_of(visit.next_run()), DATA + 1)


@pytest.mark.parametrize(
    ("first", "second", "lines", "n_runs"),
    [
        ("001_000007_000001.dcm", "001_000007_000004.dcm", "", 1),
        ("s3/i2862280.MRDC.1", "s3/i2862295.MRDC.16", "", 1),
        ("s3/i2862280.MRDC.1", "s4/i2862295.MRDC.1", "", 2),
        ("001_000007_000001.dcm", "001_000008_000001.dcm", "", 2),
        ("001_000007_000001.dcm", "001_000007_000001.dcm", "", 2),
        ("image1.dcm", "image4.dcm", "XYZFIRST 1 2 3", 2),
    ],
)
def test_a_pause_is_told_from_a_new_run(first, second, lines, n_runs):
    runs, told = read(dimon(first) + images() + END + dimon(second, lines) + images(-DATA) + END)
    assert b"".join(content for content, _ in runs) == images() + images(-DATA)
    assert (len(runs), told) == (n_runs, [])
    assert ("as one run" in str(runs[0][1])) == (n_runs == 1)
    assert "Doe" not in str([warnings for _, warnings in runs])


def test_how_long_a_pause_may_be(monkeypatch):
    now, runs = [100.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    channel = channel_into(runs, [])

    def after(seconds, content):
        now[0] += seconds
        channel.check_silence()
        channel.feed(content)

    for first, pause in (1, 0), (4, 25), (7, 27):
        after(pause, dimon(f"a{first}") + images())
        after(4, END)
    assert [(run.n_volumes, run.ended) for run in runs] == [(6, True), (3, False)]
    assert "rest of the one before" in runs[1].warnings[0]
    after(1, dimon("b1") + images())
    after(31, images())
    assert [run.n_volumes for run in runs[2:]] == [3, 3]
    assert "ended early" in runs[2].warnings[0]


@pytest.mark.parametrize(("announced", "ended"), [(3, True), (9, False)])
def test_dimon_may_announce_the_length(announced, ended):
    runs = []
    channel = channel_into(runs, [])
    start = dimon("a1", f"DRIVE_AFNI OPEN_WINDOW axialgraph pinnum={announced}")
    channel.feed(start + images() + END)
    assert runs[0].ended == ended
    channel.finish("the connection closed")
    assert ("3 of the 9" in str(runs[0].warnings)) != ended


def test_stream_passes_over_dimons_other_series_and_warns_of_the_rest(listen):
    source = listen()
    localiser = dimon("a1", "TR 0.008") + images(-DATA) + END
    reference = dimon("b1") + images(-DATA[..., :1]) + END
    with connect(announce(source)) as channel:
        channel.sendall(localiser + reference + dimon("c1") + images() + END)
        same(volumes_of(source))
    assert ["passed over" in text for text in source.warnings] == [True, True, False]
    assert "rtstats session" in source.warnings[-1]


def test_damage_spares_earlier_runs_however_the_bytes_are_split(rng):
    first = ANATOMY + dimon("a1") + images() + END + dimon("b1") + images() + END
    stream = first + dimon("b4") + images() + END + b"NUM_CHAN 1\n" + WHOLE + images()
    junk = [b"", b"\0", b"\n", b"'", b"9" * 30, b"\xff" * 3, MARKER, WHOLE, b"NUM_CHAN "]
    for _ in range(300):
        at = rng.integers(len(stream))
        damaged = stream[:at] + junk[rng.integers(len(junk))] + stream[at + rng.integers(9) :]
        cuts = [0, *sorted(rng.integers(len(damaged), size=30)), len(damaged)]
        runs, told = read(damaged)
        assert read(*(damaged[a:b] for a, b in pairwise(cuts))) == (runs, told)
        assert "Doe" not in str([told, [warnings for _, warnings in runs]])
        if at >= len(first):
            assert runs[0] == (images(), [])
            assert runs[1][0].startswith(images())


V = 1 + np.arange(8 * 6 * 5 * 4).reshape((8, 6, 5, 4), order="F")
W = 1 + np.arange(16 * 12 * 5 * 4).reshape((16, 12, 5, 4), order="F")
RTFEEDME = [[-3, 0, 0, 10.5], [0, 3.5, 0, -20], [0, 0, 4, 7]]
DIMON = [[-3, 0, 0, 20], [0, -3.5, 0, 30], [0, 0, 4, 7]]
SAGITTAL = [[0, 0, 4, -9], [-3, 0, 0, 31], [0, -3.5, 0, 12]]
OBLIQUE = [[-3, 0, 0, 20], [0, -2.8181, 1.7145, 30], [0, 1.0287, 4.6969, 7]]
NONSQUARE = [[-3, 0, 0, 20], [0, -3.288, 1.714, 30], [0, 1.2, 4.697, 7]]
RECORDED = {  # The runs, their affine, and what `stream` must warn of.
    "rtfeedme-slices": ([V], RTFEEDME, ""),
    "rtfeedme-volumes-float": ([V + 0.25], RTFEEDME, ""),
    "rtfeedme-sagittal": ([V], SAGITTAL, ""),
    "rtfeedme-three-channels": ([V], RTFEEDME, "3 channels"),
    "rtfeedme-two-runs": ([V, V + 1000], RTFEEDME, "rtstats session"),
    "rtfeedme-anatomy-then-run": ([V], RTFEEDME, "passed over"),
    "dimon-big-endian": ([W], DIMON, ""),
    "dimon-oblique": ([W], OBLIQUE, ""),
    "dimon-three-echoes": ([W], DIMON, "3 channels"),
    "dimon-two-runs": ([W, W + 10000], DIMON, "rtstats session"),
    "dimon-unsigned": ([W + 31000], DIMON, "unsigned"),
    "dimon-oblique-nonsquare": ([W], NONSQUARE, "swapped"),
}


@pytest.mark.parametrize("name", RECORDED)
def test_recorded_senders(real_data, visit, listen, name):
    runs, affine, warning = RECORDED[name]
    source = listen()
    for each in visit, source:
        scan(each, (real_data / "afni" / f"{name}.data.bin").read_bytes())
    for expected in runs:
        run = visit.next_run()
        np.testing.assert_allclose(run.open().grid.affine[:3], affine, atol=1e-3)
        same(volumes_of(run), expected)
    same(volumes_of(source), runs[0])
    said = [*source.open().warnings, *source.warnings]
    assert [warning in text for text in said] == ([True] if warning else [])
