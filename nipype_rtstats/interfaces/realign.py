"""Realignment as a node of its own."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, SimpleInterface, TraitedSpec

from nipype_rtstats.interfaces.specs import (
    RunInputSpec,
    given_options,
    run_source,
    threads_trait,
    with_options,
)
from nipype_rtstats.offline.realignment import realign_run
from nipype_rtstats.settings.analysis import Settings


@with_options(Settings, ["reference", "discard", "tr", "series"])
class _RealignInputSpec(RunInputSpec):
    num_threads = threads_trait()


class _RealignOutputSpec(TraitedSpec):
    out_file = File(exists=True, desc="Every stored volume, resliced.")
    motion_file = File(exists=True, desc="A row per volume, for a detector's confounds input.")


class Realign(SimpleInterface):
    """Realign a run rigidly to its first kept volume or a reference, with cubic reslicing.

    Connect ``out_file`` to a detector's ``in_file``, and ``motion_file`` to its ``confounds`` to
    model the motion, which is in millimetres and radians. If the resliced run is not needed, set
    the detector's own ``realign`` instead.
    """

    input_spec = _RealignInputSpec
    output_spec = _RealignOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        options = given_options(self.inputs, Settings)
        settings = Settings(**options, realign=True, threads=self.inputs.num_threads)
        image, table = realign_run(run_source(self.inputs), Path(runtime.cwd), settings)
        self._results = {"out_file": str(image), "motion_file": str(table)}
        return runtime
