"""The family-wise error over clusters, by their mass."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nipype_rtstats._types import Array


class ClusterTest(NamedTuple):
    """For each voxel, its cluster's mass and corrected p: 0 and 1 outside all clusters."""

    mass: Array
    p: Array


class ClusterFinder:
    """Joins voxels of one sign that reach `height` and share faces.

    `index` has the voxels' positions, ascending, in a flat volume whose first axis is fastest.
    """

    def __init__(
        self, shape: tuple[int, int, int], index: Array, height: float, two_sided: bool
    ) -> None:
        padded = tuple(size + 1 for size in shape)  # so that no row's end touches the next one
        self._places = np.ravel_multi_index(np.unravel_index(index, shape, "F"), padded, order="F")
        self._steps = np.array([1, padded[0], padded[0] * padded[1]])
        self._height, self._two_sided = height, two_sided

    def masses(self, z: Array) -> tuple[Array, Array]:
        """Return the voxels in clusters, and for each its cluster's sum of z beyond the height."""
        members = np.flatnonzero((np.abs(z) if self._two_sided else z) >= self._height)
        if not len(members):
            return members, np.zeros(0)
        places, scores = self._places[members], z[members]
        wanted = places[:, None] + self._steps
        found = np.minimum(np.searchsorted(places, wanted), len(places) - 1)
        joined = (places[found] == wanted) & (scores[found] * scores[:, None] > 0)
        links = np.nonzero(joined)[0], found[joined]
        graph = sparse.coo_array((np.ones(len(links[0])), links), (len(places),) * 2)
        labels = csgraph.connected_components(graph, directed=False)[1]
        return members, np.bincount(labels, np.abs(scores) - self._height)[labels]

    def test(self, z: Array, null_maps: Iterable[Array]) -> ClusterTest:
        """Compare each cluster with the heaviest of each null map."""
        heaviest = np.sort([self.masses(null)[1].max(initial=0.0) for null in null_maps])
        members, masses = self.masses(z)
        result = ClusterTest(np.zeros(len(z)), np.ones(len(z)))
        result.mass[members] = masses
        as_heavy = len(heaviest) - np.searchsorted(heaviest, masses)
        result.p[members] = (as_heavy + 1) / (len(heaviest) + 1)
        return result
