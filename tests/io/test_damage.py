"""Damaged input gives a clear error or a sound result, quickly and in little memory."""

import time
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from pydicom import uid

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.export.files import ExportReader, describe
from nipype_rtstats.io.export.stacker import Stacker
from nipype_rtstats.io.run import Grid, RunInfo
from nipype_rtstats.io.stored import Slice
from nipype_rtstats.realtime.afni.header import write_header
from nipype_rtstats.realtime.afni.parser import StreamParser
from tests.io.exports import files
from tests.io.synthetic import SHAPE, SLICE_TIMES, mosaic, voxels
from tests.io.vendor_files import edited, ge_slice, write_brik, write_par

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRIALS = 300
JUNK = [
    *(b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\xfe\xff\x00\xe0", b"\0\0\0\x80"),
    *(b"nan", b"inf", b"1e308", b"1e-99", b"-1", b"0", b"999999999", b"\n", b" ", b"\\", b"'"),
]


def damaged(content, seed, start=0, end=None):
    """Copies that are overwritten, spliced or cut off, each at one place from `start` to `end`."""
    rng = np.random.default_rng(seed)
    for _ in range(TRIALS):
        at = int(rng.integers(start, end or len(content)))
        junk = JUNK[rng.integers(len(JUNK))] if rng.random() < 0.7 else rng.bytes(1)
        yield [
            content[:at] + junk + content[at + len(junk) :],
            content[:at] + junk + content[at + int(rng.integers(9)) :],
            content[:at],
        ][rng.choice(3, p=[0.7, 0.2, 0.1])]


@contextmanager
def bounded():
    """Allow a clear error, and neither much time nor much memory."""
    tracemalloc.start()
    start = time.process_time()
    try:
        yield
    except InputError as error:
        message = str(error)
    else:
        message = ""
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert "Doe^" not in message
    assert peak < 64 << 20
    assert time.process_time() - start < 5


def assert_sound(info, data):
    assert data.shape == info.grid.shape
    assert np.isfinite(info.grid.affine).all()
    assert np.linalg.det(info.grid.affine)
    assert info.tr is None or 0 < info.tr < np.inf
    assert info.slice_times is None or len(info.slice_times) == data.shape[2]
    assert np.isfinite(info.slice_times or 0).all()


def volumes_in(*paths):
    reader, stacker, found = ExportReader(), Stacker(), []
    for content in filter(None, map(reader.read, paths)):
        for image in content.images:
            if isinstance(image, Slice):
                stacker.add(image, 0)
                found += stacker.volumes(0, 1, 1)
            else:
                found.append(image)
    volumes = [reader.voxels(stored) for stored in found]
    for stored, data in zip(found, volumes, strict=True):
        assert_sound(describe(stored), data)
        assert np.isfinite(data).all()
    return volumes


def hyperband():
    protocol = {"IOPT": "EPI, FMRI", "SLICEORDER": 1, "MBACCEL": 2}
    private = {(0x19, 0xA9): ("DS", 2), (0x21, 0x5E): ("DS", 0.5)}
    return [
        ge_slice(
            1, k, voxels(1), protocol=protocol, private=private | {(0x19, 0xA2): ("SL", k + 1)}
        )
        for k in range(5)
    ]


DICOM = {
    "mosaic": lambda: files("mosaic", 1).values(),
    "3D mosaic": lambda: [mosaic(2, MRAcquisitionType="3D", AcquisitionTime="120000.5")],
    "implicit": lambda: files("enhanced", 1, syntax=uid.ImplicitVRLittleEndian).values(),
    "enhanced": lambda: files("enhanced", 1, slopes=True).values(),
    "deflated": lambda: files("enhanced", 1, syntax=uid.DeflatedExplicitVRLittleEndian).values(),
    "RLE": lambda: files("enhanced", 1, syntax=uid.RLELossless).values(),
    "philips": lambda: files("philips", 1).values(),
    "ge": hyperband,
}


@pytest.mark.parametrize("kind", DICOM)
def test_dicom_elements(tmp_path, kind):
    contents = list(DICOM[kind]())
    paths = [tmp_path / str(index) for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    assert len(volumes_in(*paths)) == 1
    for content in damaged(contents[0], 1, start=128):
        paths[0].write_bytes(content)
        with bounded():
            volumes_in(*paths)


def test_a_position_far_outside_any_scanner(tmp_path):
    (tmp_path / "1").write_bytes(ge_slice(1, 0, voxels(1), ImagePositionPatient=[0, 0, 1e308]))
    with pytest.raises(InputError, match="no position"):
        volumes_in(tmp_path / "1")


def test_csa_headers(tmp_path):
    def count_again(dataset):
        dataset.private_block(0x19, "SIEMENS MR HEADER", create=True).add_new(0x0A, "US", 5)

    whole, path = edited(mosaic(1), count_again), tmp_path / "1"
    start, end = whole.index(b"SV10"), whole.index(b"\x29\x00\x20\x10")
    for content in damaged(whole, 2, start, end - 9):
        if len(content) == len(whole):
            path.write_bytes(content)
            with bounded():
                np.testing.assert_array_equal(volumes_in(path), [voxels(1)])


@pytest.mark.parametrize("dynamics", [[1], [1, 2]])
def test_par_headers(tmp_path, dynamics):
    par, _ = write_par(tmp_path / "Dump-0000.par", dynamics)
    whole = par.read_bytes()
    for content in damaged(whole, 3):
        par.write_bytes(content)
        with bounded():
            volumes = volumes_in(par)
            if volumes and whole.startswith(content):
                np.testing.assert_allclose(volumes, list(map(voxels, dynamics)))


def test_brik_headers(tmp_path):
    head, _ = write_brik(tmp_path / "volume_1", [1], order=">")
    for content in damaged(head.read_bytes(), 4):
        head.write_bytes(content)
        with bounded():
            volumes_in(head)


def test_no_part_of_a_brik_header_gives_other_voxels(tmp_path):
    head, _ = write_brik(tmp_path / "volume_1", [1], order=">")
    whole = head.read_bytes()
    for length in range(len(whole)):
        head.write_bytes(whole[:length])
        with bounded():
            np.testing.assert_array_equal(volumes_in(head), [voxels(1)])


def test_afni_real_time_headers():
    info = RunInfo(Grid(SHAPE, np.diag([2.0, 3, 4, 1])), 1.5, slice_times=SLICE_TIMES)
    for content in damaged(write_header(info, "short"), 5):
        with bounded():
            parser = StreamParser()
            parser.feed(content + voxels(1).T.astype("<i2").tobytes())
            for data in parser.volumes():
                assert_sound(parser.header.info, data)
            parser.finish()
