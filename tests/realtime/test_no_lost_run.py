import errno
import os
import shutil
import signal
import threading
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_rtstats import InputError
from nipype_rtstats.io import atomic
from nipype_rtstats.realtime import Runner
from tests.tools import free_port, rtstats, start, stat, summary, voxels


def table(folder):
    return pd.read_csv(f"{folder}/frames.tsv", sep="\t").drop(columns="latency_ms")


def wait_for(condition):
    for _ in range(24_000):
        if condition():
            return
        time.sleep(0.005)
    pytest.fail("gave up waiting")


def logged(folder):
    path = Path(folder, "frames.tsv")
    return len(path.read_text().splitlines()) - 1 if path.exists() else 0


@pytest.fixture
def options(scan):
    words = ["--events", scan / "events.tsv", "--roi", scan / "truth.nii.gz", "--discard", 2]
    return [
        *words,
        "--realign",
        "--motion-regressors",
        6,
        "--fwhm",
        4,
        "--save-bold",
        "--no-report",
    ]


@pytest.fixture
def ctrl_c_is_heard():
    """A shell starts its background jobs with SIGINT ignored, which their children inherit."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_twenty_kills_lose_nothing(scan, options, rng):
    rtstats("replay", scan / "bold.nii.gz", "--to", "all", "--tr", 0)
    rtstats("stream", "all", "--out", "whole", "--frames", 80, *options)
    files = sorted(Path("all").iterdir())
    Path("export").mkdir()
    command = ["stream", "export", "--out", "out", "--resume", "--frames", 80, *options]
    for kill in range(20):
        with start(*command, "--checkpoint-every", rng.choice([0, 0.02, 5])) as process:
            while "Ready" not in (line := process.stdout.readline()):
                assert line
            for path in files[4 * kill : 4 * kill + 4]:
                shutil.copy(path, "export")
            time.sleep(rng.uniform(0, 0.25))
            process.kill()
        assert process.returncode in (0, -signal.SIGKILL)
    rtstats(*command)
    pd.testing.assert_frame_equal(table("out"), table("whole"))
    assert table("out").volume.tolist() == list(range(2, 80))
    np.testing.assert_array_equal(stat("out", "left"), stat("whole", "left"))
    np.testing.assert_array_equal(voxels("out/bold.nii.gz"), voxels(scan / "bold.nii.gz"))
    assert sorted(os.listdir("out")) == sorted(os.listdir("whole"))  # noqa: PTH208


@pytest.mark.usefixtures("ctrl_c_is_heard")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_maps_and_the_run_can_go_on(scan, options, number):
    rtstats("replay", scan / "bold.nii.gz", "--to", "export", "--tr", 0)
    later = sorted(Path("export").iterdir())[50:]
    for path in later:
        path.rename(path.name)
    with start("stream", "export", "--out", "out", *options) as process:
        wait_for(lambda: logged("out") == 48)
        assert "Another stream" in rtstats(
            "stream", "export", "--out", "out", "--resume", *options, status=2
        )
        process.send_signal(number)
        assert "48 frames" in process.communicate()[0]
    assert process.returncode == 0
    rtstats("stream", "export", "--out", "fifty", "--frames", 50, *options)
    np.testing.assert_array_equal(stat("out", "left"), stat("fifty", "left"))

    for path in later:
        Path(path.name).rename(path)
    for out in "out", "whole":
        rtstats("stream", "export", "--out", out, "--resume", "--frames", 80, *options)
    np.testing.assert_array_equal(stat("out", "left"), stat("whole", "left"))
    np.testing.assert_array_equal(voxels("out/bold.nii.gz"), voxels(scan / "bold.nii.gz"))


@pytest.mark.usefixtures("ctrl_c_is_heard")
def test_ctrl_c_in_python_waits_for_the_frame(scan, monkeypatch):
    from nipype_rtstats.pipeline.queue import FrameQueue as Fitting

    runner, commit, seen = (
        Runner("out", events=scan / "events.tsv", report=False),
        Fitting.commit,
        [],
    )

    def interrupted(*arguments):
        seen.append(commit(*arguments))
        if len(seen) == 40:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Fitting, "commit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        list(runner.run(scan / "bold.nii.gz"))
    assert summary("out")["n_frames"] == len(table("out")) == 40
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_resume_refuses_what_is_not_the_same_run(scan):
    def stream(*words, bold=scan / "bold.nii.gz", status=2):
        return rtstats(
            "stream",
            bold,
            "--out",
            "out",
            "--events",
            "e.tsv",
            "--no-report",
            *words,
            status=status,
        )

    shutil.copy(scan / "events.tsv", "e.tsv")
    stream("--frames", 40, status=0)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    rtstats("simulate", "--out", "other", "--shape", "20x22x10", "--frames", 80, "--seed", 1)
    assert "--overwrite" in stream()
    assert "--fwhm differs" in stream("--resume", "--fwhm", 3)
    assert "another series" in stream("--resume", bold="other/bold.nii.gz")
    Path("e.tsv").write_text(Path("e.tsv").read_text().replace("16.0", "17.0", 1))
    assert "--events differs" in stream("--resume")
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}
    Path("out/checkpoint.npz").write_bytes(before[Path("out/checkpoint.npz")][:999])
    assert "damaged" in stream("--resume")


def test_a_full_disk_is_reported_and_the_results_are_rescued(scan, monkeypatch, tmp_path):
    replace = Path.replace

    def full(path, target):
        if "out" in Path(target).parts:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(atomic.Path, "replace", full)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    runner = Runner("out", events=scan / "events.tsv", save_bold=True, report=False)
    results = list(runner.run(scan / "bold.nii.gz"))
    assert any("No space left" in warning for result in results for warning in result.warnings)
    rescued = runner.summary_file.parent
    np.testing.assert_array_equal(stat(rescued, "left"), results[-1].maps["left"].z)
    assert not [path for path in Path("out").rglob("*") if path.is_file()]


def test_an_untidy_export_gives_the_clean_runs_maps(real_data, rng):
    run = real_data / "neurofeedback"
    files = sorted((run / "dicom").iterdir())[:60]
    options = ["--events", run / "events.tsv", "--discard", 5, "--frames", 60, "--no-report"]

    def export(folder, absent):
        Path(folder).mkdir()
        Path(folder, "notes.txt").write_text("second run")
        for i in np.argsort(np.arange(60) + rng.uniform(0, 4, 60)):
            if i == 30:
                shutil.copy(next((real_data / "scanners/siemens-mosaic-axial").iterdir()), folder)
            content = files[i].read_bytes()
            for name in (
                [] if i == absent else [f"x{rng.integers(10**9)}", f"again{i}"][: 1 + i % 2]
            ):
                with Path(folder, name).open("wb", buffering=0) as handle:
                    handle.write(content[: (cut := rng.integers(len(content)))])
                    time.sleep(0.008)
                    handle.write(content[cut:])

    for name, absent in ("untidy", None), ("gap", 41):
        scanner = threading.Thread(target=export, args=(name, absent))
        scanner.start()
        output = rtstats("stream", name, "--out", f"{name}-out", *options)
        scanner.join()
        censor = ["--censor", absent] if absent else []
        rtstats("stream", run / "dicom", "--out", f"{name}-clean", *options, *censor)
        np.testing.assert_array_equal(
            stat(f"{name}-out", "regulate"), stat(f"{name}-clean", "regulate")
        )
    assert "Volume 41 is missing" in output
    assert summary("gap-out")["unused_volumes"] == [41]


def test_a_missing_volume_equals_a_fit_that_censors_it(scan):
    options = ["--events", scan / "events.tsv", "--realign", "--no-report"]
    rtstats("replay", scan / "bold.nii.gz", "--to", "export", "--tr", 0)
    next(Path("export").glob("*37.nii")).unlink()
    rtstats("stream", "export", "--out", "out", "--frames", 80, "--missing-timeout", 0.1, *options)
    rtstats("fit", scan / "bold.nii.gz", "--out", "fit", "--censor", 37, *options)
    np.testing.assert_array_equal(stat("out", "left"), stat("fit", "left"))


@pytest.mark.parametrize(
    "name",
    ["ge-slices", "siemens-mosaic-axial", "siemens-mosaic-sagittal", "siemens-xa60-enhanced"],
)
def test_saved_volumes_match_dcm2niix_and_name_no_patient(real_data, name):
    import pydicom

    folder = real_data / "scanners" / name
    output = rtstats("stream", folder, "--out", "out", "--save-bold", "--idle-timeout", 0.5)
    ours, theirs = (
        nib.as_closest_canonical(nib.load(p)) for p in ("out/bold.nii.gz", f"{folder}.nii.gz")
    )
    np.testing.assert_array_equal(ours.get_fdata(), theirs.get_fdata())
    corners = np.argwhere(np.ones((2, 2, 2))) * (np.array(ours.shape[:3]) - 1)
    places = [nib.affines.apply_affine(image.affine, corners) for image in (ours, theirs)]
    np.testing.assert_allclose(*places, atol=0.01)
    header = pydicom.dcmread(max(folder.iterdir()))
    written = output.encode() + b"".join(path.read_bytes() for path in Path("out").iterdir())
    for keyword in (
        "PatientName",
        "PatientID",
        "PatientBirthDate",
        "StudyInstanceUID",
        "SeriesInstanceUID",
    ):
        value = str(header.get(keyword, ""))
        assert len(value) < 6 or value.encode() not in written


def test_tcp_gives_the_maps_of_the_files(real_data):
    run, address = real_data / "neurofeedback", f"afni://127.0.0.1:{free_port()}"
    options = ["--events", run / "events.tsv", "--discard", 5, "--fwhm", 5, "--no-report"]
    with start("stream", address, "--out", "tcp", *options) as process:
        while "Ready" not in (line := process.stdout.readline()):
            assert line
        rtstats("replay", run / "dicom", "--to", address, "--tr", 0)
        output = process.communicate()[0]
    assert process.returncode == 0, output
    rtstats("fit", run / "dicom", "--out", "fit", *options)
    np.testing.assert_allclose(stat("tcp", "regulate"), stat("fit", "regulate"), atol=1e-4)


def test_streams_that_need_a_folder_say_so():
    with pytest.raises(InputError, match="output folder"):
        Runner(resume=True)


def test_a_scan_in_the_output_folder_is_never_touched(scan):
    shutil.copytree(scan, "here")
    words = ["here/bold.nii.gz", "--out", "here", "--events", "here/events.tsv", "--no-report"]
    rtstats("fit", *words)
    rtstats("stream", *words, "--overwrite")
    assert "is an input" in rtstats("stream", *words, "--overwrite", "--save-bold", status=2)
    assert Path("here/bold.nii.gz").read_bytes() == (scan / "bold.nii.gz").read_bytes()
