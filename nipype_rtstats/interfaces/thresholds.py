"""Thresholding as a node of its own."""

from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from nipype_rtstats.analysis.saved_maps import threshold_file
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.interfaces.specs import given_options, input_file, with_options


@with_options(Settings, ["threshold"])
class _ThresholdMapInputSpec(BaseInterfaceInputSpec):
    in_file = input_file("A z map.", mandatory=True)
    mask_file = input_file("The voxels that were tested. Default: those that are not zero.")
    two_sided = traits.Bool(
        desc="Whether negative z counts. Default: as the detector that made the map says, else yes."
    )


class _ThresholdMapOutputSpec(TraitedSpec):
    out_file = File(exists=True, desc="z where it passes, and zero elsewhere.")
    cutoff = traits.Float(desc="The z that a voxel had to reach.")
    n_active = traits.Int(desc="How many voxels pass.")


class ThresholdMap(SimpleInterface):
    """Threshold any z map."""

    input_spec = _ThresholdMapInputSpec
    output_spec = _ThresholdMapOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        given = self.inputs.get_traitsfree()
        path, cutoff, n_active = threshold_file(
            given["in_file"],
            runtime.cwd,
            Settings(**given_options(self.inputs, Settings)).threshold,
            given.get("mask_file"),
            given.get("two_sided"),
        )
        self._results = {"out_file": str(path), "cutoff": cutoff, "n_active": n_active}
        return runtime
