import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from nipype_rtstats import interfaces
from nipype_rtstats.preprocess.rigid import MOTION_NAMES
from tests.tools import rtstats, run_node, save_like, stat, summary, voxels

MOTION = list(MOTION_NAMES)


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moving")
    words = "--shape 32x36x20 --frames 80 --motion 1.5 --snr 200 --effect 3"
    rtstats("simulate", "--out", folder, *words.split())
    return folder


def analyse(scan, *options, door="fit", bold=None, out="out"):
    words = ["--events", scan / "events.tsv", "--out", out, "--no-report", *options]
    output = rtstats(door, bold or scan / "bold.nii.gz", *words)
    return pd.read_csv(f"{out}/frames.tsv", sep="\t"), output


def test_realignment_recovers_the_motion_and_the_map(moving):
    table, output = analyse(moving, "--realign")
    true = pd.read_csv(moving / "motion.tsv", sep="\t")
    scale = np.array([1, 1, 1, 50, 50, 50])
    assert (np.abs(table[MOTION] - true) * scale).to_numpy().max() < 0.1
    displacement = table[MOTION].diff().abs() @ scale
    np.testing.assert_allclose(table.framewise_displacement, displacement)
    assert "correlates" not in output
    analyse(moving, out="raw")
    spot = voxels(moving / "truth.nii.gz") == 1
    assert stat("out", "left")[spot].mean() > 1.5 * stat("raw", "left")[spot].mean()


def test_motion_enters_the_design_as_it_arrives(moving):
    options = ["--realign", "--motion-regressors", 24]
    table, _ = analyse(moving, *options, door="stream", out="stream")
    design = pd.read_csv("stream/design.tsv", sep="\t")
    np.testing.assert_array_equal(design[MOTION], table[MOTION])
    np.testing.assert_allclose(design.rot_z_derivative1_power2[1:], table.rot_z.diff()[1:] ** 2)
    analyse(moving, *options)
    np.testing.assert_array_equal(stat("stream", "left"), stat("out", "left"))
    words = ["--realign", "--design", "stream/design.tsv", "--out", "again", "--no-report"]
    rtstats("fit", moving / "bold.nii.gz", *words)
    np.testing.assert_allclose(stat("again", "left"), stat("out", "left"), atol=1e-5)


def test_the_node_realigns_to_a_given_reference(moving):
    bold = moving / "bold.nii.gz"
    reference = save_like("reference.nii", voxels(bold)[..., 40], bold)
    outputs = run_node(interfaces.Realign(in_file=bold, reference=reference))
    motion = pd.read_csv(outputs.motion_file, sep="\t")[MOTION].to_numpy()
    assert np.abs(motion[40]).max() < 0.005 < np.abs(motion[0]).max()
    table, _ = analyse(moving, "--realign", "--reference", reference)
    np.testing.assert_array_equal(table[MOTION], motion)
    assert voxels(outputs.out_file).std(axis=3).mean() < 0.6 * voxels(bold).std(axis=3).mean()
    assert nib.load(outputs.out_file).header.get_zooms()[3] == 2


def test_dvars_and_tsnr_follow_their_definitions(scan):
    table, _ = analyse(scan)
    mask = voxels("out/mask.nii.gz") > 0
    data = voxels(scan / "bold.nii.gz")[mask]
    level = np.array([data[:, : n + 1].mean() for n in range(1, 80)])
    np.testing.assert_allclose(table.dvars[1:], 100 * np.sqrt((np.diff(data) ** 2).mean(0)) / level)
    tsnr = data.mean(axis=1) / data.std(axis=1, ddof=1)
    np.testing.assert_allclose(voxels("out/tsnr.nii.gz")[mask], tsnr, rtol=1e-6)
    assert table.tsnr.iloc[-1] == pytest.approx(tsnr.mean())
    assert not table.spike.any()


def test_censored_spikes_leave_the_fit(scan):
    data = voxels(scan / "bold.nii.gz")
    data[..., 5, 44] *= 2
    bold = save_like("spiked.nii", data, scan / "bold.nii.gz")
    table, output = analyse(scan, "--censor-spikes", bold=bold, door="stream")
    assert (
        table.volume[table.censored == 1].tolist() == summary("out")["unused_volumes"] == [44, 45]
    )
    assert "2 frame(s) are flagged" in output
    analyse(scan, "--censor", 44, "--censor", 45, out="clean")
    np.testing.assert_array_equal(stat("out", "left"), stat("clean", "left"))


def test_a_blank_volume_is_left_out_and_motion_with_the_task_is_reported(scan):
    data = voxels(scan / "bold.nii.gz")
    for volume in np.flatnonzero(np.arange(78) // 8 % 4 == 1) + 2:
        data[..., volume] = ndimage.shift(data[..., volume], (0, 0.2, 0), mode="nearest")
    data[..., 70] = 0
    bold = save_like("nodding.nii", data, scan / "bold.nii.gz")
    table, output = analyse(scan, "--realign", bold=bold, door="stream")
    assert "Head motion correlates with 'left' (trans_y" in output
    assert table.volume[table.censored == 1].tolist() == [70]
    assert "Volume 70 is blank, and is left out" in output
