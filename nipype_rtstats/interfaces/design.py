"""The design as a node of its own."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits

from nipype_rtstats.interfaces.specs import RunInputSpec, given_options, run_source, with_options
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.io.tables.numeric import write_table
from nipype_rtstats.model.build import build_model
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.settings.analysis import Settings

_OPTIONS = "events tr discard confounds confound_columns hrf drift_order high_pass series"


@with_options(Settings, _OPTIONS.split())
class _MakeDesignInputSpec(RunInputSpec):
    pass


class _MakeDesignOutputSpec(TraitedSpec):
    design_file = File(exists=True, desc="A row per stored volume, for a detector's design input.")
    regressors = traits.List(traits.Str, desc="The names of its columns.")
    conditions = traits.List(traits.Str, desc="The conditions in the events.")


class MakeDesign(SimpleInterface):
    """Write the design that the detectors would build for a run.

    Use it to inspect or edit the regressors before a fit. It reads the TR and the number of volumes
    from ``in_file``. Connect ``design_file`` to a detector's ``design``, in place of ``events``.

    Examples
    --------
    >>> design = MakeDesign(hrf="glover+derivative", high_pass=128)
    >>> design.inputs.in_file = "bold.nii.gz"  # doctest: +SKIP
    >>> design.inputs.events = "events.tsv"  # doctest: +SKIP
    >>> design.run().outputs.regressors  # doctest: +SKIP
    """

    input_spec = _MakeDesignInputSpec
    output_spec = _MakeDesignOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        settings = Settings(**given_options(self.inputs, Settings))
        info = open_run(run_source(self.inputs), settings.series).info
        design = build_model(settings, Paradigm.load(settings), info).design
        rows = design.rows(np.arange(info.n_volumes or 0))
        path = write_table(Path(runtime.cwd, f"{info.prefix}design.tsv"), design.names, rows)
        self._results = {
            "design_file": str(path),
            "regressors": list(design.names),
            "conditions": list(design.conditions),
        }
        return runtime
