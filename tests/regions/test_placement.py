"""Regions follow a head that has moved onto another grid."""

import threading
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.run import Frame, Grid, RunInfo
from nipype_rtstats.realtime import Runner
from nipype_rtstats.regions import locator
from nipype_rtstats.regions.registration import Registration, carry, register
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.settings.settings_file import read_config
from tests.tools import rtstats, stat, summary, voxels

TURN = Rotation.from_rotvec(np.radians(10) * np.array([2, -1, 2]) / 3).as_matrix()
MOVED = from_matvec(TURN, [6.0, 0.0, -8.0])
SPOT = np.array([20.0, -14.0, 6.0])
N = 24
TASK = np.arange(N) // 4 % 2
OPTIONS = {"design": "design.tsv", "tr": 2, "method": "ols", "report": False}


def centred(shape, sizes):
    affine = from_matvec(np.diag(sizes), -np.multiply(sizes, np.subtract(shape, 1)) / 2)
    return Grid(shape, affine.astype("f4").astype(float))  # as a header holds it


HOME, AWAY = centred((36, 40, 28), [4.0, 4.0, 4.0]), centred((42, 46, 30), [-3.6, 3.6, 4.2])


def places(grid, motion=None):
    """Where in the unmoved head each voxel lies."""
    affine = grid.affine if motion is None else np.linalg.solve(motion, grid.affine)
    return apply_affine(affine, np.moveaxis(np.indices(grid.shape), 0, -1))


def head(at, person=0):
    """A formula, so that no interpolation goes into the truth."""
    waves = np.random.default_rng(person).normal(0, 0.17, (3, 30))
    edge = 1 / (1 + np.exp(20 * (np.linalg.norm(at / [54, 64, 42], axis=-1) - 1)))
    return edge * (1000 + 40 * np.sin(at @ waves + np.arange(30)).sum(axis=-1))


def ball(at, radius=10):
    return np.linalg.norm(at - SPOT, axis=-1) <= radius


def series(at, seed):
    noise = np.random.default_rng(seed).normal(0, 3, (*at.shape[:3], N))
    return (head(at)[..., None] + 30 * ball(at, 12)[..., None] * TASK + noise).astype("f4")


def save(name, data, grid, code=1):
    image = nib.Nifti1Image(data.astype("f4"), grid.affine)
    image.set_sform(grid.affine, code)
    nib.save(image, name)
    return name


def centre(path):
    return apply_affine(nib.load(path).affine, np.argwhere(voxels(path))).mean(axis=0)


def fit(out, *words, run="moved.nii", status=0):
    common = ["--design", "design.tsv", "--tr", 2, "--method", "ols", "--no-report"]
    return rtstats("fit", run, *common, "--out", out, *words, status=status)


def table(folder):
    return pd.read_csv(f"{folder}/frames.tsv", sep="\t").drop(columns="latency_ms", errors="ignore")


@pytest.fixture(scope="module")
def moved():
    return series(places(AWAY, MOVED), 1)


@pytest.fixture(autouse=True)
def _files(_work_in_a_scratch_folder, moved):
    Path("design.tsv").write_text("constant\ttask\n" + "".join(f"1\t{on}\n" for on in TASK))
    save("moved.nii", moved, AWAY)
    save("reference.nii", head(places(HOME)), HOME)
    save("spot.nii", ball(places(HOME)), HOME)


@pytest.mark.parametrize("table_shift", [0, 90])
def test_a_known_motion_is_recovered(moved, table_shift):
    shift = from_matvec(np.eye(3), [0, 0, table_shift])
    shaded = moved[..., 0] * np.linspace(0.8, 1.2, AWAY.shape[1])[:, None]
    found = register(head(places(HOME)), HOME, shaded, Grid(AWAY.shape, shift @ AWAY.affine))
    brain = places(HOME)[head(places(HOME)) > 500]
    errors = apply_affine(found.matrix, brain) - apply_affine(shift @ MOVED, brain)
    assert np.linalg.norm(errors, axis=1).max() < 0.5
    assert not found.poor


@pytest.mark.parametrize("words", [[], ["--realign"]], ids=str)
def test_a_region_gives_the_signal_of_the_unmoved_run(words):
    fit("still", "--roi", "spot.nii", run=save("still.nii", series(places(HOME), 2), HOME))
    mask = save("brain.nii", head(places(HOME)) > 500, HOME)
    fit("out", "--reference", "reference.nii", "--roi", "a=spot.nii", "--mask", mask, *words)
    assert np.corrcoef(table("out").a_mean, table("still").spot_mean)[0, 1] > 0.98
    assert np.linalg.norm(centre("out/regions/a.nii.gz") - apply_affine(MOVED, SPOT)) < 1
    assert np.linalg.norm(centre("out/mask.nii.gz") - MOVED[:3, 3]) < 1
    found = summary("out")["registration"]["reference_to_run"]
    np.testing.assert_allclose(found, MOVED, atol=0.2)


def test_another_head_is_a_loud_warning():
    other = save("other.nii", head(places(HOME) * [1.1, 0.9, 1], person=1), HOME)
    assert "POOR REGISTRATION" in fit("out", "--reference", other, "--roi", "spot.nii")


def test_labels_stay_whole():
    fine = centred((60, 60, 60), [1.0, 1.0, 1.0])
    labels = np.zeros(fine.shape, int)
    labels[10:30, 10:40, 10:40], labels[30:50, 10:40, 10:40], labels[5, 50, 50] = 2, 40, 7
    carried = carry(labels, fine, MOVED, AWAY, labels=True)
    names, counts = np.unique(carried[carried > 0], return_counts=True)
    assert names.tolist() == [2, 7, 40]
    np.testing.assert_allclose(counts[::2] * AWAY.voxel_size.prod(), 18_000, rtol=0.05)


def test_a_label_out_of_view_keeps_its_column():
    wide = centred((60, 40, 28), [4.0, 4.0, 4.0])
    labels = 2 * ball(places(wide))
    labels[0] = 1
    said = fit("out", "--roi", save("atlas.nii", labels, wide))
    assert "header alone" in said
    assert "'atlas_1'" in said
    assert table("out").atlas_1_mean.isna().all()
    assert np.linalg.norm(centre("out/regions/atlas_2.nii.gz") - SPOT) < 1


def test_maps_as_regions():
    near = np.exp(-np.square(places(AWAY) - SPOT).sum(axis=-1) / 200)
    save("p.nii", near, AWAY)
    save("z.nii", 8 * near * (near > 0.4), AWAY)
    fit("out", "--roi", "p.nii", "--roi", "z.nii")
    np.testing.assert_array_equal(voxels("out/regions/p.nii.gz"), near >= 0.5)
    np.testing.assert_array_equal(voxels("out/regions/z.nii.gz"), near > 0.4)
    raw = save("raw.nii", np.random.default_rng(0).normal(size=AWAY.shape), AWAY)
    assert "rtstats roi" in fit("raw", "--roi", raw, status=2)


def test_only_our_own_region_files_are_replaced():
    fit("out", "--roi", "old=spot.nii")
    save("out/regions/mine.nii.gz", ball(places(HOME)), HOME)
    before = Path("out/regions/mine.nii.gz").read_bytes()
    fit("out", "--roi", "mine=spot.nii", "--overwrite")
    assert [path.read_bytes() for path in Path("out/regions").iterdir()] == [before]


def test_mni_space_is_never_taken_from_the_header(monkeypatch, moved):
    """The template's registration is given here; it has tests of its own."""
    monkeypatch.setattr(locator, "register_anatomy", lambda *_: Registration(MOVED, 1.0, False))
    save("atlas.nii", ball(places(HOME)), HOME, code=4)
    save("own.nii", ball(places(AWAY)), AWAY, code=4)
    regions = ["atlas.nii", "own.nii", "a=mni:spot.nii", "b=mni:20,-14,6,10"]
    words = [word for region in regions for word in ("--roi", region)]
    fit("out", *words)
    fit("normalised", *words, run=save("mni.nii", moved, AWAY, code=4))
    for name in "atlas", "a", "b":
        assert np.linalg.norm(centre(f"out/regions/{name}.nii.gz") - apply_affine(MOVED, SPOT)) < 1
        assert np.linalg.norm(centre(f"normalised/regions/{name}.nii.gz") - SPOT) < 1
    np.testing.assert_array_equal(voxels("out/regions/own.nii.gz"), voxels("own.nii"))


@pytest.mark.parametrize(
    ("roi", "words"),
    [
        ("a=mni:1,2,3", "X,Y,Z,RADIUS"),
        ("a=mni:1,2,3,0", "X,Y,Z,RADIUS"),
        ("a=anat:spot.nii", "--anatomy"),
        ("a=mni:none.nii", "none.nii does not exist"),
        (["a=spot.nii", "a=mni:1,2,3,4"], "Two regions"),
    ],
    ids=str,
)
def test_mistakes_are_found_before_the_scan(roi, words):
    with pytest.raises(InputError, match=words):
        Runner(roi=roi, **OPTIONS)


def test_a_settings_file_counts_regions_from_its_folder():
    Path("lab").mkdir()
    Path("lab/x=y.nii").touch()
    Path("lab/s.toml").write_text('roi = ["a=mni:m.nii", "b=mni:1,2,3,4", "c.nii", "x=y.nii"]')
    specs = Settings(**read_config("lab/s.toml", Settings)).region_specs()
    assert [spec.name for spec in specs] == ["a", "b", None, None]
    assert [spec.path and Path(spec.path) for spec in specs] == [
        Path("lab/m.nii"),
        None,
        Path("lab/c.nii"),
        Path("lab/x=y.nii"),
    ]


def test_frames_wait_for_the_registration_and_a_resume_needs_none(monkeypatch, moved):
    fit("fit", "--reference", "reference.nii", "--roi", "a=spot.nii", "--realign")
    options = OPTIONS | {"reference": "reference.nii", "roi": "a=spot.nii", "realign": True}
    go, sent, buffer = threading.Event(), [], np.empty(AWAY.shape, "f4")
    monkeypatch.setattr(locator, "register", lambda *given: go.wait(60) and register(*given))
    with Runner("out", sinks=[sent.append], **options) as runner:
        run = runner._begin(RunInfo(AWAY))
        for volume in range(8):
            buffer[:] = moved[..., volume]
            assert run.offer(Frame(volume, buffer)) == []
        go.set()
        results = run.offer(Frame(8, moved[..., 8])) + run.catch_up()
    assert [result.volume for result in results] == [each.volume for each in sent] == [*range(9)]
    monkeypatch.delattr(locator, "register")
    list(Runner("out", resume=True, affine=AWAY.affine, **options).run(np.moveaxis(moved, 3, 0)))
    np.testing.assert_array_equal(stat("out", "task"), stat("fit", "task"))
    pd.testing.assert_frame_equal(table("out"), table("fit"))


def test_a_real_slab_lands_on_the_whole_head(real_data):
    """They are of one visit, so the headers are nearly right, and the search is not told."""
    slab, whole = (
        nib.load(real_data / f"anatomy/{name}_bold.nii.gz")
        for name in ("series13", "series15_first3")
    )
    found = register(
        slab.dataobj[..., 0],
        Grid(slab.shape[:3], MOVED @ slab.affine),
        whole.dataobj[..., 0],
        Grid(whole.shape[:3], whole.affine),
    )
    middle = apply_affine(slab.affine, np.divide(slab.shape[:3], 2))
    assert np.linalg.norm(apply_affine(found.matrix @ MOVED, middle) - middle) < 2
    assert not found.poor
