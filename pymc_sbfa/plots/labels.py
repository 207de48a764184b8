"""How the figures write labels and numbers: briefly, but never two labels alike."""

import re
from collections import Counter, defaultdict
from itertools import takewhile

import pandas as pd

from pymc_sbfa.posterior.report.rendering import printable

_HEAD, _TAIL = 11, 12  # the characters that a long label keeps at each end


def as_text(labels: pd.Index, among: pd.Index | None = None) -> list[str]:
    """Write labels on one line each, with dates as dates and long names cut in the middle.

    They differ from each other and from those `among`, so that a variable reads the same in every
    figure, whichever others it shows.
    """
    wanted = labels.astype(str).tolist()
    every = sorted({*wanted, *(() if among is None else among.astype(str))})
    lines = [" ".join(printable(text).split()) for text in every]
    short = _shorten(set(lines))
    written, seen = {}, Counter[str]()
    for label, line in zip(every, lines, strict=True):
        text = short[line]
        seen[text] += 1  # Labels may differ in nothing that can be seen.
        written[label] = text if seen[text] == 1 else f"{text} ({seen[text]})"
    return [written[label] for label in wanted]


def as_number(value: float, decimals: int = 2) -> str:
    """Write a loading or a correlation briefly, as journals do: .75, −.31, 1.02 or 120."""
    text = f"{value:z.{decimals}f}" if abs(value) < 10 else f"{value:.3g}"
    return re.sub(r"\b0\.", ".", text).replace("-", "−")


def as_effect(value: float, size: float = 0) -> str:
    """Like `as_number`, with two digits of the value, or of a larger `size`, however small.

    The effect of a year of age would otherwise read as zero.
    """
    exponent = f"{max(abs(value), size):.1e}".partition("e")[2]
    return as_number(value, max(2, 1 - int(exponent or 0)))


def _shorten(texts: set[str]) -> dict[str, str]:
    """Cut out the middles, and put back the words that tell apart texts with the same ends."""
    short, alike = {}, defaultdict(list)
    for text in texts:
        if len(text) <= _HEAD + 1 + _TAIL:
            short[text] = text
        else:
            alike[text[:_HEAD], text[-_TAIL:]].append(text)
    for (head, tail), group in alike.items():
        middles = [text[_HEAD:-_TAIL] for text in group]
        cores = _differences(middles) if len(group) > 1 else [""]
        cut = _shorten(set(cores))
        for text, core in zip(group, cores, strict=True):
            joined = "…".join(filter(None, [head, cut[core].strip(), tail]))
            short[text] = min(text, joined, key=len)
    return short


def _differences(texts: list[str]) -> list[str]:
    """Drop the words that all texts start with, and those that all end with."""
    for _ in range(2):
        same = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
        shared = "".join(letters[0] for letters in same)
        # Some scripts have no spaces, and are cut at any character.
        start = len(re.sub(r"(?<![^\W_])[^\W_]{1,12}$", "", shared))
        texts = [text[start:][::-1] for text in texts]
    return texts
