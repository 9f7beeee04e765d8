"""The steps of a fit that cannot be streamed."""

import re
from collections.abc import Callable

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.estimators import SPMZ
from nipype_rtstats.estimators.running.submodels import null_space
from nipype_rtstats.inference.resampling import pass_band, permutation_cutoff
from nipype_rtstats.pipeline.line import Pipeline
from nipype_rtstats.pipeline.thresholds import needs_resampling
from nipype_rtstats.settings.analysis import Settings


def stop_bands(settings: Settings) -> list[tuple[float, float]]:
    """Read the bands that are filtered out, in Hz."""
    bands = []
    for text in settings.stop_band:
        match = re.fullmatch(r"\s*(\d*\.?\d+)\s*[-:]\s*(\d*\.?\d+)\s*", text)
        if not match or float(match[1]) > float(match[2]):
            raise InputError(f"--stop-band is {text!r}. Write LOW-HIGH in Hz, such as 0.2-0.35.")
        bands.append((float(match[1]), float(match[2])))
    return bands


def temporal_smoothness(pipeline: Pipeline) -> tuple[float, Array, float]:
    """Return an spmz analysis' sigma_t in frames, pooled and by voxel, and lambda (Eq. 13)."""
    estimator, tr = pipeline.estimate.estimator(), pipeline.setup.model.timing.tr
    assert isinstance(estimator, SPMZ)
    assert tr
    smoothness = estimator.smoothness()
    if smoothness is None:
        raise InputError(
            f"{pipeline.setup.info.name} has fewer than two cycles that can be compared."
        )
    return *smoothness, min((smoothness[0] * tr) ** 2, 120.0)


def finish(pipeline: Pipeline, frames: Array, progress: Callable[[int, int], None] | None) -> None:
    """Refit the run's `frames` through the frequency filter, and find permutation thresholds."""
    settings, model, thresholder = (
        pipeline.setup.settings,
        pipeline.setup.model,
        pipeline.threshold.thresholder,
    )
    rows = np.array(pipeline.log.rows)
    if settings.stop_band:
        assert model.timing.tr
        basis = pass_band(np.array(pipeline.log.volumes), model.timing.tr, stop_bands(settings))
        filtered = basis @ rows
        for name, weights in model.contrasts.items():
            if np.linalg.norm(filtered @ weights.T) < 1e-8 * np.linalg.norm(rows @ weights.T):
                raise InputError(f"The stop bands remove all of the contrast {name!r}.")
        # What the filter leaves of a regressor inside a stop band is rounding error.
        filtered[:, np.linalg.norm(filtered, axis=0) < 1e-10 * np.linalg.norm(rows, axis=0)] = 0
        frames, rows = basis @ frames, filtered
        pipeline.estimate.replace(model.estimator(frames.shape[1], pipeline.setup.threads))
        pipeline.estimate.estimator().update(frames, rows)
        cost = len(pipeline.log.volumes) - len(basis)
        pipeline.log.warnings.append(f"The frequency filter costs {cost} degrees of freedom.")
    if not needs_resampling(thresholder.threshold):
        return
    frames = frames[:, pipeline.voxels.layout().usable]
    for name, weights in model.contrasts.items():
        if not frames.size or pipeline.estimate.estimator().test(weights) is None:
            continue

        def evidence(data: Array, weights: Array = weights) -> Array:
            estimator = model.estimator(data.shape[1], pipeline.setup.threads)
            estimator.update(data, rows)
            statistic = estimator.test(weights)
            assert statistic is not None
            return np.abs(statistic.z) if thresholder.two_sided(statistic) else statistic.z

        thresholder.cutoffs[name] = permutation_cutoff(
            frames,
            rows @ null_space(weights),
            evidence,
            thresholder.threshold.level,
            settings.permutations,
            fdr=thresholder.threshold.kind.endswith("fdr"),
            progress=progress,
        )
