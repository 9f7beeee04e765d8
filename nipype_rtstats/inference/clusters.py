"""Connected groups of active voxels."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from nipype_rtstats._types import Array


class Cluster(NamedTuple):
    """Voxels of one sign that share faces; `x`, `y` and `z` are the peak's place in mm."""

    x: float
    y: float
    z: float
    peak_z: float
    voxels: int
    volume_mm3: float


def find_clusters(thresholded: Array, affine: Array) -> list[Cluster]:
    """List the clusters of a thresholded z map, strongest peak first."""
    clusters, size = [], abs(float(np.linalg.det(affine[:3, :3])))
    for sign in 1, -1:
        labels = ndimage.label(sign * thresholded > 0)[0]
        places = np.argwhere(labels)
        strongest = places[np.argsort(-sign * thresholded[tuple(places.T)], kind="stable")]
        _, first, counts = np.unique(
            labels[tuple(strongest.T)], return_index=True, return_counts=True
        )
        for peak, count in zip(strongest[first], counts.tolist(), strict=True):
            x, y, z = (affine[:3, :3] @ peak + affine[:3, 3]).round(2).tolist()
            height = round(float(thresholded[tuple(peak)]), 4)
            clusters.append(Cluster(x, y, z, height, count, round(count * size, 1)))
    return sorted(clusters, key=lambda cluster: -abs(cluster.peak_z))
