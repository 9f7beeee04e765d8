import gzip
import json
import tracemalloc

import nibabel as nib
import numpy as np
import pytest

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.images.reading import open_image_run, read_on_grid, read_volume
from nipype_rtstats.io.images.writing import write_image
from nipype_rtstats.io.run import Grid

AFFINE = np.array([[-2.0, 0, 0, 10], [0, 3, 0, -20], [0, 0, 4, 5], [0, 0, 0, 1]])
DATA = np.arange(360, dtype=np.int16).reshape(5, 4, 3, 6)
GRID = Grid((5, 4, 3), AFFINE)


def save(path, data=DATA, kind=nib.Nifti1Image, affine=AFFINE, tr=2, units=None, endian="<"):
    image = kind(data, affine, kind.header_class(endianness=endian))
    image.set_data_dtype(data.dtype)
    image.header["pixdim"][4] = tr
    if units:
        image.header.set_xyzt_units(*units)
    image.to_filename(path)
    return path


def patch(path, **fields):
    raw = path.read_bytes()
    header = nib.Nifti1Header(raw[:348])
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + raw[348:])
    return path


def stack(run):
    frames = list(run.frames())
    assert [frame.volume for frame in frames] == list(range(run.info.n_volumes))
    assert all(frame.data.flags.f_contiguous and frame.data.dtype.isnative for frame in frames)
    return np.stack([frame.data for frame in frames], axis=-1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.nii", {}),
        ("a.nii.gz", {}),
        ("a.nii.gz", {"kind": nib.Nifti2Image}),
        ("a.hdr", {"kind": nib.AnalyzeImage}),
        ("a.img.gz", {"kind": nib.Nifti1Pair}),
        ("a.nii", {"endian": ">"}),
        ("a.nii", {"data": DATA[:, :, :1]}),
        ("a.nii", {"data": DATA[..., None]}),
        ("a.nii", {"data": (DATA * 1j).astype("c8")}),
    ],
)
def test_formats(tmp_path, name, options):
    run = open_image_run([save(tmp_path / name, **options)])
    expected = options.get("data", DATA)
    for _ in range(2):
        np.testing.assert_array_equal(stack(run), expected.reshape(expected.shape[:4]), strict=True)
    assert (run.info.tr, run.info.warnings) == (2, ())


def test_scaling(tmp_path):
    path = patch(save(tmp_path / "a.nii"), scl_slope=0.5, scl_inter=1e8)
    np.testing.assert_array_equal(stack(open_image_run([path])), DATA * 0.5 + 1e8)


def test_list_of_volumes(tmp_path):
    paths = [save(tmp_path / f"{9 - i}.nii", DATA[..., i : i + 1]) for i in range(6)]
    np.testing.assert_array_equal(stack(open_image_run(paths)), DATA)
    for odd, message in [
        (save(tmp_path / "run.nii"), "6 volumes"),
        (save(tmp_path / "flip.nii", DATA[..., 0], affine=abs(AFFINE)), "one grid"),
    ]:
        with pytest.raises(InputError, match=message):
            open_image_run([*paths, odd])
    with pytest.raises(InputError, match="single 3D"):
        open_image_run(paths[:1])


@pytest.mark.parametrize(
    ("step", "unit", "sidecar", "tr", "warns"),
    [
        (1.97, "sec", {}, 1.97, False),
        (2000, "msec", {}, 2, False),
        (2000, "sec", {}, 2, True),
        (2, "msec", {}, None, True),
        (0, "sec", {}, None, False),
        (1, "unknown", {}, None, False),
        (1, "sec", {}, 1, False),
        (2, "sec", {"RepetitionTime": 2.5}, 2.5, True),
        (0, "sec", {"RepetitionTime": 2.5}, 2.5, False),
    ],
)
def test_tr(tmp_path, step, unit, sidecar, tr, warns):
    (tmp_path / "a.json").write_text(json.dumps(sidecar))
    info = open_image_run([save(tmp_path / "a.nii", tr=step, units=("mm", unit))]).info
    assert (info.tr, bool(info.warnings)) == (tr, warns)


def test_slice_times_and_start(tmp_path):
    path = save(tmp_path / "a.nii")
    sidecar = {"SliceTiming": [0, 1, 0.5, 1.5], "SliceEncodingDirection": "j-", "StartTime": -4}
    (tmp_path / "a.json").write_text(json.dumps(sidecar))
    info = open_image_run([path]).info
    assert (info.slice_times, info.slice_axis, info.start_time) == ((1.5, 0.5, 1, 0), 1, -4)
    (tmp_path / "a.json").write_text('{"RepetitionTime": "2s"}')
    with pytest.raises(InputError, match="RepetitionTime"):
        open_image_run([path])


@pytest.mark.parametrize(("unit", "mm"), [("meter", 1000), ("micron", 0.001)])
def test_spatial_units(tmp_path, unit, mm):
    _, grid = read_volume(save(tmp_path / "a.nii", DATA[..., 0], units=(unit, "sec")))
    np.testing.assert_allclose(grid.affine[:3], AFFINE[:3] * mm)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kept", [0, 0.05, 0.9])
def test_truncation_is_refused_up_front(tmp_path, name, kept):
    path = save(tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="truncated"):
        open_image_run([path])


def test_gzip_members_and_checksum(tmp_path):
    raw, path = save(tmp_path / "a.nii", np.tile(DATA, 99)).read_bytes(), tmp_path / "b.nii.gz"
    path.write_bytes(gzip.compress(raw[:500]) + gzip.compress(raw[500:]))
    np.testing.assert_array_equal(stack(open_image_run([path])), np.tile(DATA, 99))
    packed = gzip.compress(raw)
    path.write_bytes(packed[:-8] + bytes(4) + packed[-4:])
    with pytest.raises(InputError, match="corrupt"):
        stack(open_image_run([path]))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dim": [4, 30000, 30000, 30000, 9, 1, 1, 1]}, "limits"),
        ({"dim": [4, 500, 500, 500, 30000, 1, 1, 1]}, "truncated"),
        ({"dim": [5, 5, 4, 3, 3, 2, 1, 1]}, "three axes"),
        ({"srow_x": [0, 0, 0, 0]}, "degenerate"),
        ({"datatype": 999}, "corrupt"),
    ],
)
def test_absurd_headers(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        open_image_run([patch(save(tmp_path / "a.nii"), **fields)])


def test_frames_are_streamed(tmp_path):
    data = np.zeros((32, 32, 32, 400), np.int16, order="F")
    run = open_image_run([write_image(tmp_path / "a.nii.gz", data, Grid((32, 32, 32), AFFINE))])
    tracemalloc.start()
    count = sum(1 for _ in run.frames())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 400
    assert peak < data.nbytes / 5


def test_masks_are_reoriented_but_not_resampled(tmp_path):
    path = tmp_path / "mask.nii"
    nib.Nifti1Image(DATA[..., 0], AFFINE).as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename(
        path
    )
    np.testing.assert_array_equal(read_on_grid(path, GRID), DATA[..., 0])
    with pytest.raises(InputError, match=r"4 x 3 x 5.*5 x 4 x 3"):
        read_on_grid(path, Grid(GRID.shape, AFFINE + 0.5 * np.eye(4, k=3)))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_written_images(tmp_path, name):
    qform = AFFINE + np.eye(4, k=3)
    grid = Grid(GRID.shape, AFFINE, qform, qform_code=1, sform_code=4)
    options = {"tr": 2.5, "intent": "t test", "intent_params": (12,), "description": "é" * 99}
    path = write_image(tmp_path / name, DATA, grid, **options)
    image = nib.load(path)
    np.testing.assert_array_equal(np.asarray(image.dataobj), DATA, strict=True)
    np.testing.assert_allclose([image.get_sform(), image.get_qform()], [AFFINE, qform])
    assert (image.header["qform_code"], image.header["sform_code"]) == (1, 4)
    assert image.header.get_intent()[:2] == ("t test", (12,))
    assert image.header.get_xyzt_units() == ("mm", "sec")
    assert image.header.get_zooms() == (2, 3, 4, 2.5)
    again = write_image(tmp_path / f"b{name}", DATA, open_image_run([path]).info.grid, **options)
    assert again.read_bytes() == path.read_bytes()
    assert read_volume(write_image(path, DATA[..., 0] > 9, grid))[0].dtype == np.uint8


def test_real_regions_and_inherited_tr(real_data):
    z, grid = read_volume(real_data / "neurofeedback/z-nilearn-ar1.nii.gz")
    for side, mean in {"left": 4.70, "right": 2.84}.items():
        region = read_on_grid(real_data / f"neurofeedback/roi-{side}.nii.gz", grid)
        assert z[region > 0].mean() == pytest.approx(mean, abs=0.01)
    info = open_image_run([min(real_data.glob("haxby/sub-1/func/*_bold.nii.gz"))]).info
    assert (info.tr, info.n_volumes, info.prefix) == (2.5, 121, "sub-1_task-objects_run-1_")
