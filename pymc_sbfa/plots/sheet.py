"""The shapes of a path diagram, on axes whose unit is the size of the font."""

from typing import Any

import numpy as np

from pymc_sbfa.plots.canvas import (
    NUMBER_SIZE,
    PLAIN_TEXT,
    Axes,
    font_inches,
    font_points,
    new_axes,
    setting,
)

BOX_HEIGHT = 1.5
ELLIPSE_HEIGHT = 3.0
HEAD = 1.0  # the room that an arrow's head takes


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

    def box(self, text: str, x: float, y: float, width: float) -> None:
        from matplotlib.patches import Rectangle

        corner = x - width / 2, y - BOX_HEIGHT / 2
        self.ax.add_patch(Rectangle(corner, width, BOX_HEIGHT, fill=False, color=self.ink, lw=0.7))
        self.write(text, x, y)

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
