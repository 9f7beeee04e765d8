"""Each vendor's habits, on synthetic series."""

import math

import numpy as np
import pytest
from pydicom import uid

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.dicom.reader import DicomReader
from nipype_rtstats.io.readers import open_run
from tests.io.exports import clock, encode, export, files, geometry, item, one_slice
from tests.io.synthetic import SLICE_TIMES, assert_frames, mosaic, voxels
from tests.io.vendor_files import edited, ge_slice, move_private_blocks


def write(folder, contents):
    for index, content in enumerate(contents):
        (folder / f"{index}.dcm").write_bytes(content)
    return folder


def slices_of(numbers, n_slices=5):
    return [(number, k) for number in numbers for k in range(n_slices)]


@pytest.mark.parametrize(
    ("n_slices", "bands", "order", "software"),
    [
        (9, 1, 1, "DV28.0_R02_1947.a"),
        (8, 1, 0, "DV26.0_R01_1725.a"),
        (15, 3, 1, "DV28.0_R02_1947.a"),
        (12, 2, 1, "DV28.0_R02_1947.a"),
        (11, 3, 1, "RX27.0_R03_1915.a"),
        (12, 2, 1, "RX27.0_R02_1831.a"),
        (12, 3, 0, "RX27.0_R02_1831.a"),
        (16, 2, 1, "MR29.1_EA_2039.g"),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_ge_prescribed_times_match_dcm2niix(
    tmp_path, dcm2niix, n_slices, bands, order, software, direction
):
    data = np.full((8, 6, n_slices), 100)
    contents = (
        ge_slice(
            number,
            k,
            data,
            protocol={"IOPT": "EPI, FMRI", "SLICEORDER": order, "NOSLC": n_slices},
            private={(0x43, 0xB6): ("LO", [str(bands), "4"]), (0x43, 0x7C): ("FL", 0.25)},
            SoftwareVersions=["27", "LX", f"MR Software release:{software}"],
            SOPInstanceUID=f"1.2.{number}.{k}",
            axes=np.diag([1, 1, direction]),
        )
        for number, k in slices_of([1, 2], n_slices)
    )
    info, (_, sidecar) = open_run(write(tmp_path, contents)).info, dcm2niix(tmp_path)
    assert info.tr == sidecar["RepetitionTime"] == 1.75
    np.testing.assert_allclose(info.slice_times, sidecar["SliceTiming"], atol=1e-4)


def test_ge_hyperband_timers_of_one_band_are_not_believed(tmp_path):
    contents = (
        ge_slice(
            number,
            k,
            np.full((8, 6, 6), 100),
            protocol={"SLICEORDER": 1, "MBACCEL": 2},
            TriggerTime=250 * k,
        )
        for number, k in slices_of([1, 2], 6)
    )
    assert open_run(write(tmp_path, contents)).info.slice_times == (0, 1, 0.5) * 2


@pytest.mark.parametrize("ticks", [1, 10_000])
def test_ge_timers_that_are_unset_in_the_first_volume(tmp_path, ticks):
    def timer(number, k):
        is_set = number > 1 or k in (0, 3)
        return f"{is_set * ticks * (0.0023 + 1.5 * (number - 1) + SLICE_TIMES[k]):f}"

    contents = (
        ge_slice(n, k, voxels(n), private={(0x21, 0x5E): ("DS", timer(n, k))})
        for n, k in slices_of([1, 2, 3])
    )
    run = open_run(write(tmp_path, contents))
    first, second, third = run.volumes.values()
    assert (first.doubtful_timing, first.info.slice_times) == (True, None)
    assert math.isnan(first.acquired_at)
    assert not second.doubtful_timing
    assert third.acquired_at - second.acquired_at == pytest.approx(1.5)
    assert run.info.slice_times == SLICE_TIMES


@pytest.mark.parametrize(
    ("protocol", "tr"),
    [
        ({"IOPT": "MPh, EPI", "DELACQ": "0.5", "DELACQNOAV": "0.5"}, 2),
        ({"IOPT": "MPh, EPI", "DELACQ": "Minimum", "DELACQNOAV": "0.5"}, 1.5),
        ({"IOPT": "EPI", "DELACQNOAV": "0.5"}, 1.5),
        ({"IOPT": "MPhVar, EPI"}, None),
    ],
)
def test_ge_delays(tmp_path, protocol, tr):
    contents = (
        ge_slice(n, k, voxels(n), sequence="epi", protocol=protocol) for n, k in slices_of([1, 2])
    )
    run = open_run(write(tmp_path, contents))
    assert (run.info.tr, run.info.warnings) == (tr, ())
    assert not any(stored.doubtful_timing for stored in run.volumes.values())


@pytest.mark.parametrize(
    ("mode", "reversed_volumes", "series"),
    [
        (0, [], {"7": [1, 2, 3, 4]}),
        (1, [1, 2, 3, 4], {"7": [1, 2, 3, 4]}),
        (2, [1, 3], {"7": [2, 4], "1007": [1, 3]}),
        (3, [2, 4], {"7": [1, 3], "1007": [2, 4]}),
    ],
)
def test_ge_polarities(tmp_path, mode, reversed_volumes, series):
    contents = (
        ge_slice(
            n,
            k,
            voxels(n)[:, ::-1] if n in reversed_volumes else voxels(n),
            sequence="epi_pepolar",
            private={(0x19, 0xB3): ("DS", mode)},
        )
        for n, k in slices_of([1, 2, 3, 4])
    )
    write(tmp_path, contents)
    assert open_run(tmp_path).info.name == "series 7"
    for label, numbers in series.items():
        run = open_run(tmp_path, label)
        np.testing.assert_array_equal([f.data for f in run.frames()], list(map(voxels, numbers)))
        times = run.info.start_time + run.info.tr * np.arange(len(numbers))
        np.testing.assert_allclose(times, 1.5 * (np.array(numbers) - 1))


def test_ge_echoes_that_nothing_tells_apart_are_refused(tmp_path):
    contents = (
        ge_slice(n, k, voxels(n), private={(0x19, 0xA9): ("DS", 3)}) for n, k in slices_of([1, 2])
    )
    with pytest.raises(InputError, match="3 echoes"):
        open_run(write(tmp_path, contents))


def test_xa_series_for_each_volume(tmp_path):
    def split(number, k, series, time):
        types = ["ORIGINAL", "PRIMARY", "M", "MFSPLIT"]
        options = {"series": 1000 * series + number, "SeriesTime": time, "ImageType": types}
        return one_slice("siemens", number, k, voxels(number + series), **options)

    numbers = [998, 999, 1000, 1001]
    contents = [split(n, k, 7, "120000") for n, k in slices_of(numbers)]
    contents += [split(n, k, 8, "130000") for n, k in slices_of([1, 2])]
    reader = DicomReader()
    found = [reader.read(path).images[0].series for path in write(tmp_path, contents).iterdir()]
    assert sorted(series.label for series in found) == ["7001"] * 20 + ["8001"] * 10
    assert len({series.key for series in found}) == 2
    assert_frames(open_run(tmp_path, "8001").frames(), [9, 10], origin=9)


def test_siemens_slices_with_the_reference_scan_s_times(tmp_path):
    def stamped(number, k):
        time = f"12000{k / 4:.4f}" if number == 1 else f"12001{k % 3 / 2:.4f}"
        types = ["ORIGINAL", "PRIMARY", "M", "MB"]
        return one_slice(
            "siemens", number, k, voxels(number), AcquisitionTime=time, ImageType=types
        )

    info = open_run(write(tmp_path, (stamped(*place) for place in slices_of([1, 2])))).info
    assert (info.slice_times, info.warnings) == ((0, 0.5, 1, 0, 0.5), ())


@pytest.mark.parametrize(
    "protocol", [b"\nlDelayTimeInTR = 500000\n", b"\nsSliceAcceleration.lMultiBandFactor = 2\n"]
)
def test_wrong_mosaic_times_that_fit_in_the_tr(tmp_path, protocol):
    path = write(tmp_path, [mosaic(1, protocol=protocol)]) / "0.dcm"
    (stored,) = DicomReader().read(path).images
    assert (stored.info.slice_times, stored.doubtful_timing) == (None, True)


@pytest.mark.parametrize("acquisitions", [True, False])
@pytest.mark.parametrize(("step", "tr"), [(2.0, 2.0), (2.02, None), (None, None)])
def test_3d_mosaics(tmp_path, acquisitions, step, tr):
    contents = (
        mosaic(
            number,
            MRAcquisitionType="3D",
            RepetitionTime=50,
            InstanceNumber=5 * number - 4,
            AcquisitionNumber=number if acquisitions else 1,
            # Reference scans come before the first volume.
            AcquisitionTime=f"1200{10 * (number > 1) + step * number:07.4f}" if step else "",
        )
        for number in (1, 2, 3, 4)
    )
    run = open_run(write(tmp_path, contents))
    assert (run.info.tr, run.info.slice_times) == (tr, None)
    assert_frames(run.frames(), [1, 2, 3, 4])


def test_a_mosaic_that_does_not_count_its_slices_is_refused(tmp_path):
    content = edited(mosaic(1), lambda dataset: dataset.remove_private_tags())
    with pytest.raises(InputError, match="number of its slices"):
        open_run(write(tmp_path, [content]))


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.JPEGLSLossless])
@pytest.mark.parametrize("direction", [1, -1])
def test_uih_grids(tmp_path, syntax, direction):
    def grid(number):
        axes, image = np.diag([1, 1, direction]), np.zeros((3 * 8, 2 * 6))
        for k in range(5):
            left, bottom = k % 3 * 8, (1 - k // 3) * 6
            image[left : left + 8, bottom : bottom + 6] = voxels(number)[..., k]
        dataset = item(
            SOPClassUID=uid.MRImageStorage,
            Manufacturer="UIH",
            ImageType=["ORIGINAL", "PRIMARY", "M", "VFRAME"],
            InstanceNumber=number,
            RepetitionTime=1500,
            **geometry(0, axes),
        )
        tiles = [item(AcquisitionTime=clock(number, k), **geometry(k, axes)) for k in range(5)]
        block = dataset.private_block(0x65, "Image Private Header", create=True)
        block.add_new(0x50, "DS", 5)
        block.add_new(0x51, "SQ", tiles)
        return encode(dataset, [image], 7, syntax)

    run = open_run(write(tmp_path, map(grid, [1, 2, 3])))
    assert (run.info.slice_times, run.info.warnings) == (SLICE_TIMES[::direction], ())
    assert run.volumes[2].acquired_at - run.volumes[1].acquired_at == pytest.approx(1.5)
    expected = [voxels(number)[..., ::direction] for number in (1, 2, 3)]
    np.testing.assert_array_equal([frame.data for frame in run.frames()], expected)


@pytest.mark.parametrize(
    ("kind", "slope", "elements", "expected"),
    [
        ("philips", 3, {}, (3, 10)),
        ("philips", 3, {"RescaleSlope": 1}, (3, 10)),
        ("philips", 3, {"RescaleSlope": 2}, (2, 0)),
        ("philips", 3.4e38, {}, (1, 0)),
        ("siemens", 3, {}, (3, 10)),
        ("siemens", 3, {"RescaleSlope": 1}, (1, 0)),
    ],
)
def test_a_slope_in_the_real_world_mapping(tmp_path, kind, slope, elements, expected):
    mapping = item(RealWorldValueSlope=slope, RealWorldValueIntercept=10)
    export(tmp_path, kind, [1], RealWorldValueMappingSequence=[mapping], **elements)
    (frame,) = open_run(tmp_path).frames()
    np.testing.assert_array_equal(frame.data, voxels(1) * expected[0] + expected[1])


@pytest.mark.parametrize("block", [0x11, 0x16, 0x80, 0xFF])
@pytest.mark.parametrize("kind", ["mosaic", "ge", "philips", "siemens"])
def test_private_creators_in_any_block(tmp_path, kind, block):
    def move(dataset):
        move_private_blocks(dataset, block)
        dataset.Manufacturer = ""

    write(tmp_path, (edited(content, move) for content in files(kind, 1).values()))
    assert_frames(open_run(tmp_path).frames(), [1])


def test_another_maker_s_value_where_a_private_sequence_may_be(tmp_path):
    def add(dataset):
        dataset.private_block(0x21, "SOMEONE ELSE", create=True).add_new(0xFE, "LO", "some text")

    assert_frames(open_run(write(tmp_path, [edited(mosaic(1), add)])).frames(), [1])
