"""Figures, as images that a page can embed."""

import base64
import io
import warnings

import numpy as np
from matplotlib.figure import Figure

from nipype_rtstats.io.tables.numeric import Table

WIDTH = 10.0  # inches, at 100 pixels each


def embed(figure: Figure) -> str:
    """Return a figure as a data address."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in another script shows as boxes here, and in full in the tables beside.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def design(table: Table) -> str:
    """Draw the design, one regressor to a row, each scaled to its own range."""
    values = table.values.T
    n = len(values)
    figure = Figure((WIDTH, min(0.9 + 0.24 * n, 12)), layout="constrained")
    axes = figure.subplots()
    largest = np.abs(values).max(axis=1, keepdims=True)
    scaled = values / np.where(largest > 0, largest, 1.0)
    axes.imshow(scaled, aspect="auto", cmap="RdBu_r", vmin=-1.3, vmax=1.3, interpolation="nearest")
    shown = range(0, n, 1 + n // 50)
    axes.set_yticks(shown, [table.names[i][:40] for i in shown], parse_math=False)
    axes.set_xlabel("Analysed frame")
    return embed(figure)
