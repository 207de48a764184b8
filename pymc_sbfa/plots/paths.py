"""A path diagram: factors as ellipses, variables as boxes, and pairs as arcs between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.docstrings import shared_parameters
from pymc_sbfa.plots.canvas import (
    PLAIN_TEXT,
    POINTS_PER_INCH,
    as_number,
    as_text,
    blank,
    colour,
    font_points,
    new_axes,
    setting,
    text_width,
)
from pymc_sbfa.plots.factors import choose_factors, strongest
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.matched.matching import PROBABLE, SUBSTANTIAL
from pymc_sbfa.posterior.matched.pairs import pair_table
from pymc_sbfa.posterior.pivots.selection import Pivots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_VARIABLES = 64
_ARROWS_OF_MANY = 48  # With more variables than fit, the other rows go to the pairs.
# Lengths are in units of the font's size.
_ROW = 2.0
_BOX_HEIGHT = 1.5
_ELLIPSE_HEIGHT = 3.0
_FAN = 11.0  # from a factor to where its arrows turn level
_HEAD = 1.0
_LANE = 2.8  # between arcs that pass the same rows
_NUMBER = 2.4  # the width that a number takes


@shared_parameters
def path_diagram(
    idata: InferenceData,
    *,
    name: str | None = None,
    factors: Pivots | None = None,
    min_loading: float = SUBSTANTIAL,
    ax: Axes | None = None,
) -> Axes:
    """Draw the matched factors with an arrow for each loading, and an arc for each probable pair.

    An arrow is as thick as its loading is large, and dashed if that is negative. An arc carries the
    pair's residual correlation. Of more than 64 variables, each factor shows its strongest.

    Parameters
    ----------
    {idata}
    {name}
    factors : name or sequence of names, optional
        Show only these factors, and their variables.
    min_loading : float
        Leave out the arrows of smaller standardised loadings. Probable zeros never have one.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not 0 <= min_loading <= 1:
        raise ValueError(f"min_loading must be from 0 to 1, not {min_loading}.")
    result = read_result(idata, name)
    matching, chosen = choose_factors(result, factors)
    pairs = pair_table(result).query(f"presence > {PROBABLE}")["correlation"]
    if not len(chosen) and pairs.empty:
        return blank(ax, "No factors")
    members = np.column_stack(
        [result.labels.get_indexer(pairs.index.get_level_values(level)) for level in (0, 1)]
    )
    sizes = (np.abs(matching.standardized) * (matching.inclusion >= PROBABLE))[:, chosen]
    sizes[sizes < min_loading] = 0
    shown = _choose_variables(sizes, members, everything=factors is None)
    variables = matching.grouping()[shown[matching.grouping()]]
    sizes, means = sizes[variables], matching.mean[variables][:, chosen]
    row_of = np.full(len(shown), -1)
    row_of[variables] = np.arange(len(variables))
    linked = shown[members].all(axis=1)

    labels, names = as_text(result.labels[variables]), as_text(matching.names[chosen])
    # As in a bifactor diagram, a factor on most of the variables faces the others.
    on_right = ((sizes > 0).sum(axis=0) > len(variables) / 2) & (np.arange(len(chosen)) == 0)
    on_right &= len(chosen) > 1
    box, ellipse = text_width(labels) + 1, 1.2 * text_width(names) + 2
    spans = np.sort(row_of[members[linked]], axis=1)
    depths = _LANE * _lanes(spans)
    arcs = depths.max(initial=0) + _NUMBER / 2
    # Each arrow ends in a level stretch, where its number stands in line with its variable.
    arrivals = ((sizes > 0) & ~on_right).cumsum(axis=1)
    n_arrivals = arrivals.max(axis=1, initial=0)
    left = box / 2 + _HEAD + _NUMBER * (n_arrivals.max(initial=0) + 0.3)
    right = box / 2 + arcs + 1.3 * _NUMBER
    centres = _factor_centres(sizes, on_right, matching.homes[variables, None] == chosen)
    bottom = max(_ROW * (len(variables) - 1), centres.max(initial=0))
    edge = right + _FAN + ellipse if on_right.any() else box / 2 + arcs
    sheet = _open_sheet(ax, (-left - _FAN - ellipse - 1, edge + 1), (bottom + 2 * _ROW, -_ROW))

    for row, label in enumerate(labels):
        sheet.box(label, _ROW * row, box)
    for span, depth, value in zip(spans, depths, pairs[linked], strict=True):
        sheet.arc(box / 2, _ROW * span, depth, value)
    for j, (label, centre) in enumerate(zip(names, centres, strict=True)):
        side, bend = (1, right) if on_right[j] else (-1, left)
        sheet.ellipse(label, (side * (bend + _FAN + ellipse / 2), centre), ellipse, colour(j))
        for row in np.flatnonzero(sizes[:, j]).tolist():
            turn, of = (1, 1) if on_right[j] else (arrivals[row, j], n_arrivals[row])
            y = _ROW * row + 1.2 * _BOX_HEIGHT * ((turn - 0.5) / of - 0.5)
            path = np.array([[bend + _FAN, centre], [bend, y], [box / 2, y]]) * [side, 1]
            sheet.arrow(path, means[row, j] < 0, sizes[row, j], colour(j))
            x = bend - 0.7 * _NUMBER if side > 0 else box / 2 + _HEAD + (turn - 0.5) * _NUMBER
            sheet.number(means[row, j], (side * x, y))
    if not shown.all():
        sheet.write(f"{len(variables)} of {len(shown):,} variables", (0, bottom + 1.2 * _ROW))
    return sheet.ax


def _choose_variables(sizes: np.ndarray, pairs: np.ndarray, everything: bool) -> np.ndarray:
    """Mark the variables that get a box."""
    shown = (sizes.sum(axis=1) > 0) | everything
    if shown.sum() <= _MAX_VARIABLES:
        return shown
    shown = strongest(sizes, _ARROWS_OF_MANY).sum(axis=1) > 0
    if everything:
        shown[pairs[: (_MAX_VARIABLES - _ARROWS_OF_MANY) // 2]] = True
    return shown


def _factor_centres(sizes: np.ndarray, on_right: np.ndarray, at_home: np.ndarray) -> np.ndarray:
    """Put each factor level with the variables that are listed under it, and clear of the rest."""
    weights = np.where(at_home.any(axis=0) & ~on_right, at_home * sizes, sizes) + 1e-9
    centres = _ROW * np.arange(len(sizes)) @ weights / np.maximum(weights.sum(axis=0), 1e-9)
    left = np.flatnonzero(~on_right)[np.argsort(centres[~on_right], kind="stable")]
    gaps = 1.15 * _ELLIPSE_HEIGHT * np.arange(len(left))
    centres[left] = np.maximum.accumulate(centres[left] - gaps) + gaps
    return centres


def _lanes(spans: np.ndarray) -> np.ndarray:
    """Number the arcs from 1 outwards, so that each clears the shorter ones on its rows."""
    lanes = np.zeros(len(spans), int)
    for arc in np.argsort(spans[:, 1] - spans[:, 0], kind="stable"):
        overlaps = (spans[:, 0] < spans[arc, 1]) & (spans[:, 1] > spans[arc, 0])
        lanes[arc] = lanes[overlaps].max() + 1
    return lanes


def _open_sheet(ax: Axes | None, xlim: tuple[float, float], ylim: tuple[float, float]) -> _Sheet:
    """Open a figure that fits the diagram, or shrink the lettering to fit the user's axes."""
    points = font_points("y")
    size = np.array([np.ptp(xlim), np.ptp(ylim)])
    if ax is None:
        width, height = size * points / POINTS_PER_INCH + 0.1
        ax = new_axes(width=width, height=height)
    else:
        points = min(
            points,
            *(np.array(ax.get_window_extent().size) / ax.figure.dpi * POINTS_PER_INCH / size),
        )
    ax.set(xlim=xlim, ylim=ylim)
    ax.set_axis_off()
    return _Sheet(ax, points)


@dataclass
class _Sheet:
    """Axes whose unit is the size of the font."""

    ax: Axes
    points: float

    def write(self, text: str, place: tuple[float, float], scale: float = 1, **style: Any) -> None:
        size = scale * self.points
        self.ax.text(
            place[0],
            place[1],
            text,
            ha="center",
            va="center_baseline",
            size=size,
            **PLAIN_TEXT,
            **style,
        )

    def box(self, text: str, y: float, width: float) -> None:
        from matplotlib.patches import Rectangle

        corner, ink = (-width / 2, y - _BOX_HEIGHT / 2), setting("text.color")
        self.ax.add_patch(Rectangle(corner, width, _BOX_HEIGHT, fill=False, color=ink, lw=0.7))
        self.write(text, (0, y))

    def ellipse(self, text: str, centre: tuple[float, float], width: float, ink: str) -> None:
        from matplotlib.patches import Ellipse

        self.ax.add_patch(Ellipse(centre, width, _ELLIPSE_HEIGHT, fill=False, color=ink, lw=1.5))
        self.write(text, centre)

    def arrow(self, path: np.ndarray, dashed: bool, size: float, ink: str) -> None:
        """Draw a line through `path`, whose last stretch is level, with a head at its end."""
        from matplotlib.patches import Polygon

        tip = path[-1]
        neck = tip + np.array([0.7 * _HEAD * np.sign(path[-2, 0] - tip[0]), 0])
        width = (0.03 + 0.2 * size) * self.points
        self.ax.plot(*np.vstack([path[:-1], neck]).T, "--" if dashed else "-", color=ink, lw=width)
        barb = np.array([0, 0.3 * _HEAD])
        self.ax.add_patch(Polygon([tip, neck + barb, neck - barb], color=ink, lw=0))

    def arc(self, x: float, ends: np.ndarray, depth: float, value: float) -> None:
        """Join two rows by a curve with a flat side, and write on that side between two rows."""
        angles, half = np.linspace(-np.pi / 2, np.pi / 2, 101), np.ptp(ends) / 2
        across, down = x + depth * np.cos(angles) ** 0.5, ends.mean() + half * np.sin(angles)
        style = {"color": setting("text.color"), "lw": 0.1 * self.points, "zorder": 2.5}
        self.ax.plot(across, down, "--" if value < 0 else "-", **style)
        y = _ROW * (ends.mean() // _ROW + 0.5)
        self.number(value, (np.interp(y, down, across), y), style="italic")

    def number(self, value: float, place: tuple[float, float], **style: Any) -> None:
        paper = {"facecolor": self.ax.figure.get_facecolor(), "linewidth": 0, "pad": 0.5}
        self.write(as_number(value), place, 0.85, bbox=paper, **style)
