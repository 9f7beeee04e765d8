"""Permutation and cluster thresholds."""

from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from nipype_rtstats import interfaces
from nipype_rtstats.design import Event
from nipype_rtstats.inference.cluster_mass import ClusterFinder
from nipype_rtstats.inference.rotation import rotated_maps
from tests.experiments import ar_noise, block_events, last, matrix
from tests.null_data import ArrayRun
from tests.tools import rtstats, run_node, stat, summary, voxels

EVENTS = [Event(*event) for event in block_events(120, 2.0)]


@given(st.tuples(*[st.integers(1, 9)] * 3), st.integers(0, 2**31), st.booleans())
def test_masses_are_those_of_scipys_clusters(shape, seed, two_sided):
    rng = np.random.default_rng(seed)
    z = 2 * rng.standard_normal(shape) * (rng.random(shape) < 0.8)
    expected = np.zeros(shape)
    for sign in (1, -1)[: 1 + two_sided]:
        labels = ndimage.label(sign * z >= 1)[0]
        expected += (labels > 0) * np.bincount(labels.ravel(), np.abs(z).ravel() - 1)[labels]
    index = np.flatnonzero(z.ravel(order="F"))
    found = ClusterFinder(shape, index, 1.0, two_sided).test(z.ravel(order="F")[index], [])
    np.testing.assert_allclose(found.mass, expected.ravel(order="F")[index])


@pytest.mark.parametrize("rank", [1, 2])
def test_rotated_maps_are_standard_normal_whatever_the_activation(rng, rank):
    x = matrix(EVENTS, 120, 2.0, hrf="spm+derivative")
    y = 500 + ar_noise(rng, 120, 2000, 0.6) + 9 * x[:, -2:-1]
    nulls = np.array([*islice(rotated_maps(y, x, last(x, rank), np.full((1, 2000), 0.6)), 40)])
    assert stats.kstest(nulls.ravel(), "norm").pvalue > 0.001
    assert np.abs(nulls.mean(axis=1)).max() < 0.1


def test_independent_voxels_get_sidaks_threshold(rng):
    run = ArrayRun.of(ar_noise(rng, 120, 2000, 0.5), 2.0)
    cutoff = run.fit(EVENTS, threshold="permutation:0.05")[1].cutoff
    assert cutoff == pytest.approx(stats.norm.isf((1 - 0.95 ** (1 / 2000)) / 2), abs=0.08)


@pytest.mark.parametrize("kind", ["permutation", "cluster"])
def test_the_family_wise_error_holds_where_slow_noise_is_smooth(rng, kind):
    errors = []
    for _ in range(60):
        slow = ndimage.gaussian_filter(
            ar_noise(rng, 120, 400, 0.7).T.reshape(20, 20, 1, 120), (2, 2, 0, 0)
        )
        run = ArrayRun(slow / slow.std() + rng.standard_normal(slow.shape), 2.0)
        errors.append(run.fit(EVENTS, threshold=f"{kind}:0.2", permutations=49)[1].n_active > 0)
    assert 0.05 <= np.mean(errors) <= 0.33


def test_clusters_come_with_their_corrected_p_through_both_doors(scan):
    run = scan / "bold.nii.gz", "--events", scan / "events.tsv", "--contrast", "left"
    rtstats("fit", *run, "--threshold", "cluster:0.05", "--cluster-z", 2.5, "--out", "out")
    table = pd.read_csv("out/contrast-left_clusters.tsv", sep="\t")
    assert table.p_corrected[0] == 0.001
    assert (table.p_corrected <= 0.05).all()
    kept, spot = stat("out", "left", "thresholded"), voxels(scan / "truth.nii.gz") == 1
    assert table.mass.sum() == pytest.approx((np.abs(kept[kept != 0]) - 2.5).sum(), abs=0.02)
    assert kept[spot].all()
    assert (
        np.count_nonzero(kept[~spot])
        < np.count_nonzero(np.abs(stat("out", "left")[~spot]) > 2.5) / 3
    )
    assert "Corrected p" in Path("out/report.html").read_text("utf-8")

    node = interfaces.PermutationThreshold(
        in_file=run[0], events=run[2], contrast="left", method="ar", cluster=True, cluster_z=2.5
    )
    pd.testing.assert_frame_equal(pd.read_csv(run_node(node).cluster_tables[0], sep="\t"), table)
    assert "needs the whole run" in rtstats(
        "stream", *run, "--threshold", "cluster", "--out", "x", status=2
    )
    assert "only together" in rtstats("fit", *run, "--cluster-z", 2, "--out", "x", status=2)


def test_the_false_discovery_rate_agrees_with_benjamini_and_hochbergs(scan):
    run = scan / "bold.nii.gz", "--events", scan / "events.tsv", "--no-report"
    for kind in "fdr", "permutation-fdr":
        rtstats("fit", *run, "--threshold", kind, "--out", kind)
    counts = [summary(kind)["contrasts"]["left"]["n_active"] for kind in ("fdr", "permutation-fdr")]
    assert counts[0] > 10
    assert counts[1] == pytest.approx(counts[0], abs=2)


@pytest.mark.parametrize("kind", ["permutation", "cluster"])
@pytest.mark.parametrize("a", [0, 0.1])
def test_shuffling_coloured_noise_gives_a_warning(rng, kind, a):
    run = ArrayRun.of(ar_noise(rng, 120, 500, a), 2.0)
    pipeline, _ = run.fit(EVENTS, method="ols", threshold=kind, permutations=19)
    assert any("threshold does not hold" in text for text in pipeline.log.warnings) == bool(a)
