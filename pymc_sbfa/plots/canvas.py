"""What the figures share: new axes, colours, and the user's labels as plain text."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Keeps Matplotlib and TeX from reading a label's ``$``, ``_`` or ``%`` as markup.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

#: A new figure grows with the number of variables until it has room for this many labels.
MAX_LABELS = 70

_OKABE_ITO = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"]
_MAX_CHARACTERS = 24
_LINE_SPACING = 1.05
_POINTS_PER_INCH = 72


def new_axes(n_panels: int = 1, *, width: float = 0, height: float = 0) -> Any:
    """Open a figure of the user's default size, unless `width` or `height` (inches) is given."""
    import matplotlib.pyplot as plt

    default_width, default_height = setting("figure.figsize")
    size = (width or default_width, height or default_height)
    return plt.subplots(n_panels, sharex=True, figsize=size, layout="compressed")[1]


def setting(key: str) -> Any:
    """Return one of the user's current rcParams."""
    import matplotlib as mpl

    return mpl.rcParams[key]  # type: ignore[index]


def colour(index: int) -> str:
    """Return a colour of the user's style, or one for colour-blind readers if they chose none."""
    import matplotlib as mpl

    if setting("axes.prop_cycle") == mpl.rcParamsDefault["axes.prop_cycle"]:
        return _OKABE_ITO[index % len(_OKABE_ITO)]
    return f"C{index}"


def room_for(n_labels: int) -> float:
    """Return the inches that an axis needs to carry so many labels."""
    if n_labels > MAX_LABELS:
        n_labels = MAX_LABELS // 2  # Most go unlabelled at any size.
    return 0.8 + max(n_labels, 9) * 1.2 * _label_height("y")


def margin_for(labels: pd.Index) -> float:
    """Return about the inches that the longest label takes beside an axis."""
    return 0.3 + 0.55 * _label_height("y") * max(map(len, as_text(labels)), default=0)


def label_ticks(ax: Axes, axis: Literal["x", "y"], labels: pd.Index) -> None:
    """Label the positions 0, 1, ..., skipping some if the axes have no room for all."""
    inches = ax.get_window_extent().size["xy".index(axis)] / ax.figure.dpi
    # The layout engine has yet to run, and will give a tall figure's axes more than they have now.
    capacity = 1.1 * inches / (_LINE_SPACING * _label_height(axis))
    step = 1 if len(labels) <= capacity else math.ceil(1.5 * len(labels) / capacity)
    texts = as_text(labels[::step])
    style = dict(PLAIN_TEXT)
    if axis == "x" and len(texts) * max(map(len, texts), default=0) > 1.2 * capacity:
        style["rotation"] = 90
    target = ax.xaxis if axis == "x" else ax.yaxis
    target.set_ticks(range(0, len(labels), step), texts, **style)
    target.set_ticks([], minor=True)


def as_text(labels: pd.Index) -> list[str]:
    """Spell labels on one line each, with dates as dates and long names cut in the middle."""
    texts = [" ".join(text.split()) for text in labels.astype(str)]
    half = _MAX_CHARACTERS // 2
    return [t if len(t) <= _MAX_CHARACTERS else f"{t[: half - 1]}…{t[-half:]}" for t in texts]


def say(ax: Axes, message: str) -> None:
    """Write why there is nothing to draw."""
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center")
    ax.grid(False)


def _label_height(axis: str) -> float:
    from matplotlib.font_manager import FontProperties

    points = FontProperties(size=setting(f"{axis}tick.labelsize")).get_size_in_points()
    return points / _POINTS_PER_INCH
