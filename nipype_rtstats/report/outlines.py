"""Each region's outline on the reference volume, with the subject's left on the left."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from nibabel import orientations
from nibabel.affines import apply_affine

from nipype_rtstats._types import Array
from nipype_rtstats.io.images.reading import read_on_grid
from nipype_rtstats.io.run import Grid
from nipype_rtstats.report.figures import WIDTH, embed

_COLUMNS = 6
_MOST_IN_THREE_PLANES = 12
_OUTLINE = "#ff3020"


class _Tile(NamedTuple):
    title: str
    axis: int
    grey: Array
    inside: Array


def regions_section(files: Mapping[str, Path], background: Array, grid: Grid) -> dict[str, Any]:
    """Return a figure of the regions, and a row of facts for each."""
    order = orientations.io_orientation(grid.affine)
    upright = orientations.apply_orientation(np.nan_to_num(background), order)
    affine = grid.affine @ orientations.inv_ornt_aff(order, grid.shape)
    if min(upright.shape) == 1:
        planes = [int(np.argmin(upright.shape))]
    else:
        planes = [0, 1, 2] if len(files) <= _MOST_IN_THREE_PLANES else [2]
    rows, tiles = [], []
    for name, path in files.items():
        region = orientations.apply_orientation(read_on_grid(path, grid), order) > 0
        places = np.argwhere(region)
        rows.append(
            {
                "name": name,
                "voxels": len(places),
                "mm3": len(places) * abs(np.linalg.det(affine[:3, :3])),
                "centre": apply_affine(affine, places.mean(axis=0)) if len(places) else (),
            }
        )
        for axis in planes if len(places) else ():
            index = _fullest(places[:, axis])
            tiles.append(_Tile(name, axis, upright.take(index, axis), region.take(index, axis)))
    greys = min(upright.min(), 0), np.percentile(upright, 99.5)
    size = np.linalg.norm(affine[:3, :3], axis=0)
    return {"rows": rows, "image": _draw(tiles, size, greys) if tiles else None}


def _fullest(indices: Array) -> int:
    """Return the slice with most of a region; of equals, the middle one."""
    counts = np.bincount(indices)
    equals = np.flatnonzero(counts == counts.max())
    return int(equals[len(equals) // 2])


def _draw(tiles: list[_Tile], size: Array, greys: tuple[float, float]) -> str:
    extents = np.array([np.delete(size, tile.axis) * tile.grey.shape for tile in tiles])
    widest, tallest = extents.max(axis=0)
    margin = 0.13 * max(widest, tallest)
    wide, tall = widest + 0.3 * margin, tallest + 1.3 * margin
    columns = min(len(tiles), _COLUMNS)
    rows = -(-len(tiles) // columns)
    inches = min(WIDTH / (columns * wide), 3.4 / tall)  # per mm
    figure = Figure((columns * wide * inches, rows * tall * inches), facecolor="k")
    axes = figure.add_axes((0, 0, 1, 1), facecolor="k")
    words: dict[str, Any] = {"c": "w", "va": "center", "size": 9, "parse_math": False}
    for number, (tile, (width, height)) in enumerate(zip(tiles, extents, strict=True)):
        middle, top = (number % columns + 0.5) * wide, -(number // columns) * tall
        left, bottom = middle - width / 2, top - margin - (tallest + height) / 2
        axes.imshow(
            tile.grey.T,
            "gray",
            vmin=greys[0],
            vmax=greys[1],
            origin="lower",
            extent=(left, left + width, bottom, bottom + height),
            interpolation="nearest",
        )
        edges = _edges(tile.inside) * np.delete(size, tile.axis) + (left, bottom)
        axes.add_collection(LineCollection(list(edges), colors=_OUTLINE, linewidths=1.2))
        title = tile.title if len(tile.title) <= 20 else f"{tile.title[:9]}…{tile.title[-10:]}"
        axes.text(middle, top - 0.6 * margin, title, ha="center", **words)
        near, far = "PA" if tile.axis == 0 else "LR"
        axes.text(left, bottom + height / 2, near, ha="left", **words)
        axes.text(left + width, bottom + height / 2, far, ha="right", **words)
    axes.set(xlim=(0, columns * wide), ylim=(-rows * tall, 0), xticks=[], yticks=[])
    return embed(figure)


def _edges(inside: Array) -> Array:
    """Return the voxel edges between a slice's inside and outside, as (edge, end, axis).

    >>> len(_edges(np.ones((2, 3), bool)))
    10
    """
    edges = []
    for axis, along in enumerate([(0, 1), (1, 0)]):
        starts = np.argwhere(np.diff(inside, axis=axis, prepend=False, append=False))
        edges.append(np.stack([starts, starts + along], axis=1))
    return np.concatenate(edges)
