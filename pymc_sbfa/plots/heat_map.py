"""Paint a labelled table: variables by factors, or variables by variables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_sbfa.plots.canvas import (
    MAX_LABELS,
    POINTS_PER_INCH,
    font_points,
    label_ticks,
    margin_for,
    new_axes,
    room_for,
    say,
)
from pymc_sbfa.plots.spelling import as_number, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOUR_BAR_INCHES = 1.2
_PIVOT_DOT: dict[str, Any] = {"s": 22, "facecolor": "white", "edgecolor": "black", "linewidth": 0.8}
_SMALLEST_LIMIT = 0.1  # Keeps a matrix of rounding errors from looking like structure.
# A new figure makes room for numbers in up to this many columns, which fill the width of a page.
_MAX_NUMBERED = 14
_NUMBER_SIZE = 0.8  # relative to the tick labels
_NUMBER_CELL = np.array([2.3, 0.95])  # the least width and height, in sizes of the tick labels
_INTERVAL_CELL = np.array([2.4, 1.4])  # what an interval needs, in widths of such a cell


def by_factor(
    table: pd.DataFrame, label: str | None, numbers: bool | None, ax: Axes | None, **colours: Any
) -> Axes:
    """Paint variables by factors. If the columns are named ``pivot``, a dot marks each pivot."""
    m, r = table.shape
    has_pivots, table = table.columns.name == "pivot", _spell(table)
    numbered = (m <= MAX_LABELS and r <= _MAX_NUMBERED) if numbers is None else numbers
    # A pivot's dot needs room beside its number.
    columns = r * _cell_inches() * (1.5 if has_pivots else 1.1) if numbered else min(0.35 * r, 7)
    ax = ax or new_axes(
        width=margin_for(list(table.index))
        + max(columns, 1.2)
        + 0.4
        + _COLOUR_BAR_INCHES * bool(label),
        height=margin_for(list(table.columns)) + room_for(m) + 0.5,
    )
    if r == 0:
        say(ax, "No factors")
        ax.set_ylim(m - 0.5, -0.5)
    else:
        # Rows thinner than a pixel must be smoothed, or some vanish. Widening the columns first
        # keeps that from smearing each factor into its neighbours.
        values = table.to_numpy().repeat(1 if m <= MAX_LABELS else 1 + 400 // r, axis=1)
        extent = (-0.5, r - 0.5, m - 0.5, -0.5)
        _paint(ax, values, label, aspect="auto", extent=extent, **colours)
        ax.set_xlabel("factor, by its pivot" if has_pivots else "factor")
    _label(ax, table, numbers)
    if has_pivots and r:
        rows = table.index.get_indexer(table.columns)
        ax.scatter(np.arange(r), rows, clip_on=False, zorder=3, **_PIVOT_DOT)
        if ax.texts:
            _move_aside(ax)
    return ax


def by_variable(
    matrix: pd.DataFrame, label: str, numbers: bool | None, ax: Axes | None, **limits: float
) -> Axes:
    """Paint variables by variables."""
    m, matrix = len(matrix), _spell(matrix)
    numbered = m <= _MAX_NUMBERED if numbers is None else numbers
    side = margin_for(list(matrix.index)) + max(room_for(m), numbered * m * _cell_inches()) + 0.5
    ax = ax or new_axes(width=side + _COLOUR_BAR_INCHES, height=side)
    _paint(ax, matrix.to_numpy(), label, cmap="RdBu_r", aspect="equal", **limits)
    _label(ax, matrix, numbers)
    return ax


def with_intervals(
    table: pd.DataFrame, ends: np.ndarray, label: str, numbers: bool | None, ax: Axes | None
) -> Axes:
    """Paint correlations whose labels are spelled already, and write their intervals too."""
    n = len(table)
    numbered = n <= _MAX_NUMBERED if numbers is None else numbers
    width, height = n * _cell_inches() * _INTERVAL_CELL if numbered else (room_for(n),) * 2
    ax = ax or new_axes(
        width=margin_for(list(table.index)) + max(width, 1.5) + 0.4 + _COLOUR_BAR_INCHES,
        height=margin_for(list(table.columns)) + max(height, 2.5) + 0.3,
    )
    _paint(ax, table.to_numpy(), label, cmap="RdBu_r", aspect="auto", vmin=-1, vmax=1)
    ax.spines[["top", "right"]].set_visible(False)
    _label(ax, table, numbers, ends)
    return ax


def symmetric(table: pd.DataFrame) -> dict[str, float]:
    """Return limits for the colours that have zero in the middle."""
    limit = float(np.nanmax(np.abs(table.to_numpy()), initial=_SMALLEST_LIMIT))
    return {"vmin": -limit, "vmax": limit}


def _spell(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(as_text(table.index)).set_axis(
        as_text(table.columns, table.index), axis=1
    )


def _cell_inches() -> float:
    return 1.2 * _NUMBER_CELL[0] * font_points("y") / POINTS_PER_INCH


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
    points = font_points("y")
    if numbers is None:
        figure = ax.figure.canvas.figure  # the whole one, if the axes are in a subfigure
        if engine := figure.get_layout_engine():
            engine.execute(figure)  # Only then is the size of a cell known.
        cell = ax.get_window_extent().size / table.shape[::-1] / ax.figure.dpi * POINTS_PER_INCH
        least = _NUMBER_CELL if ends is None else _NUMBER_CELL * [2.3, 2.2]
        if (cell < least * points).any():
            return
    values = table.to_numpy()
    is_dark = ax.images[-1].to_rgba(values)[..., :3] @ [0.299, 0.587, 0.114] < 0.5  # by their luma
    style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": _NUMBER_SIZE * points}
    for row, column in np.argwhere(np.isfinite(values)):
        ink = "white" if is_dark[row, column] else "black"
        text = as_number(values[row, column])
        if ends is not None:
            text += f"\n[{', '.join(map(as_number, ends[row, column]))}]"
            style["va"] = "center"
        ax.text(column, row, text, color=ink, in_layout=False, **style)


def _move_aside(ax: Axes) -> None:
    """Draw the dots to the left of the numbers in their cells."""
    from matplotlib.transforms import offset_copy

    shift = -1.5 * font_points("y")
    moved = offset_copy(ax.transData, ax.figure, x=shift, units="points")  # type: ignore[arg-type]
    ax.collections[-1].set_offset_transform(moved)
