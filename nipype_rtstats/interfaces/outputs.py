"""The outputs of every node that makes maps."""

import math
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from nipype_rtstats.results.second_level import second_level_files
from nipype_rtstats.results.summary import read_summary, result_files


def _files(desc: str) -> Any:
    return traits.List(File(exists=True), desc=desc)


class MapsOutputSpec(TraitedSpec):
    """Lists have an item for each contrast that has such a map."""

    contrast_names = traits.List(traits.Str, desc="The contrasts that have maps, in their order.")
    z_maps = _files("z, signed for one-row contrasts and upper-tail otherwise.")
    p_maps = _files("p-values.")
    stat_maps = _files("The method's own statistic: t, F, z or chi-squared.")
    thresholded_maps = _files("z where it passes the threshold.")
    cutoffs = traits.List(traits.Float, desc="The z that each threshold came to.")
    effect_maps = _files("The effects of the one-row contrasts: FSL's copes, SPM's con images.")
    variance_maps = _files("Their variances: FSL's varcopes.")
    dof_maps = _files("Their degrees of freedom, for FLAMEO's dof_var_cope_file once merged.")
    dof_files = _files("The same as one whole number in a text file, as FILMGLS writes it.")
    rho_maps = _files("Correlations, from the methods that have them.")
    fitted_maps = _files("The fitted signals, with save_fitted.")
    declared_maps = _files("The volume at which an anytime threshold first declared each voxel.")
    cluster_tables = _files("The clusters of each map; under a cluster threshold, with their p.")
    region_files = _files("One run's regions, as they were measured.")
    stopped_at = traits.Int(desc="The volume at which the stopping rule was met, if it was.")
    mask_file = File(exists=True, desc="The voxels that were tested.")
    whiteness_file = File(exists=True, desc="z against the noise model, where it is tested.")
    design_file = File(exists=True, desc="One run's design, for the analysed frames.")
    frames_file = File(exists=True, desc="One run's motion, quality and regions in each frame.")
    summary_file = File(exists=True, desc="Settings, degrees of freedom, thresholds, warnings.")
    results = _files("The files that ``rtstats fit`` writes, for the nodes that take them all.")


def map_outputs(summary_file: Path, uncompressed: bool) -> dict[str, Any]:
    """Fill in `MapsOutputSpec` from saved results."""
    summary, folder = read_summary(summary_file), summary_file.parent
    tested = {name: entry for name, entry in summary["contrasts"].items() if entry["estimable"]}
    files = [e["files"] | {"stat": e["files"][e["statistic"]]} for e in tested.values()]
    regions = [str(folder / e["file"]) for e in summary.get("regions", {}).values() if e["file"]]
    outputs: dict[str, Any] = {
        "contrast_names": list(tested),
        "cutoffs": [entry["z_threshold"] or math.inf for entry in tested.values()],
        "summary_file": str(summary_file),
        "region_files": regions,
        "results": [*regions, *map(str, result_files(summary_file))],
    }
    for stat in "z", "p", "stat", "thresholded", "rho", "fitted", "declared":
        outputs[f"{stat}_maps"] = [str(folder / names[stat]) for names in files if stat in names]
    outputs["cluster_tables"] = [str(folder / n["clusters"]) for n in files if "clusters" in n]
    for name in summary["files"].keys() & {"mask", "design", "frames", "whiteness"}:
        outputs[f"{name}_file"] = str(folder / summary["files"][name])
    if (met_at := (summary["stopping"] or {}).get("met_at_volume")) is not None:
        outputs["stopped_at"] = met_at
    return outputs | second_level_files(summary_file, uncompressed)
