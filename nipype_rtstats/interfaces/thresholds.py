"""Thresholding as a node of its own."""

from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from nipype_rtstats.inference import random_field_threshold
from nipype_rtstats.interfaces.specs import MapInputSpec, given_options, with_options
from nipype_rtstats.offline.saved_maps import threshold_file
from nipype_rtstats.settings.analysis import Settings


@with_options(Settings, ["threshold"])
class _ThresholdMapInputSpec(MapInputSpec):
    two_sided = traits.Bool(
        desc="Whether negative z counts. Default: as the detector that made the map says, else yes."
    )


class _ThresholdMapOutputSpec(TraitedSpec):
    out_file = File(exists=True, desc="z where it passes, and zero elsewhere.")
    cutoff = traits.Float(desc="The z that a voxel had to reach.")
    n_active = traits.Int(desc="How many voxels pass.")


class ThresholdMap(SimpleInterface):
    """Threshold any z map.

    Use it to try another threshold without a new fit, or on a map from another package. It takes
    the kinds that need only the map: ``uncorrected``, ``bonferroni``, ``fdr``, ``rft`` and ``z``.

    Examples
    --------
    >>> threshold = ThresholdMap(threshold="bonferroni:0.05")
    >>> threshold.inputs.in_file = "zstat1.nii.gz"  # doctest: +SKIP
    >>> threshold.run().outputs.n_active  # doctest: +SKIP
    """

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


class _RandomFieldThresholdInputSpec(BaseInterfaceInputSpec):
    smoothness = traits.List(
        traits.Float, minlen=1, maxlen=3, mandatory=True, desc="Sigma in voxels, per dimension."
    )
    n_voxels = traits.Int(mandatory=True, desc="The search volume.")
    level = traits.Float(0.05, usedefault=True, desc="The one-sided family-wise error rate.")


class _RandomFieldThresholdOutputSpec(TraitedSpec):
    cutoff = traits.Float(desc="The z of Eq. 14.")
    threshold = traits.Str(desc="The same, for a threshold input.")


class RandomFieldThreshold(SimpleInterface):
    """Find the threshold of Friston et al. (1994) for a smooth z map in two or three dimensions.

    `SpatialSmoothness` gives ``smoothness`` and ``n_voxels``. Connect the output ``threshold`` to
    `ThresholdMap`. Halve ``level`` if both signs of z are to count.

    Examples
    --------
    >>> found = RandomFieldThreshold(smoothness=[1.46, 1.46], n_voxels=2160).run()
    >>> round(found.outputs.cutoff, 2)
    3.96
    """

    input_spec = _RandomFieldThresholdInputSpec
    output_spec = _RandomFieldThresholdOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        cutoff = random_field_threshold(**self.inputs.get_traitsfree())
        self._results = {"cutoff": cutoff, "threshold": f"z:{cutoff!r}"}
        return runtime
