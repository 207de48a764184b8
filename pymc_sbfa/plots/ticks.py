"""Tick labels that stay plain text. This module imports Matplotlib, so import it on first use."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from matplotlib.ticker import Formatter


class PlainLabels(Formatter):
    """Gives each position its label, and its style to any tick that Matplotlib has made anew.

    A moved spine, for one, discards the ticks, and new ones would read ``$`` as mathematics.
    """

    def __init__(self, texts: Mapping[int, str], bold: Collection[int] = ()) -> None:
        self.texts, self.bold = texts, bold

    def __call__(self, x: Any, pos: int | None = None) -> str:
        return self.texts.get(x, "")

    def set_locs(self, locs: Sequence[Any]) -> None:
        """Matplotlib calls this whenever it is about to label the ticks."""
        super().set_locs(list(locs))
        own: Any = self.axis
        sharing = getattr(own.axes, f"get_shared_{own.axis_name}_axes")()
        for ax in sharing.get_siblings(own.axes):
            ticks = getattr(ax, f"{own.axis_name}axis").get_major_ticks(len(locs))
            for tick, position in zip(ticks, locs, strict=True):
                for label in (tick.label1, tick.label2):
                    label.set_parse_math(False)
                    label.set_usetex(False)
                    if self.bold:
                        label.set_fontweight("bold" if position in self.bold else "normal")
