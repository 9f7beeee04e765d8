import pickle
from pathlib import Path

import numpy as np
import pytest

from nipype_rtstats import interfaces
from nipype_rtstats.workflows import init_activation_wf
from tests.tools import rtstats, run_node, stat, voxels


@pytest.mark.parametrize("name", interfaces.__all__)
def test_every_interface_pickles_and_has_help(name):
    interface = pickle.loads(pickle.dumps(getattr(interfaces, name)()))
    assert "Outputs::" in interface.help(returnhelp=True)


def test_design_and_threshold_nodes_chain_with_a_detector(scan):
    bold, events = scan / "bold.nii.gz", scan / "events.tsv"
    design = run_node(interfaces.MakeDesign(in_file=bold, events=events, discard=3), "design")
    shared = {"in_file": bold, "discard": 3, "contrast": ["d=left-right", "f=left;right"]}
    apart = run_node(interfaces.FitAR(design=design.design_file, **shared), "apart")
    whole = run_node(interfaces.FitAR(events=events, threshold="fdr:0.2", **shared), "whole")
    for i, z_map in enumerate(apart.z_maps):
        rule = interfaces.ThresholdMap(
            in_file=z_map, mask_file=apart.mask_file, threshold="fdr:0.2"
        )
        outputs = run_node(rule, f"threshold{i}")
        np.testing.assert_array_equal(voxels(outputs.out_file), voxels(whole.thresholded_maps[i]))
        assert outputs.n_active > 10


def test_the_workflow_saves_what_fit_saves(scan):
    rtstats("fit", scan / "bold.nii.gz", "--events", scan / "events.tsv", "--out", "fit")
    for _ in range(2):  # the same results may be saved again
        workflow = init_activation_wf(out_dir="saved")
        workflow.base_dir = "work"
        workflow.inputs.inputnode.bold = str(scan / "bold.nii.gz")
        workflow.inputs.inputnode.events = str(scan / "events.tsv")
        workflow.run()
    assert {p.name for p in Path("saved").iterdir()} == {p.name for p in Path("fit").iterdir()}
    np.testing.assert_array_equal(stat("saved", "left"), stat("fit", "left"))


def test_demo_runs_both_doors():
    assert "report.html" in rtstats("demo")
    streamed = stat("rtstats-demo/stream", "left", "thresholded")
    np.testing.assert_array_equal(streamed, stat("rtstats-demo/workflow", "left", "thresholded"))
    assert streamed[voxels("rtstats-demo/scan/truth.nii.gz") == 1].all()
