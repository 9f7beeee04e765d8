"""The steps of a fit that cannot be streamed."""

import re
from collections.abc import Callable

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.judging import chosen_threshold
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.estimators import SPMZ
from nipype_rtstats.estimators.submodels import null_space
from nipype_rtstats.inference.resampling import pass_band, permutation_cutoff

LAMBDA_FROM_DATA = "poisson:auto"


def needs_frames(settings: Settings) -> bool:
    """Tell whether the fit has to keep every frame in memory."""
    _stop_bands(settings)
    return bool(settings.stop_band) or chosen_threshold(settings).kind.startswith("permutation")


def refuse_in_stream(settings: Settings) -> None:
    """Say what a stream takes in the place of each of these steps."""
    if settings.hrf == LAMBDA_FROM_DATA:
        step, remedy = "Lambda from the data", "an earlier fit's value, as in --hrf poisson:7.69"
    elif settings.stop_band:
        step, remedy = "The frequency filter", "--high-pass with --frames, or --confounds"
    elif needs_frames(settings):
        step, remedy = "A permutation threshold", "an earlier fit's cutoff, as in --threshold z:4.5"
    else:
        return
    raise InputError(f"{step} needs the whole run, so a stream cannot use it. Give {remedy}.")


def _stop_bands(settings: Settings) -> list[tuple[float, float]]:
    bands = []
    for text in settings.stop_band:
        match = re.fullmatch(r"\s*(\d*\.?\d+)\s*[-:]\s*(\d*\.?\d+)\s*", text)
        if not match or float(match[1]) > float(match[2]):
            raise InputError(f"--stop-band is {text!r}. Write LOW-HIGH in Hz, such as 0.2-0.35.")
        bands.append((float(match[1]), float(match[2])))
    return bands


def temporal_smoothness(analysis: Analysis) -> tuple[float, Array, float]:
    """Return an spmz analysis' sigma_t in frames, pooled and by voxel, and lambda (Eq. 13)."""
    estimator, tr = analysis.fitting.estimator(), analysis.model.timing.tr
    assert isinstance(estimator, SPMZ)
    assert tr
    smoothness = estimator.smoothness()
    if smoothness is None:
        raise InputError(f"{analysis.info.name} has fewer than two cycles that can be compared.")
    return *smoothness, min((smoothness[0] * tr) ** 2, 120.0)


def finish(analysis: Analysis, progress: Callable[[int, int], None] | None) -> None:
    """Refit the kept frames through the frequency filter, and find permutation thresholds."""
    settings, model, judge = analysis.settings, analysis.model, analysis.judge
    frames, rows = np.array(analysis.kept), np.array(analysis.rows)
    if settings.stop_band:
        assert model.timing.tr
        basis = pass_band(np.array(analysis.volumes), model.timing.tr, _stop_bands(settings))
        filtered = basis @ rows
        for name, weights in model.contrasts.items():
            if np.linalg.norm(filtered @ weights.T) < 1e-8 * np.linalg.norm(rows @ weights.T):
                raise InputError(f"The stop bands remove all of the contrast {name!r}.")
        # What the filter leaves of a regressor inside a stop band is rounding error.
        filtered[:, np.linalg.norm(filtered, axis=0) < 1e-10 * np.linalg.norm(rows, axis=0)] = 0
        frames, rows = basis @ frames, filtered
        analysis.fitting.replace(model.estimator(frames.shape[1], analysis.threads))
        analysis.fitting.estimator().update(frames, rows)
        cost = len(analysis.volumes) - len(basis)
        analysis.warnings.append(f"The frequency filter costs {cost} degrees of freedom.")
    if not judge.threshold.kind.startswith("permutation"):
        return
    frames = frames[:, analysis.layout().usable]
    for name, weights in model.contrasts.items():
        if not frames.size or analysis.fitting.estimator().test(weights) is None:
            continue

        def evidence(data: Array, weights: Array = weights) -> Array:
            estimator = model.estimator(data.shape[1], analysis.threads)
            estimator.update(data, rows)
            statistic = estimator.test(weights)
            assert statistic is not None
            return np.abs(statistic.z) if judge.two_sided(statistic) else statistic.z

        judge.cutoffs[name] = permutation_cutoff(
            frames,
            rows @ null_space(weights),
            evidence,
            judge.threshold.level,
            settings.permutations,
            fdr=judge.threshold.kind.endswith("fdr"),
            progress=progress,
        )
