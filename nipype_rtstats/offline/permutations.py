"""Thresholds from resampling a whole run's residuals."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.estimators.running.submodels import null_space
from nipype_rtstats.inference import resampling
from nipype_rtstats.inference.cluster_mass import ClusterFinder, ClusterTest
from nipype_rtstats.inference.rotation import rotated_maps
from nipype_rtstats.offline.whole_run import FittedRun
from nipype_rtstats.pipeline.line import Pipeline


def find_thresholds(
    pipeline: Pipeline, run: FittedRun, progress: Callable[[int, int], None] | None
) -> None:
    """Give the pipeline's thresholder what it needs for each contrast."""
    setup, thresholder = pipeline.setup, pipeline.threshold.thresholder
    layout, level, count = (
        pipeline.voxels.layout(),
        setup.threshold.level,
        setup.settings.permutations,
    )
    usable, rows = layout.usable, run.rows[:, 0]
    frames = run.frames if usable.all() else run.frames[:, usable]
    if setup.settings.detector.takes_white_noise and resampling.is_coloured(frames, rows):
        pipeline.log.warnings.append(
            f"The noise is autocorrelated, so the {setup.threshold.kind} threshold does not hold: "
            "it shuffles frames as if the noise were white. Use --method ar."
        )
    done, total = 0, count * len(setup.model.contrasts)

    def counted(maps: Iterator[Array]) -> Iterator[Array]:
        nonlocal done
        for null in islice(maps, count):
            done += 1
            if progress:
                progress(done, total)
            yield null

    for name, weights in setup.model.contrasts.items():
        if (statistic := pipeline.estimate.estimator().test(weights)) is None:
            continue
        two_sided, z = thresholder.two_sided(statistic), statistic.z[usable]
        nulls = counted(_null_maps(pipeline, frames, rows, weights, statistic))
        sizes = map(np.abs, nulls) if two_sided else nulls
        if setup.threshold.kind == "cluster":
            height = setup.settings.cluster_z
            test = ClusterFinder(layout.shape, layout.index[usable], height, two_sided).test(
                z, nulls
            )
            thresholder.clusters[name] = everywhere = ClusterTest(
                np.zeros(len(usable)), np.ones(len(usable))
            )
            everywhere.mass[usable], everywhere.p[usable] = test
        elif setup.threshold.kind == "permutation-fdr":
            observed = np.abs(z) if two_sided else z
            thresholder.cutoffs[name] = resampling.false_discovery_cutoff(observed, sizes, level)
        else:
            thresholder.cutoffs[name] = resampling.family_wise_cutoff(sizes, level)
    pipeline.threshold.forget_maps()


def _null_maps(
    pipeline: Pipeline, frames: Array, rows: Array, weights: Array, statistic: Statistic
) -> Iterator[Array]:
    setup = pipeline.setup
    if not setup.settings.detector.takes_white_noise:
        lags = [values for name, values in statistic.maps.items() if name.startswith("ar")]
        coefficients = np.array(lags)[:, pipeline.voxels.layout().usable]
        return rotated_maps(frames, rows, weights, coefficients, setup.threads)

    def score(shuffled: Array) -> Array:
        estimator = setup.model.estimator(shuffled.shape[1], setup.threads)
        estimator.update(shuffled, rows)
        found = estimator.test(weights)
        assert found is not None
        return found.z

    return resampling.shuffled_maps(frames, rows @ null_space(weights), score)
