import nibabel as nib
import numpy as np
import pytest

from nipype_rtstats.workflows import init_activation_wf
from tests.tools import correlation, rtstats, start, stat, voxels


def peak(z, affine):
    return nib.affines.apply_affine(affine, np.unravel_index(z.argmax(), z.shape))


def test_neurofeedback_through_every_door(real_data):
    run = real_data / "neurofeedback"
    options = ["--events", run / "events.tsv", "--discard", 5, "--fwhm", 5, "--no-report"]
    rtstats("fit", run / "dicom", "--out", "fit", *options)
    z, theirs = stat("fit", "regulate"), nib.load(run / "z-nilearn-ar1.nii.gz")
    affine = nib.load("fit/mask.nii.gz").affine
    assert correlation(z, theirs.get_fdata()) >= 0.95
    assert np.linalg.norm(peak(z, affine) - peak(theirs.get_fdata(), theirs.affine)) <= 6

    with start("replay", run / "dicom", "--to", "export", "--tr", 0.02) as scanner:
        rtstats("stream", "export", "--out", "stream", "--frames", 155, *options)
    assert scanner.returncode == 0
    np.testing.assert_allclose(stat("stream", "regulate"), z, atol=1e-4)

    workflow = init_activation_wf(
        out_dir="workflow", events=run / "events.tsv", discard=5, fwhm=5, report=False
    )
    workflow.base_dir = "work"
    workflow.inputs.inputnode.bold = str(run / "dicom")
    workflow.run()
    np.testing.assert_allclose(stat("workflow", "regulate"), z, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("run", range(1, 7))
@pytest.mark.parametrize(("method", "noise", "least"), [("ols", "ols", 0.999), ("ar", "ar1", 0.97)])
def test_haxby_agrees_with_nilearn(real_data, run, method, noise, least):
    from nilearn.glm.first_level import FirstLevelModel

    stem = real_data / f"haxby/sub-1/func/sub-1_task-objects_run-{run}_"
    bold, events = f"{stem}bold.nii.gz", f"{stem}events.tsv"
    words = ["--events", events, "--contrast", "h=house-face", "--method", method, "--no-report"]
    rtstats("fit", bold, "--out", "out", *words)
    mask = f"out/{stem.name}mask.nii.gz"
    options = {"drift_model": "polynomial", "drift_order": 3, "signal_scaling": False}
    model = FirstLevelModel(2.5, hrf_model="spm", mask_img=mask, noise_model=noise, **options)
    theirs = model.fit(bold, events).compute_contrast("house - face").get_fdata()
    assert voxels(mask).sum() > 500
    assert correlation(stat("out", "h"), theirs) > least
