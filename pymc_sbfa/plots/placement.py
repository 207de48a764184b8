"""Draw the parts of a path diagram, on axes whose unit is the size of the font.

The variables stand in a column. On its left are the factors, then their correlations, then the
covariates. On its right are the pairs, and then whatever else points at the variables.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pymc_sbfa.plots.canvas import (
    NUMBER_SIZE,
    PLAIN_TEXT,
    Axes,
    font_inches,
    font_points,
    new_axes,
    setting,
    text_width,
)
from pymc_sbfa.plots.labels import as_effect, as_number

BOX_HEIGHT = 1.5
ELLIPSE_HEIGHT = 3.0
HEAD = 1.0  # the room that an arrow's head takes
# Lengths are in units of the font's size.
_ROW = 2.0
_FAN = 11.0  # from a node to where its arrows turn level
_LANE = 2.8  # between arcs that pass the same rows
_NUMBER = 2.4  # the least width that a number takes
_SHOULDER = 1.15  # how far from an ellipse's middle line its arcs end


class Sheet:
    """Draw anywhere, and then `fit` the figure to the drawing, or the drawing to given axes."""

    def __init__(self, ax: Axes | None) -> None:
        self.is_new, self.ax = ax is None, ax or new_axes()
        self.points, self.ink = font_points(), setting("text.color")
        self.texts: list[Any] = []
        self.lines: list[Any] = []

    def write(self, text: str, x: float, y: float, scale: float = 1, **style: Any) -> None:
        style = PLAIN_TEXT | {"ha": "center", "va": "center_baseline"} | style
        self.texts.append(self.ax.text(x, y, text, size=scale * self.points, **style))

    def number(self, text: str, x: float, y: float, **style: Any) -> None:
        paper = {"facecolor": self.ax.figure.get_facecolor(), "linewidth": 0, "pad": 0.5}
        self.write(text, x, y, NUMBER_SIZE, bbox=paper, **style)

    def box(
        self, text: str, x: float, y: float, width: float, height: float = BOX_HEIGHT, ink: str = ""
    ) -> None:
        from matplotlib.patches import Rectangle

        corner, ink = (x - width / 2, y - height / 2), ink or self.ink
        self.ax.add_patch(Rectangle(corner, width, height, fill=False, color=ink, lw=0.7))
        self.write(text, x, y, color=ink, va="center" if "\n" in text else "center_baseline")

    def ellipse(self, text: str, x: float, y: float, width: float, ink: str) -> None:
        from matplotlib.patches import Ellipse

        self.ax.add_patch(Ellipse((x, y), width, ELLIPSE_HEIGHT, fill=False, color=ink, lw=1.5))
        self.write(text, x, y)

    def line(self, path: np.ndarray, dashed: bool, size: float, ink: str, **style: Any) -> None:
        """Draw a line that is as thick as a standardised `size` is large."""
        width = (0.03 + 0.2 * size) * self.points
        self.lines += self.ax.plot(*path.T, "--" if dashed else "-", color=ink, lw=width, **style)

    def head(self, tip: np.ndarray, side: int, ink: str) -> np.ndarray:
        """Draw a level head that comes from the left (-1) or the right (1); return its neck."""
        from matplotlib.patches import Polygon

        neck, barb = tip + np.array([0.7 * HEAD * side, 0]), np.array([0, 0.3 * HEAD])
        self.ax.add_patch(Polygon([tip, neck + barb, neck - barb], color=ink, lw=0))
        return neck

    def fit(self, note: str) -> Axes:
        """Put a note below the drawing, and scale the figure or else the lettering."""
        (left, top), (right, bottom) = self.ax.dataLim.get_points()
        if note:
            self.write(note, (left + right) / 2, bottom + 1, va="top")
        self.ax.set(
            xlim=(left - 2, right + 2), ylim=(bottom + 2.5 + 1.2 * note.count("\n"), top - 1)
        )
        self.ax.set_axis_off()
        inches = np.abs(self.ax.viewLim.size) * font_inches()
        if self.is_new:
            self.ax.figure.canvas.figure.set_size_inches(*(inches + 0.1))
            return self.ax
        scale = min(1, *(self.ax.get_window_extent().size / (inches * self.ax.figure.dpi)))
        for text in self.texts:
            text.set_fontsize(scale * text.get_fontsize())
        for line in self.lines:
            line.set_linewidth(scale * line.get_linewidth())
        return self.ax


class Node(NamedTuple):
    """Something with arrows, and for each target their `values` and `sizes`; 0 has no arrow."""

    text: str
    values: np.ndarray
    sizes: np.ndarray
    #: The colour of an ellipse. What is observed has none, and is a box.
    ink: str | None = None
    #: The targets with which it stands level, if not all that it points at.
    own: np.ndarray | None = None

    def toward(self, targets: np.ndarray) -> "Node":
        own = None if self.own is None else self.own[targets]
        return Node(self.text, self.values[targets], self.sizes[targets], self.ink, own)


class Arc(NamedTuple):
    first: int
    second: int
    value: float


@dataclass
class Diagram:
    """`causes` point at the factors and `correlations` join them; the rest touch the variables."""

    variables: list[str]
    factors: list[Node]
    correlations: list[Arc]
    pairs: list[Arc] = field(default_factory=list)
    others: list[Node] = field(default_factory=list)
    causes: list[Node] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Column(NamedTuple):
    """Shapes one above the other, with their middle line at `x`."""

    x: float
    heights: np.ndarray
    width: float
    are_round: bool = False

    def edge(self, side: int, offset: float = 0) -> float:
        """Return where the outline is, at some height above or below a shape's middle."""
        bulge = np.sqrt(1 - (2 * offset / ELLIPSE_HEIGHT) ** 2) if self.are_round else 1
        return self.x + side * bulge * self.width / 2


def draw(diagram: Diagram, ax: Axes | None) -> Axes:
    sheet, labels = Sheet(ax), diagram.variables
    boxes = _Column(0, _ROW * np.arange(len(labels)), text_width(labels) + 1)
    for label, y in zip(labels, boxes.heights, strict=True):
        sheet.box(label, 0, y, boxes.width)
    right = _arcs(sheet, diagram.pairs, boxes, 1)
    gap = 1.6 if diagram.correlations else 1.15
    factors = _fan(sheet, diagram.factors, boxes, -1, HEAD, gap * ELLIPSE_HEIGHT)
    _fan(sheet, diagram.others, boxes, 1, right, 1.15 * ELLIPSE_HEIGHT)
    left = _arcs(sheet, diagram.correlations, factors, -1)
    _fan(sheet, diagram.causes, factors, -1, left, ELLIPSE_HEIGHT)
    return sheet.fit("\n".join(diagram.notes))


def _fan(
    sheet: Sheet, nodes: Sequence[Node], targets: _Column, side: int, taken: float, gap: float
) -> _Column:
    """Draw nodes and their arrows on one side of a column, beyond the room that is `taken`."""
    has_arrow = np.reshape([node.sizes > 0 for node in nodes], (len(nodes), len(targets.heights)))
    turns, n_arrows = has_arrow.cumsum(axis=0), has_arrow.sum(axis=0)
    numbers = [
        [(as_number if node.ink else as_effect)(value) for value in node.values[node.sizes > 0]]
        for node in nodes
    ]
    # Each arrow ends in a level stretch, where its number stands in line with its target.
    step = max(
        _NUMBER, 0.3 + NUMBER_SIZE * text_width({text for texts in numbers for text in texts})
    )
    start = targets.edge(side) + side * taken
    bend = start + side * step * (n_arrows.max(initial=0) + 0.3)
    width, origin = 1.2 * text_width(node.text for node in nodes) + 2, bend + side * _FAN
    column = _Column(origin + side * width / 2, _heights(nodes, targets.heights, gap), width, True)
    for j, (node, centre) in enumerate(zip(nodes, column.heights, strict=True)):
        if node.ink:
            sheet.ellipse(node.text, column.x, centre, width, node.ink)
        else:
            sheet.box(node.text, column.x, centre, width)
        ink = node.ink or sheet.ink
        for i, number in zip(np.flatnonzero(has_arrow[j]), numbers[j], strict=True):
            offset = 1.2 * BOX_HEIGHT * ((turns[j, i] - 0.5) / n_arrows[i] - 0.5)
            y = targets.heights[i] + offset
            neck = sheet.head(np.array([targets.edge(side, offset), y]), side, ink)
            path = np.array([(origin, centre), (bend, y), neck])
            sheet.line(path, node.values[i] < 0, node.sizes[i], ink)
            sheet.number(number, start + side * step * (turns[j, i] - 0.5), y)
    return column


def _heights(nodes: Sequence[Node], targets: np.ndarray, gap: float) -> np.ndarray:
    """Put each node level with its targets, and clear of the other nodes."""
    centres = np.zeros(len(nodes))
    for j, node in enumerate(nodes):
        weights = node.sizes if node.own is None or not node.own.any() else node.sizes * node.own
        centres[j] = np.average(targets, weights=weights + 1e-9) if len(targets) else 0
    order, gaps = np.argsort(centres, kind="stable"), gap * np.arange(len(nodes))
    centres[order] = np.maximum.accumulate(centres[order] - gaps) + gaps
    return centres


def _arcs(sheet: Sheet, arcs: Sequence[Arc], column: _Column, side: int) -> float:
    """Join shapes by curves with a flat side and two heads, and return the room that they take."""
    levels, ranks = np.sort(column.heights), np.argsort(np.argsort(column.heights))
    spans = np.sort(ranks[np.array([arc[:2] for arc in arcs], int).reshape(-1, 2)], axis=1)
    shoulder, lanes = _SHOULDER * column.are_round, _lanes(spans)
    tip, angles = column.edge(side, shoulder), np.linspace(0, np.pi / 2, 20)
    for arc, (first, last), lane in zip(arcs, spans, lanes, strict=True):
        top, bottom = levels[first] + shoulder, levels[last] - shoulder
        neck, _ = (sheet.head(np.array([tip, y]), side, sheet.ink)[0] for y in (top, bottom))
        x, radius = column.edge(side) + side * _LANE * lane, min((bottom - top) / 2, _ROW)
        across = np.append(neck, x - side * radius * (1 - np.sin(angles)))
        inward = np.append(0, radius * (1 - np.cos(angles)))
        path = np.vstack([np.c_[across, top + inward], np.c_[across, bottom - inward][::-1]])
        sheet.line(path, arc.value < 0, 0.6 * abs(arc.value), sheet.ink, zorder=2.5)
        # Between two shapes, no arrow and no other arc crosses the number.
        y = levels[(first + last) // 2 :][:2].mean()
        sheet.number(as_number(arc.value), x, y, style="italic")
    return max(_LANE * lanes.max(initial=0) + _NUMBER / 2, HEAD)


def _lanes(spans: np.ndarray) -> np.ndarray:
    """Number the arcs from 1 outwards, so that each clears the shorter ones on its rows."""
    lanes = np.zeros(len(spans), int)
    for arc in np.argsort(spans[:, 1] - spans[:, 0], kind="stable"):
        overlaps = (spans[:, 0] < spans[arc, 1]) & (spans[:, 1] > spans[arc, 0])
        lanes[arc] = lanes[overlaps].max() + 1
    return lanes
