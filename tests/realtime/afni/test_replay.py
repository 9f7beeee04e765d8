import itertools
import json
import socket

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.run import Grid
from nipype_rtstats.realtime.afni import replay, replay_to_afni
from nipype_rtstats.realtime.afni.geometry import describe_grid
from tests.realtime.afni.streams import DATA, parse, same

ORIENTATIONS = [
    np.eye(3)[:, order] * signs
    for order in itertools.permutations(range(3))
    for signs in itertools.product([1, -1], repeat=3)
]


def affine_of(axes):
    return nib.affines.from_matvec(axes * [2, 2.5, 3.25], [-31.5, 12.25, 40])


def save(folder, data=DATA, axes=ORIENTATIONS[0], **sidecar):
    path = folder / "bold.nii"
    nib.save(nib.Nifti1Image(data, affine_of(axes)), path)
    path.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 0.72, **sidecar}))
    return path


def round_trip(source, path):
    assert replay_to_afni(path, source.address, tr=0) == 3
    info, volumes = source.open(), [frame.data for frame in source.frames()]
    assert not source.warnings
    assert not info.warnings
    return info, volumes


@pytest.mark.parametrize("axes", ORIENTATIONS)
def test_every_axis_order_upright_and_oblique(listen, tmp_path, axes):
    tilts = [[0, 0, 0], [0.3, -0.2, 0.1], [0.8, 0.7, -0.9]]
    for tilt in Rotation.from_rotvec(tilts).as_matrix():
        path = save(tmp_path, axes=tilt @ axes)
        info, volumes = round_trip(listen(), path)
        same(volumes)
        np.testing.assert_array_equal(info.grid.affine, nib.load(path).affine)


def test_the_upright_commands_agree_with_the_matrix():
    for axes in ORIENTATIONS:
        lines = describe_grid(Grid((6, 4, 5), affine_of(axes)))
        text = "\n".join(line for line in lines if not line.startswith("OBLIQUE"))
        grid = parse(text.encode() + b"\0")[0].header.info.grid
        np.testing.assert_allclose(grid.affine, affine_of(axes))


@pytest.mark.parametrize(
    ("stored", "last", "sent"),
    [
        ("u1", 255, "u1"),
        ("i2", -32768, "i2"),
        ("u2", 32767, "i2"),
        ("u2", 65535, "f4"),
        ("f4", 1 / 3, "f4"),
        ("c8", 0.1 - 7j, "c8"),
    ],
)
def test_values_are_exact(listen, tmp_path, stored, last, sent):
    data = np.abs(DATA).astype(stored)
    data[-1, -1, -1, -1] = last
    volumes = round_trip(listen(), save(tmp_path, data))[1]
    same(volumes, data)
    assert volumes[0].dtype == sent


def test_timing_and_progress(listen, tmp_path):
    times, calls, source = (0, 0.36, 0.1225, 0.48, 0.24), [], listen()
    path = save(tmp_path, SliceTiming=times, StartTime=3)
    with pytest.warns(UserWarning, match="StartTime"):
        replay_to_afni(path, source.address, 0.001, lambda *call: calls.append(call))
    assert (source.open().tr, source.open().slice_times) == (0.72, times)
    assert calls == [(1, 3), (2, 3), (3, 3)]


def test_a_gap_is_refused(listen, tmp_path):
    for number in 0, 1, 2, 4:
        nib.save(nib.Nifti1Image(DATA[..., 0], np.eye(4)), tmp_path / f"volume-{number}.nii")
    with pytest.raises(InputError, match="missing"):
        replay_to_afni(tmp_path, listen().address, tr=0)


def test_no_listener(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "_CONNECT_TIMEOUT", 0.05)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Nothing listens"):
            replay_to_afni(save(tmp_path), f"afni://:{reserved.getsockname()[1]}")


def test_a_listener_that_leaves(listen, tmp_path):
    source, path = listen(), save(tmp_path, np.tile(DATA, 50))
    with pytest.raises(InputError, match="stopped receiving"):
        replay_to_afni(path, source.address, 0.01, lambda *_: source.close())
