"""Read numbers and labels back from figures."""

import itertools

import numpy as np
from matplotlib.text import Text


def tick_labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def all_texts(figure):
    figure.draw_without_rendering()
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def overlap(texts):
    boxes = [text.get_window_extent() for text in texts]
    return any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


def image(ax):
    return ax.images[0].get_array().filled(np.nan)


def bars(ax):
    return ax.containers[0].datavalues


def forest(ax):
    """Return (mean, lower, upper) by heading and label."""
    labels, found = tick_labels(ax.yaxis), {}
    dots = [line for line in ax.lines if line.get_marker() == "o"]
    for line, intervals in zip(dots, ax.collections, strict=True):
        heading = labels[line.get_ydata()[0] - 1]
        for (mean, row), ends in zip(line.get_xydata(), intervals.get_segments(), strict=True):
            assert (ends[:, 1] == row).all()
            found[heading, labels[int(row)]] = mean, *ends[:, 0]
    return found
