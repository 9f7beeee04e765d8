import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nipype import JoinNode, MapNode, Node, Workflow
from nipype.algorithms.modelgen import SpecifyModel, SpecifySPMModel
from nipype.interfaces import fsl, spm
from nipype.interfaces.base import Bunch

from nipype_rtstats import InputError, interfaces
from nipype_rtstats.design import Design
from tests.tools import rtstats, run_node, stat, voxels
from tests.workflows.test_scripts import SCRIPTS, run_script

LEFT = ("left>right", "T", ["left", "right"], [1, -1])
EITHER = ("a=b=0", "F", [("l", "T", ["left"], [1]), ("r", "T", ["right"], [1])])


def subject(**more):
    onsets = [[16, 80, 144], [48, 112]]
    return Bunch(conditions=["left", "right"], onsets=onsets, durations=[[16], [16, 16]], **more)


def specify(runs, info, kind=SpecifyModel, **options):
    timing = {"input_units": "secs", "time_repetition": 2.0, "high_pass_filter_cutoff": 100}
    model = kind(functional_runs=[str(run) for run in runs], subject_info=info, **timing, **options)
    return model.run().outputs.session_info


@pytest.mark.parametrize("units", ["secs", "scans"])
def test_session_info_and_tuples_equal_events_and_expressions(scan, rng, units):
    bold, nuisance = scan / "bold.nii.gz", rng.standard_normal(80)
    info = subject(regressors=[nuisance.tolist()], regressor_names=["csf"])
    spm_style = {"kind": SpecifySPMModel, "output_units": "scans"} if units == "scans" else {}
    session = specify([bold], [info], **spm_style)
    node = interfaces.FitAR(
        session_info=session, timing_units=units, contrasts=[LEFT, EITHER], tr=2
    )
    outputs = run_node(node)
    np.savetxt("c.txt", nuisance)
    words = [
        "--events",
        scan / "events.tsv",
        "--high-pass",
        100,
        "--confounds",
        "c.txt",
        "--no-report",
    ]
    rtstats(
        "fit",
        bold,
        "--out",
        "out",
        *words,
        "--contrast",
        "d=left-right",
        "--contrast",
        "f=left;right",
    )
    assert outputs.contrast_names == ["left>right", "a=b=0"]
    for path, name in zip(outputs.z_maps, "df", strict=True):
        np.testing.assert_allclose(voxels(path), stat("out", name), atol=1e-5)


def test_modulators_become_centred_regressors(scan):
    ratings = Bunch(name=["rating"], poly=[2], param=[[1.0, 2.0, 6.0]])
    info = subject(pmod=[ratings, None], tmod=[0, 1], amplitudes=[[1, 1, 1], [2, 3]])
    outputs = run_node(interfaces.FitOLS(session_info=specify([scan / "bold.nii.gz"], [info])))
    design = pd.read_csv(outputs.design_file, sep="\t")
    for name, onsets, heights in (
        ("leftxrating^1", (16, 80, 144), (-2, -1, 3)),
        ("leftxrating^2", (16, 80, 144), np.array([4, 1, 9]) - 14 / 3),
        ("rightxtime^1", (48, 112), (-32 / 60, 32 / 60)),
        ("right", (48, 112), (2, 3)),
    ):
        events = [(onset, 16, "x", height) for onset, height in zip(onsets, heights, strict=True)]
        np.testing.assert_allclose(
            design[name], Design.from_events(events, 2).rows(range(80))[:, -1], atol=1e-12
        )


def test_outputs_fit_the_second_level_interfaces(scan):
    session = specify([scan / "bold.nii.gz"], [subject()])
    outputs = run_node(
        interfaces.FitOLS(session_info=session, contrasts=[LEFT, EITHER], uncompressed=True)
    )
    (effect,), (variance,), (dof,) = outputs.effect_maps, outputs.variance_maps, outputs.dof_maps
    inside = voxels(outputs.mask_file) > 0
    t = voxels(effect)[inside] / np.sqrt(voxels(variance)[inside])
    np.testing.assert_allclose(t, voxels(outputs.stat_maps[0])[inside], atol=1e-5)
    assert set(voxels(dof)[inside]) == {int(Path(outputs.dof_files[0]).read_text())} == {80 - 6}
    assert (
        spm.OneSampleTTestDesign.input_spec(in_files=[effect, effect]).in_files[0].endswith(".nii")
    )
    files = {"cope_file": effect, "var_cope_file": variance, "dof_var_cope_file": dof}
    assert fsl.FLAMEO.input_spec(**files).cope_file == effect


def test_map_nodes_iterables_and_sessions_combine_alike(scan):
    rtstats("simulate", "--out", "second", "--shape", "20x22x10", "--frames", 80, "--seed", 1)
    runs = [str(scan / "bold.nii.gz"), str(Path("second/bold.nii.gz").resolve())]
    options = {"events": scan / "events.tsv", "high_pass": 100, "contrasts": [LEFT, EITHER]}
    workflow = Workflow("both", base_dir=Path.cwd())
    workflow.config["execution"]["remove_unnecessary_outputs"] = False
    mapped = MapNode(interfaces.FitOLS(**options), iterfield="in_file", name="mapped")
    mapped.inputs.in_file = runs
    iterated = Node(interfaces.FitOLS(**options), name="iterated", iterables=("in_file", runs))
    joined = JoinNode(
        interfaces.CombineRuns(), "joined", joinsource="iterated", joinfield="results"
    )
    workflow.connect(mapped, "results", Node(interfaces.CombineRuns(), "combined"), "results")
    workflow.connect(iterated, "results", joined, "results")
    outputs = {node.name: node.result.outputs for node in workflow.run()}
    sessions = run_node(
        interfaces.FitOLS(
            session_info=specify(runs, [subject(), subject()]), contrasts=[LEFT, EITHER]
        )
    )
    for other in outputs["joined"], sessions:
        np.testing.assert_allclose(
            voxels(other.z_maps[0]), voxels(outputs["combined"].z_maps[0]), atol=1e-5
        )

    inside = voxels(sessions.mask_file) > 0
    effects, variances = (
        np.array([voxels(maps[0])[inside] for maps in each])
        for each in (outputs["mapped"].effect_maps, outputs["mapped"].variance_maps)
    )
    t = effects.sum(axis=0) / np.sqrt(variances.sum(axis=0))
    np.testing.assert_allclose(voxels(sessions.stat_maps[0])[inside], t, atol=1e-5)
    dof = 74 * variances.sum(axis=0) ** 2 / (variances**2).sum(axis=0)
    np.testing.assert_allclose(voxels(sessions.dof_maps[0])[inside], dof, rtol=1e-5)
    stouffer = sum(voxels(maps[1]) for maps in outputs["mapped"].z_maps) / np.sqrt(2)
    np.testing.assert_allclose(voxels(sessions.z_maps[1])[inside], stouffer[inside], atol=1e-5)


def test_the_hash_ignores_threads_and_sees_every_file_read(scan):
    shutil.copy(scan / "bold.nii.gz", "bold.nii.gz")
    rtstats("replay", "bold.nii.gz", "--to", "folder", "--tr", 0)
    nib.save(nib.AnalyzeImage(np.ones((2, 2, 2, 3), "f4"), np.eye(4)), "pair.hdr")

    def digest(source, **options):
        node = Node(interfaces.FitAR(in_file=source), name="node", **options)
        assert node.inputs.num_threads == options.get("n_procs", 1)
        return node.inputs.get_hashval("timestamp")[1]

    assert digest("bold.nii.gz") == digest("bold.nii.gz", n_procs=4)
    for source, change in (
        ("bold.nii.gz", lambda: Path("bold.json").write_text(json.dumps({"RepetitionTime": 1}))),
        ("folder", lambda: max(Path("folder").iterdir()).unlink()),
        ("pair.hdr", lambda: Path("pair.img").write_bytes(bytes(99))),
    ):
        before = digest(source)
        change()
        assert digest(source) != before


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        (("c", "T", ["left"], [1, 2]), "one weight per"),
        (("c", "T", ["up"], [1]), "unknown condition"),
    ],
)
def test_bad_tuples_are_named(scan, contrast, message):
    node = interfaces.FitAR(
        in_file=scan / "bold.nii.gz", events=scan / "events.tsv", contrasts=[contrast]
    )
    with pytest.raises(InputError, match=message):
        node.run()


def script_inputs(scan):
    shutil.copy(scan / "events.tsv", "events.tsv")
    paths = scan / "bold.nii.gz", "events.tsv", scan / "head.nii.gz", "out"
    return [str(Path(path).resolve()) for path in paths]


def test_the_script_caches_and_notices_new_events(scan):
    build = runpy.run_path(SCRIPTS / "add_a_node.py")["build"]
    inputs, stamps = script_inputs(scan), []
    for changed in False, False, True:
        if changed:
            Path("events.tsv").write_text(Path("events.tsv").read_text().replace("48.0", "48.5"))
        build(*inputs).run()
        stamps.append(
            {p.parent.name: p.stat().st_mtime_ns for p in Path("out/work").rglob("_0x*.json")}
        )
    assert {name for name in stamps[0] if stamps[0][name] != stamps[1][name]} <= {"sink"}
    assert stamps[2]["fit"] > stamps[1]["fit"]
    assert stamps[2]["compcor"] == stamps[1]["compcor"]
    assert stat("out/z", "either")[voxels(scan / "truth.nii.gz") > 0].mean() > 3


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_the_script_runs_under_multiproc_after_the_parent_used_the_kernels(scan, method):
    words = [str(SCRIPTS / "add_a_node.py"), *script_inputs(scan), "MultiProc", method]
    code = f"""
import runpy, sys, numpy as np
from nipype_rtstats.estimators import AR
model = AR(50_000, 1, threads=2)
model.update(np.random.rand(20, 50_000), np.ones((20, 1)))
model.test([1])
sys.argv = {words!r}
runpy.run_path(sys.argv[0], run_name="__main__")
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300, capture_output=True)
    run_script("add_a_node.py", *words[1:4], "linear")
    np.testing.assert_array_equal(stat("out/z", "left"), stat("linear/z", "left"))


def test_help_imports_nothing_heavy():
    code = """
import sys
from nipype_rtstats.cli import main
for words in [[], *([name] for name in main.commands)]:
    main([*words, "--help"], standalone_mode=False)
print(sorted({"numba", "nipype", "nilearn", "numpy"} & set(sys.modules)))
"""
    printed = subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout
    assert "--participant-label" in printed
    assert printed.endswith("[]\n")
