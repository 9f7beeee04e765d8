"""Maps drawn slice by slice over the EPI, with the subject's left on the left."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure
from nibabel import orientations

from nipype_rtstats._types import Array
from nipype_rtstats.io.run import Grid
from nipype_rtstats.report.figures import WIDTH, embed

# Blue against orange, each growing lighter: told apart with any kind of colour vision.
_NEGATIVE, _POSITIVE = ("#b8f0ff", "#1f6fe0"), ("#e05a00", "#fff27a")
_COLUMNS, _BORDER = 6, 0.09  # the border holds the labels, as a share of the head's size


class Scale(NamedTuple):
    """How values become colours."""

    palette: Colormap | str
    low: float
    high: float
    label: str


def z_scale(thresholded: Array, signed: bool) -> Scale:
    """Colour what passed, and leave the band below the weakest of it grey."""
    sizes = np.abs(thresholded[thresholded != 0])
    least = 0.98 * sizes.min() if len(sizes) else 3.0
    top = max(float(sizes.max(initial=0)), least + 1.0)
    low = -top if signed else 0.0
    places = np.clip(
        (np.array([-top, -least, -least, least, least, top]) - low) / (top - low), 0, 1
    )
    colours = (*_NEGATIVE, "#555555", "#555555", *_POSITIVE)
    stops = list(zip(places, colours, strict=True))[0 if signed else 2 :]
    return Scale(LinearSegmentedColormap.from_list("z", stops, 4096), low, top, "z")


class Slicer:
    """Cuts volumes into axial slices, or into the one slice that they have."""

    def __init__(self, background: Array, mask: Array, grid: Grid) -> None:
        self._order = orientations.io_orientation(grid.affine)
        self._affine = grid.affine @ orientations.inv_ornt_aff(self._order, grid.shape)
        self._background, inside = self._to_ras(background), self._to_ras(mask) > 0
        self._axis = int(np.argmin(inside.shape)) if min(inside.shape) == 1 else 2
        places = np.argwhere(inside if inside.any() else ~inside)
        self._low, self._high = places.min(axis=0), places.max(axis=0)
        self._greys = (
            min(background.min(), 0),
            np.percentile(self._background[tuple(places.T)], 99.5),
        )
        self._plane = tuple(axis for axis in range(3) if axis != self._axis)

    def _to_ras(self, volume: Array) -> Array:
        return orientations.apply_orientation(volume, self._order)

    def _caption(self, index: int) -> str:
        row = self._affine[self._axis]
        if np.abs(row[list(self._plane)]).max() > 0.02 * abs(row[self._axis]):
            return f"slice {index}"  # an oblique slice has no one coordinate
        centre = (self._low + self._high) / 2
        centre[self._axis] = index
        return f"{'xyz'[self._axis]} = {round(row[:3] @ centre + row[3])}"

    def mosaic(self, overlay: Array, scale: Scale, most: int = 24, strongest: bool = True) -> str:
        """Draw the values that are not zero. Of neighbouring slices, the `strongest` is shown."""
        volume = self._to_ras(overlay)
        strength = np.abs(volume).max(axis=self._plane) * strongest
        groups = np.array_split(np.arange(self._low[self._axis], self._high[self._axis] + 1), most)
        chosen = [
            group[np.argmax(strength[group]) if strength[group].any() else len(group) // 2]
            for group in groups
            if len(group)
        ]
        return self._draw([(volume, index, self._caption(index)) for index in chosen], scale)

    def stages(self, overlays: Sequence[Array], captions: Sequence[str], scale: Scale) -> str:
        """Draw several maps in the slice where the last has most."""
        volumes = [self._to_ras(overlay) for overlay in overlays]
        weight = np.square(volumes[-1]).sum(axis=self._plane)
        index = int(weight.argmax() if weight.any() else (self._low + self._high)[self._axis] // 2)
        return self._draw(
            [(v, index, text) for v, text in zip(volumes, captions, strict=True)], scale
        )

    def _draw(self, tiles: list[tuple[Array, int, str]], scale: Scale) -> str:
        across, up = self._plane
        size = np.linalg.norm(self._affine[:3, :3], axis=0)
        extent = (self._high - self._low + 1) * size
        border = _BORDER * max(extent[across], extent[up])
        wide, tall = extent[across] + 2 * border, extent[up] + 2.4 * border
        columns = min(len(tiles), _COLUMNS)
        rows = -(-len(tiles) // columns)
        inches = min(
            (WIDTH - 1) / (columns * wide), (3.6 if scale.label == "z" else 2.2) / tall
        )  # per mm
        width, height = columns * wide * inches, max(rows * tall * inches, 1.3)
        figure = Figure((width + 1, height), facecolor="k")
        axes = figure.add_axes((0, 0, width / (width + 1), 1), facecolor="k")
        crop = tuple(slice(self._low[axis], self._high[axis] + 1) for axis in self._plane)
        for number, (volume, index, caption) in enumerate(tiles):
            left, top = number % columns * wide + border, -(number // columns) * tall - border
            box = left, left + extent[across], top - extent[up], top
            grey, colour = (v.take(index, self._axis)[crop].T for v in (self._background, volume))
            style: dict[str, Any] = {"origin": "lower", "extent": box, "interpolation": "nearest"}
            axes.imshow(grey, "gray", vmin=self._greys[0], vmax=self._greys[1], **style)
            shown = np.ma.masked_equal(colour, 0)
            image = axes.imshow(shown, scale.palette, vmin=scale.low, vmax=scale.high, **style)
            for x, side in zip(box[:2], ("LR", "PA")[across], strict=True):
                axes.text(x, top + 0.3 * border, side, c="w", ha="center", va="center")
            axes.text(
                left + extent[across] / 2,
                box[2] - 0.8 * border,
                caption,
                c="w",
                ha="center",
                va="center",
            )
        axes.set(xlim=(0, columns * wide), ylim=(-rows * tall, 0), xticks=[], yticks=[])
        share = min(2.6 / height, 0.85)
        place = (width + 0.08) / (width + 1), 0.5 - share / 2, 0.14 / (width + 1), share
        bar = figure.colorbar(image, figure.add_axes(place))
        bar.set_label(scale.label, color="w")
        bar.ax.tick_params(colors="w")
        return embed(figure)
