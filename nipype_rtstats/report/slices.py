"""Maps drawn slice by slice over the EPI."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from nibabel import orientations

from nipype_rtstats._types import Array
from nipype_rtstats.io.run import Grid
from nipype_rtstats.report.figures import embed

# Blue against orange, each growing lighter: told apart with any kind of colour vision.
_NEGATIVE, _POSITIVE = ("#b8f0ff", "#1f6fe0"), ("#e05a00", "#fff27a")
_MOST_SLICES, _COLUMNS = 24, 6


def to_ras(volume: Array, grid: Grid) -> tuple[Array, Array]:
    """Swap and flip axes so that they run to the right, front and top; return the affine too."""
    order = orientations.io_orientation(grid.affine)
    affine = grid.affine @ orientations.inv_ornt_aff(order, grid.shape)
    return orientations.apply_orientation(volume, order), affine


def activation(background: Array, mask: Array, z: Array, grid: Grid, cutoff: float) -> str:
    """Draw a thresholded z map, in the slices that hold its strongest voxels."""
    top = max(float(np.abs(z).max()), cutoff + 1.0)
    edge = 0.5 * max(cutoff, 1e-3) / top
    places = (0.0, 0.5 - edge, 0.5 - edge, 0.5 + edge, 0.5 + edge, 1.0)
    colours = (*_NEGATIVE, "#555555", "#555555", *_POSITIVE)
    palette = LinearSegmentedColormap.from_list("z", list(zip(places, colours, strict=True)), 4096)
    shown = np.where(z != 0, z + np.sign(z) * top / 1000, np.nan)  # clear of the grey band
    return mosaic(background, mask, shown, grid, palette, (-top, top), "z", np.abs(z))


def mosaic(
    background: Array,
    mask: Array,
    overlay: Array,
    grid: Grid,
    palette: Colormap | str,
    limits: tuple[float, float],
    label: str,
    interest: Array | None = None,
    most: int = _MOST_SLICES,
) -> str:
    """Draw the finite values of `overlay`. Among neighbouring slices, `interest` picks one."""
    affine = to_ras(mask, grid)[1]
    background, mask, overlay, interest = (
        to_ras(volume, grid)[0]
        for volume in (background, mask > 0, overlay, mask * 0 if interest is None else interest)
    )
    axis = int(np.argmin(mask.shape)) if min(mask.shape) == 1 else 2
    across, up = (other for other in range(3) if other != axis)
    inside = np.argwhere(mask if mask.any() else ~mask)
    low, high = inside.min(axis=0), inside.max(axis=0)
    strength = interest.max(axis=(across, up))
    groups = np.array_split(np.arange(low[axis], high[axis] + 1), most)
    chosen = [
        group[np.argmax(strength[group]) if strength[group].any() else len(group) // 2]
        for group in groups
        if len(group)
    ]
    size = np.linalg.norm(affine[:3, :3], axis=0)
    extent = (high - low + 5) * size
    columns = min(len(chosen), _COLUMNS)
    rows = -(-len(chosen) // columns)
    shape = np.clip(extent[up] / extent[across], 0.2, 3)
    width = min(9.0 / columns, 4.0 / shape)
    figure = Figure(
        (width * columns + 1, max(width * shape * rows, 1.6)), facecolor="k", layout="constrained"
    )
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0, "hspace": 0})
    darkest, brightest = min(background.min(), 0), np.percentile(background[tuple(inside.T)], 99.5)
    for panel in panels.flat:
        panel.set_axis_off()
    for panel, index in zip(panels.flat, chosen, strict=False):
        style = {"origin": "lower", "aspect": size[up] / size[across], "interpolation": "nearest"}
        panel.imshow(background.take(index, axis).T, "gray", vmin=darkest, vmax=brightest, **style)
        panel.imshow(overlay.take(index, axis).T, palette, vmin=limits[0], vmax=limits[1], **style)
        panel.set(
            xlim=(low[across] - 2.5, high[across] + 2.5), ylim=(low[up] - 2.5, high[up] + 2.5)
        )
        centre = (low + high) / 2
        centre[axis] = index
        place = f"{'xyz'[axis]} = {round((affine[:3, :3] @ centre + affine[:3, 3])[axis])}"
        left, right = ("LR", "PA")[across]
        for x, y, text, side in (
            (0, 0.9, left, "left"),
            (1, 0.9, right, "right"),
            (0, 0, place, "left"),
        ):
            panel.text(0.04 + 0.92 * x, y + 0.01, text, c="w", ha=side, transform=panel.transAxes)
    bar = figure.colorbar(
        ScalarMappable(Normalize(*limits), palette),
        ax=panels,
        shrink=min(1.8 / rows, 0.9),
        pad=0.01,
    )
    bar.set_label(label, color="w")
    bar.ax.tick_params(colors="w")
    return embed(figure)
