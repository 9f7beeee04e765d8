"""Nothing that happens to the terminal costs a frame."""

import os
import signal
import subprocess
import time
from pathlib import Path

import nibabel as nib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_rtstats._warnings import fold
from nipype_rtstats.cli.terminal import WarningTeller
from tests.tools import start

FRAMES = 24
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


def stream_through(scan, mishap, **pipes):
    """Stream a run, with a mishap half way; return the exit status and the frames analysed."""
    image, export = nib.load(scan / "bold.nii.gz"), Path("export")
    export.mkdir()
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n10\t10\t手→\n", encoding="utf-8")

    def send(numbers):
        for number in numbers:
            nib.save(image.slicer[..., number], "next.nii")
            Path("next.nii").rename(export / f"v{number}.nii")

    send(range(FRAMES // 2))
    words = "--events", "events.tsv", "--tr", 2, "--frames", FRAMES, "--no-report"
    with start("stream", export, "--out", "live", *words, **pipes) as process:
        try:
            while process.poll() is None and not list(Path("live").glob("*frames.tsv")):
                time.sleep(0.05)
            mishap(process)
            send(range(FRAMES // 2, FRAMES))
            status = process.wait(120)
        finally:
            process.kill()
    (table,) = Path("live").glob("*frames.tsv")
    assert list(Path("live").glob("*stat-z_statmap.nii.gz"))
    return status, len(table.read_text(encoding="utf-8").splitlines()) - 1


def test_a_closed_pipe(scan):
    assert stream_through(scan, lambda process: process.stdout.close()) == (0, FRAMES)


@posix_only
def test_a_full_pipe(scan):
    read, write = os.pipe()

    def fill(_):
        os.set_blocking(write, False)
        with pytest.raises(BlockingIOError):
            all(iter(lambda: os.write(write, b"x"), 0))
        os.set_blocking(write, True)

    try:
        assert stream_through(scan, fill, stdout=write) == (0, FRAMES)
    finally:
        os.close(read)
        os.close(write)


@posix_only
def test_a_hang_up(scan):
    def hang_up(process):
        process.send_signal(signal.SIGHUP)

    assert stream_through(scan, hang_up, stdout=subprocess.DEVNULL) == (0, FRAMES)


def test_an_encoding_that_lacks_a_character(scan):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    with Path("log").open("w") as log:
        assert stream_through(scan, id, stdout=log, env=environment) == (0, FRAMES)
    assert "\\u624b" in Path("log").read_text(encoding="cp1252")
    assert "Traceback" not in Path("log").read_text(encoding="cp1252")


def test_a_warning_is_said_at_once_and_its_repeats_together():
    now = [0.0]
    teller, so_far = WarningTeller(lambda: now[0]), ["Volume 3 is missing."]
    assert teller.lines(so_far) == so_far
    so_far += [*(f"Volume {n} is missing." for n in range(4, 100)), "The disk is full."]
    assert teller.lines(so_far) == ["The disk is full."]
    now[0] = 20
    assert teller.lines(so_far) == ["Volume 4 is missing. So too volumes 5 to 99."]
    assert teller.lines(so_far, last=True) == []


@given(st.sets(st.integers(0, 20), min_size=2))
def test_a_folded_warning_names_every_volume(volumes):
    first, *others = sorted(volumes)
    (line,) = fold(f"Volume {n} is blank." for n in (first, *others))
    ranges = [text.split(" to ") for text in line[:-1].split(" ", 7)[7].split(", ")]
    assert [n for ends in ranges for n in range(int(ends[0]), int(ends[-1]) + 1)] == others
