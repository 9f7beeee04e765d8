import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from traits.api import TraitError

from nipype_rtstats import interfaces
from tests.tools import run_node, summary, voxels


def test_a_region_is_made_and_follows_the_head(scan, rng):
    bold = nib.load(scan / "bold.nii.gz")
    z = rng.random(bold.shape[:3])
    z[8:11, 9:12, 4:6] += 5
    shift = from_matvec(np.eye(3), [7, -4, 3])
    nib.save(nib.Nifti1Image(z, shift @ bold.affine), "z.nii")
    nib.save(nib.Nifti1Image(bold.dataobj[..., 0], shift @ bold.affine), "reference.nii")
    made = run_node(interfaces.MakeRegion(in_file="z.nii", cluster=4, name="hand"), "make")
    placed = run_node(
        interfaces.RegisterRegions(
            in_file=scan / "bold.nii.gz", reference="reference.nii", roi=made.out_file
        )
    )
    assert placed.region_names == ["hand"]
    np.testing.assert_array_equal(voxels(placed.out_files[0]), z > 4)
    np.testing.assert_allclose(placed.matrices["reference"] @ shift, np.eye(4), atol=0.1)
    assert not placed.poor


def test_roi_takes_every_spelling_and_the_cache_sees_its_file():
    Path("atlas.nii").write_bytes(b"one")
    inputs = interfaces.FitOLS(roi=["a=mni:atlas.nii", "b=mni:-23,-5,-18,7"]).inputs
    assert inputs.roi == [f"a=mni:{Path.cwd() / 'atlas.nii'}", "b=mni:-23,-5,-18,7"]
    before = inputs.get_hashval("timestamp")[1]
    os.utime("atlas.nii", (0, 0))
    assert inputs.get_hashval("timestamp")[1] != before
    for missing in "absent.nii", "a=mni:absent.nii":
        with pytest.raises(TraitError):
            inputs.roi = missing


def test_saved_results_keep_their_regions(scan):
    inputs = {"in_file": str(scan / "bold.nii.gz"), "events": [str(scan / "events.tsv")]}
    fitted = run_node(interfaces.FitAR(roi=[str(scan / "truth.nii.gz")], **inputs))
    run_node(
        interfaces.SaveResults(results=fitted.results, out_dir=Path("saved").resolve()), "save"
    )
    region = voxels("saved/" + summary("saved")["regions"]["truth_1"]["file"])
    np.testing.assert_array_equal(region > 0, voxels(scan / "truth.nii.gz") == 1)
