"""Paint a labelled table: variables by factors, or variables by variables."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_sbfa.plots.canvas import (
    MAX_VARIABLES,
    NUMBER_SIZE,
    Axes,
    font_inches,
    font_points,
    label_ticks,
    margin_for,
    new_axes,
    room_for,
    say,
    text_width,
)
from pymc_sbfa.plots.labels import as_number, as_text
from pymc_sbfa.posterior.report.rendering import MAX_LISTED


def by_factor(
    table: pd.DataFrame, label: str | None, numbers: bool | None, ax: Axes | None, **colours: Any
) -> Axes:
    """Paint variables by factors. If the columns are named ``pivot``, a dot marks each pivot."""
    m, r = table.shape
    has_pivots, table = table.columns.name == "pivot", _with_texts(table)
    numbered = (m <= MAX_VARIABLES and r <= MAX_LISTED) if numbers is None else numbers
    # A pivot's dot needs room beside its number.
    width = r * _cell_inches()[0] * (1.8 if has_pivots else 1.3) if numbered else min(0.35 * r, 7)
    ax = ax or _axes_around(table, max(width, 1.2), room_for(m), bool(label))
    if r == 0:
        say(ax, "No factors")
        ax.set_ylim(m - 0.5, -0.5)
    else:
        # Rows thinner than a pixel must be smoothed, or some vanish. Widening the columns first
        # keeps that from smearing each factor into its neighbours.
        values = table.to_numpy().repeat(1 if m <= MAX_VARIABLES else 1 + 400 // r, axis=1)
        extent = (-0.5, r - 0.5, m - 0.5, -0.5)
        _paint(ax, values, label, aspect="auto", extent=extent, **colours)
        ax.set_xlabel("factor, by its pivot" if has_pivots else "factor")
    _label(ax, table, numbers)
    if has_pivots and r:
        rows = table.index.get_indexer(table.columns)
        ax.scatter(np.arange(r), rows, 22, "white", ec="black", lw=0.8, clip_on=False, zorder=3)
        if ax.texts:
            _move_aside(ax)
    return ax


def by_variable(
    matrix: pd.DataFrame, label: str, numbers: bool | None, ax: Axes | None, **limits: float
) -> Axes:
    """Paint variables by variables."""
    m, matrix = len(matrix), _with_texts(matrix)
    numbered = m <= MAX_LISTED if numbers is None else numbers
    side = max(room_for(m), numbered * m * 1.2 * _cell_inches()[0])
    ax = ax or _axes_around(matrix, side, side)
    _paint(ax, matrix.to_numpy(), label, cmap="RdBu_r", aspect="equal", **limits)
    _label(ax, matrix, numbers)
    return ax


def with_intervals(
    table: pd.DataFrame, ends: np.ndarray, label: str, numbers: bool | None, ax: Axes | None
) -> Axes:
    """Paint correlations whose labels are text already, and write their intervals too."""
    n = len(table)
    numbered = n <= MAX_LISTED if numbers is None else numbers
    width, height = n * _cell_inches(intervals=True) * [1.25, 2] if numbered else [room_for(n)] * 2
    ax = ax or _axes_around(table, max(width, 1.5), max(height, 2.3))
    _paint(ax, table.to_numpy(), label, cmap="RdBu_r", aspect="auto", vmin=-1, vmax=1)
    ax.spines[["top", "right"]].set_visible(False)
    _label(ax, table, numbers, ends)
    return ax


def symmetric(table: pd.DataFrame) -> dict[str, float]:
    """Return limits for the colours that have zero in the middle."""
    # Or rounding errors would look like structure.
    limit = float(np.nanmax(np.abs(table.to_numpy()), initial=0.1))
    return {"vmin": -limit, "vmax": limit}


def _with_texts(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(as_text(table.index)).set_axis(
        as_text(table.columns, table.index), axis=1
    )


def _cell_inches(intervals: bool = False) -> np.ndarray:
    """Return the least width and height of a cell that holds a number, and perhaps its interval."""
    lines = ["−.00", "[−.00, −.00]"][: 1 + intervals]
    return NUMBER_SIZE * font_inches() * np.array([text_width(lines) + 0.45, 1.2 * len(lines)])


def _axes_around(table: pd.DataFrame, width: float, height: float, has_bar: bool = True) -> Axes:
    """Open a figure with so many inches for the cells, and room for the labels and a colour bar."""
    width += margin_for(list(table.index)) + 0.4 + 1.2 * has_bar
    return new_axes(width=width, height=height + margin_for(list(table.columns)) + 0.5)


def _paint(ax: Axes, values: np.ndarray, label: str | None, **options: Any) -> None:
    image = ax.imshow(
        np.ma.masked_invalid(values), origin="upper", interpolation="antialiased", **options
    )
    ax.grid(False)
    if label:
        shrink = min(1, 4 * ax.figure.dpi / ax.get_window_extent().height)
        ax.figure.colorbar(image, ax=ax, label=label, shrink=shrink)


def _label(
    ax: Axes, table: pd.DataFrame, numbers: bool | None, ends: np.ndarray | None = None
) -> None:
    """Label the rows and the columns, and write the numbers if that is wanted or they fit."""
    label_ticks(ax, "y", list(table.index))
    label_ticks(ax, "x", list(table.columns))
    if table.empty or numbers is False:
        return
    if numbers is None:
        figure = ax.figure.canvas.figure  # the whole one, if the axes are in a subfigure
        if engine := figure.get_layout_engine():
            engine.execute(figure)  # Only then is the size of a cell known.
        cell = ax.get_window_extent().size / table.shape[::-1] / ax.figure.dpi
        if (cell < _cell_inches(intervals=ends is not None)).any():
            return
    values = table.to_numpy()
    is_dark = ax.images[-1].to_rgba(values)[..., :3] @ [0.299, 0.587, 0.114] < 0.5  # by their luma
    size, va = NUMBER_SIZE * font_points(), "center_baseline" if ends is None else "center"
    for row, column in np.argwhere(np.isfinite(values)):
        ink = "white" if is_dark[row, column] else "black"
        text = as_number(values[row, column])
        if ends is not None:
            text += f"\n[{', '.join(map(as_number, ends[row, column]))}]"
        ax.text(column, row, text, color=ink, size=size, ha="center", va=va, in_layout=False)


def _move_aside(ax: Axes) -> None:
    """Draw the dots to the left of the numbers in their cells."""
    from matplotlib.transforms import offset_copy

    shift = -1.5 * font_points()
    moved = offset_copy(ax.transData, ax.figure, x=shift, units="points")  # type: ignore[arg-type]
    ax.collections[-1].set_offset_transform(moved)
