"""Making a region from a map, and carrying regions from another image's space to a run."""

import logging
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits

from nipype_rtstats.interfaces.hashing import ThoroughInputSpec
from nipype_rtstats.interfaces.specs import (
    RunInputSpec,
    given_options,
    input_file,
    run_source,
    with_options,
)
from nipype_rtstats.offline.placing import place_regions
from nipype_rtstats.regions.from_map import region_from_map
from nipype_rtstats.settings.analysis import Settings

_RULES = ["voxels", "sphere", "cluster"]


def _rule(kind: Any, name: str, desc: str) -> Any:
    return kind(xor=[other for other in _RULES if other != name], desc=desc)


class _MakeRegionInputSpec(ThoroughInputSpec):
    in_file = input_file("A 3D map, thresholded or not.", mandatory=True)
    voxels = _rule(traits.Int, "voxels", "Take the best voxels. Default: the best 100.")
    sphere = _rule(traits.Float, "sphere", "Take a sphere of this radius in mm at the peak.")
    cluster = _rule(traits.Float, "cluster", "Take the peak's cluster at this threshold.")
    within = input_file("A search region in the map's space, on any grid.")
    negative = traits.Bool(desc="Look for the lowest values instead.")
    name = traits.Regex(
        "region", regex=r"^\w[\w-]*$", usedefault=True, desc="The region's name, and its file's."
    )


class _MakeRegionOutputSpec(TraitedSpec):
    out_file = File(exists=True, desc="A mask on the map's grid, for a detector's roi input.")


class MakeRegion(SimpleInterface):
    """Make a region from a map: its best voxels, a sphere at its peak, or its peak's cluster.

    It does what ``rtstats roi`` does. Connect one of a detector's ``z_maps`` to ``in_file``.
    """

    input_spec = _MakeRegionInputSpec
    output_spec = _MakeRegionOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        rule = self.inputs.get_traitsfree()
        source, out = rule.pop("in_file"), Path(runtime.cwd, f"{rule.pop('name')}.nii.gz")
        self._results = {"out_file": str(region_from_map(source, out, **rule))}
        return runtime


@with_options(Settings, ["roi", "reference", "anatomy", "discard", "series"])
class _RegisterRegionsInputSpec(RunInputSpec):
    pass


class _RegisterRegionsOutputSpec(TraitedSpec):
    region_names = traits.List(traits.Str, desc="The regions, with one for each label of an atlas.")
    out_files = traits.List(File(exists=True), desc="A mask on the run's grid for each region.")
    matrices = traits.Dict(
        desc="Each registration's 4 x 4 matrix of RAS millimetres: reference, anat and mni lead to "
        "the run; anat_to_reference and mni_to_reference lead to the reference."
    )
    qualities = traits.Dict(desc="Their qualities, by the same names; 1 is perfect.")
    poor = traits.Bool(desc="Whether any of them is too low to trust.")


class RegisterRegions(SimpleInterface):
    """Register a reference, a T1 or the MNI template to a run, and put regions on the run's grid.

    The regions land where a detector with the same ``roi``, ``reference`` and ``anatomy`` puts
    them. ``in_file`` may also be one volume; of a run, the first after ``discard`` is used. A T1
    and MNI space need the ``anatomy`` extra. Warnings go to Nipype's log.
    """

    input_spec = _RegisterRegionsInputSpec
    output_spec = _RegisterRegionsOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        settings = Settings(**given_options(self.inputs, Settings))
        placed = place_regions(run_source(self.inputs), Path(runtime.cwd), settings)
        for warning in placed.warnings:
            logging.getLogger("nipype.interface").warning(warning)
        found = placed.registrations
        self._results = {
            "region_names": list(placed.files),
            "out_files": [str(path) for path in placed.files.values()],
            "matrices": {name: each.matrix.tolist() for name, each in found.items()},
            "qualities": {name: each.quality for name, each in found.items()},
            "poor": any(each.poor for each in found.values()),
        }
        return runtime
