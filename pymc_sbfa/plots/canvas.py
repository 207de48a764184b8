"""What the figures share: new axes, colours, and the user's labels as plain text."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from pymc_sbfa.posterior.report.rendering import MAX_VARIABLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:  # Matplotlib is imported when the first figure is drawn.
    Axes = Any

#: Keeps Matplotlib and TeX from reading a label's ``$``, ``_`` or ``%`` as markup.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


_OKABE_ITO = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"]
#: The size of numbers within a figure, relative to that of its labels.
NUMBER_SIZE = 0.8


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
    if n_labels > MAX_VARIABLES:
        n_labels = MAX_VARIABLES // 2  # Most go unlabelled at any size.
    return 0.8 + max(n_labels, 9) * 1.2 * font_inches()


def margin_for(texts: Sequence[str]) -> float:
    """Return about the inches that the longest label takes beside an axis."""
    return 0.3 + font_inches() * text_width(texts[:: 1 + len(texts) // 200])


def labels_that_fit(ax: Axes, axis: Literal["x", "y"]) -> int:
    """Return the number of lines of text that fit side by side along an axis."""
    inches = ax.get_window_extent().size["xy".index(axis)] / ax.figure.dpi
    return max(int(inches / font_inches(axis)), 1)


def label_ticks(ax: Axes, axis: Literal["x", "y"], texts: Sequence[str]) -> None:
    """Label the positions 0, 1, ..., skipping some if the axes have no room for all."""
    # The layout engine has yet to run, and will give a tall figure's axes more than they have now.
    capacity = 1.05 * labels_that_fit(ax, axis)
    step = 1 if len(texts) <= capacity else math.ceil(1.5 * len(texts) / capacity)
    shown = dict(list(enumerate(texts))[::step])
    # Long labels on the other axis may yet take a third of the width.
    if axis == "x" and len(shown) * (text_width(shown.values()) + 0.5) > 0.7 * capacity:
        ax.tick_params(axis="x", labelrotation=90)
    set_ticks(ax, axis, shown)


def set_ticks(
    ax: Axes, axis: Literal["x", "y"], texts: Mapping[int, str], bold: Collection[int] = ()
) -> None:
    """Label some positions with plain text."""
    from pymc_sbfa.plots.ticks import PlainLabels

    target = ax.xaxis if axis == "x" else ax.yaxis
    target.set_ticks(list(texts))
    target.set_ticks([], minor=True)
    target.set_major_formatter(PlainLabels(texts, bold))


def legend_above(ax: Axes) -> None:
    legend = ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, handlelength=1
    )
    for text in legend.get_texts():
        text.set(**PLAIN_TEXT)


def whole_ticks(ax: Axes, axis: Literal["x", "y"]) -> None:
    """Put ticks on whole numbers only, even if just one is in view."""
    low, high = sorted(ax.get_xlim() if axis == "x" else ax.get_ylim())
    # Asked for more ticks than there are whole numbers, the locator turns to fractions.
    fewest = 2 if math.floor(high) > math.ceil(low) else 1
    ax.locator_params(axis, steps=[1, 2, 5, 10], integer=True, min_n_ticks=fewest)
    ax.minorticks_off()


def say(ax: Axes, message: str) -> None:
    """Write why there is nothing to draw."""
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center")
    ax.grid(False)


def blank(ax: Axes | None, message: str) -> Axes:
    """Return axes that hold only a message."""
    ax = ax or new_axes()
    say(ax, message)
    ax.set(xticks=[], yticks=[])
    return ax


def text_width(texts: Iterable[str]) -> float:
    """Return the width of the widest text, in units of the size of the font."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=1)
    sizes = (text_to_path.get_text_width_height_descent(text, font, False) for text in texts)
    return max((size[0] for size in sizes), default=0.0)


def font_points(axis: str = "y") -> float:
    """Return the size of an axis's tick labels."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=setting(f"{axis}tick.labelsize")).get_size_in_points()


def font_inches(axis: str = "y") -> float:
    return font_points(axis) / 72
