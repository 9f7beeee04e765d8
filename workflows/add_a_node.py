"""A workflow of Nipype's own nodes, in which one of ours is the whole first level.

Usage: python add_a_node.py BOLD EVENTS MASK OUT [PLUGIN [START_METHOD]]

``rtstats simulate`` writes suitable files.
"""

import sys
from pathlib import Path

from nipype import DataSink, Function, Node, Workflow
from nipype.algorithms.confounds import TCompCor
from nipype.algorithms.modelgen import SpecifyModel

from nipype_rtstats.interfaces import FitAR, MakeReport


def describe_run(events_file, components_file):
    import pandas as pd
    from nipype.interfaces.base import Bunch

    # SpecifyModel can read BIDS events itself, but rounds their onsets to whole seconds.
    groups = dict(list(pd.read_csv(events_file, sep="\t").groupby("trial_type")))
    components = pd.read_csv(components_file, sep="\t")
    return Bunch(
        conditions=list(groups),
        onsets=[rows.onset.tolist() for rows in groups.values()],
        durations=[rows.duration.tolist() for rows in groups.values()],
        regressor_names=list(components),
        regressors=components.T.to_numpy().tolist(),
    )


def build(bold, events, mask, out):
    compcor = TCompCor(realigned_file=bold, mask_files=[mask], num_components=1, repetition_time=2)
    compcor = Node(compcor, name="compcor")
    describe = Node(Function(function=describe_run, output_names=["info"]), name="describe")
    describe.inputs.events_file = events
    timing = {"input_units": "secs", "time_repetition": 2, "high_pass_filter_cutoff": 128}
    specify = Node(SpecifyModel(functional_runs=bold, **timing), name="specify")

    left, right = ("left", "T", ["left"], [1]), ("right", "T", ["right"], [1])
    fit = FitAR(tr=2, mask=mask, contrasts=[left, right, ("either", "F", [left, right])])
    fit, report = Node(fit, name="fit", n_procs=2), Node(MakeReport(), name="report")
    sink = Node(DataSink(base_directory=out), name="sink")

    workflow = Workflow("first_level", base_dir=Path(out, "work"))
    workflow.connect(
        [
            (compcor, describe, [("components_file", "components_file")]),
            (describe, specify, [("info", "subject_info")]),
            (specify, fit, [("session_info", "session_info")]),
            (fit, report, [("results", "results")]),
            (fit, sink, [("z_maps", "z"), ("effect_maps", "copes"), ("variance_maps", "varcopes")]),
            (report, sink, [("report_file", "@report")]),
        ]
    )
    return workflow


if __name__ == "__main__":  # MultiProc's spawned workers import this file
    if len(sys.argv) < 5:
        sys.exit(__doc__)
    paths = [str(Path(word).resolve()) for word in sys.argv[1:5]]
    plugin, start_method = [*sys.argv[5:], None, None][:2]
    build(*paths).run(plugin or "Linear", {"n_procs": 2, "mp_context": start_method})
