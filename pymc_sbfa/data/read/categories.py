"""Ordered categories with text labels, and signs that their ranks are not what was meant."""

import json
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.labels import as_text

#: For each column of text categories, its labels from rank 0 up.
Categories = Mapping[Hashable, tuple[str, ...]]

REAL = (Real, Decimal, np.bool_)
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_NO_ANSWER = re.compile(
    r"\b(refus\w*|declined? to|(dont|do not|does not|doesnt) (know|remember|recall|apply)"
    r"|(dont|do not) (want|wish) to|prefer\w* not|rather not (say|answer)"
    r"|(cant|cannot|unable to|hard to) (say|choose|tell|answer|judge|rate|decide)"
    r"|no (answer|response|reply|data|comment)"
    r"|not (applicable|answered|asked|ascertained|available|stated|given|reported|recorded"
    r"|provided|specified|administered|reached|in universe)|inapplicable|inap|unanswered|unknown"
    r"|non ?response|missing|skip(ped)?|omitted|invalid|dk|dkna|iap|niu|n/a|nan"
    r"|keine angabe|weiss nicht|verweigert|ne sait pas|sans réponse|nsp|no sabe|no contesta|ns/nc"
    r"|não sabe|non so|non risponde|weet niet|geen antwoord)\b"
    r"|^[-\d. ]*(na|n\.a\.|nr|ref|null|blank|other)$|^[-.? ]*$"
)
# These are an answer in the middle of a scale, and none at its end.
_UNDECIDED = re.compile(r"\b(not sure|unsure|undecided|no opinion|declined)\b")
_SCALES = (
    ("strongly disagree", "disagree", "neutral", "agree", "strongly agree"),
    ("strongly disagree", "somewhat disagree", "somewhat agree", "strongly agree"),
    ("very dissatisfied", "dissatisfied", "neutral", "satisfied", "very satisfied"),
    ("never", "rarely", "sometimes", "often", "always"),
    ("never", "seldom", "sometimes", "usually", "always"),
    ("very low", "low", "medium", "high", "very high"),
    ("poor", "fair", "good", "very good", "excellent"),
    ("none", "mild", "moderate", "severe"),
)
_LONGEST_SCALE = 11  # From 0 to 10.


def category_label(level: object) -> str:
    """Spell a category as a result stores it. Files differ in whether they hold 2 or 2.0."""
    if isinstance(level, float | np.floating) and level.is_integer():
        level = int(level)
    return as_text(level)


def text_levels(column: pd.Series) -> tuple[str, ...]:
    """Return the labels of a column that is read by rank, and nothing for any other."""
    dtype = column.dtype
    if not isinstance(dtype, pd.CategoricalDtype) or not dtype.ordered:
        return ()
    if all(isinstance(level, REAL) for level in dtype.categories):
        return ()
    return tuple(map(category_label, dtype.categories))


def pack(content: object) -> NDArray[np.uint8]:
    """Encode lists and text as the bytes of their JSON, since a PyMC model holds only numbers."""
    return np.frombuffer(json.dumps(content).encode(), dtype=np.uint8).copy()


def unpack(packed: ArrayLike) -> Any:
    """Undo `pack`."""
    return json.loads(np.asarray(packed).astype(np.uint8).tobytes())


def pack_categories(categories: Categories, columns: pd.Index) -> NDArray[np.uint8]:
    """Encode `Table.categories` for the constant ``<name>_categories``.

    That is a list of scales, each with its labels and the positions of the columns that use it.
    """
    scales: dict[tuple[str, ...], list[int]] = {}
    for position, column in enumerate(columns):
        if column in categories:
            scales.setdefault(categories[column], []).append(position)
    return pack(list(scales.items()))


def unpack_categories(packed: ArrayLike | None, columns: pd.Index) -> Categories:
    """Undo `pack_categories`, given the result's variables. None stands for no categories."""
    if packed is None:
        return {}
    return {columns[j]: tuple(levels) for levels, positions in unpack(packed) for j in positions}


def no_answer_labels(levels: Sequence[str]) -> list[str]:
    """Return the labels that stand for a refusal, for ignorance, or for a question not asked."""
    plain = [re.sub("['’`´]", "", level).casefold().replace("_", " ").strip() for level in levels]
    kept = [word for word in plain if not _NO_ANSWER.search(word)]
    for end in 0, -1:
        while kept and _UNDECIDED.search(kept[end]):
            del kept[end]
    return [level for level, word in zip(levels, plain, strict=True) if word not in kept]


def no_answer_findings(
    values: NDArray[np.float64], columns: pd.Index, categories: Categories
) -> Iterator[str]:
    """Name the labels for no answer, in the columns where some cell holds one."""
    suspects = {levels: no_answer_labels(levels) for levels in set(categories.values())}
    where = [
        column
        for column, levels in categories.items()
        if np.isin(values[:, columns.get_loc(column)], [*map(levels.index, suspects[levels])]).any()
    ]
    if where:
        labels = dict.fromkeys(label for column in where for label in suspects[categories[column]])
        yield (
            f"Found what looks like no answer in {name_labels('column', where)}: the "
            f"{name_labels('label', labels)} will be ranked as part of the scale. Mark such cells "
            f"as missing with column.cat.remove_categories({list(labels)})."
        )


def rank_findings(categories: Categories) -> Iterator[str]:
    """Name categories whose ranks lose their amounts, or are not in the order of their words."""
    if amounts := [column for column, levels in categories.items() if _are_amounts(levels)]:
        yield (
            f"Found numbers among the categories of {name_labels('column', amounts)}, such as "
            f"{name_labels('label', categories[amounts[0]])}. They will be replaced by their ranks "
            "0, 1, 2, ... If they are amounts, convert the column to numbers: read an SPSS or "
            "Stata file with convert_categoricals=False."
        )
    if jumbled := [column for column, levels in categories.items() if _are_jumbled(levels)]:
        yield (
            f"The categories of {name_labels('column', jumbled)} look out of order: they will be "
            f"ranked as {' < '.join(categories[jumbled[0]])}. Put them in the order of the scale "
            "with column.cat.reorder_categories([...], ordered=True)."
        )


def _are_amounts(levels: tuple[str, ...]) -> bool:
    """Whether some labels are bare numbers, and not just the steps of a short rating scale."""
    bare = [bool(_NUMBER.fullmatch(level)) for level in levels]
    if not any(bare):
        return False
    numbers = {
        rank: float(n[0]) for rank, level in enumerate(levels) if (n := _NUMBER.match(level))
    }
    steps = np.diff(list(numbers.values())) / np.diff(list(numbers))
    if not np.allclose(steps, steps[:1]):
        return True
    anchored = not bare[0] and not bare[-1] and (np.abs(steps) == 1).all()
    is_scale = len(levels) <= _LONGEST_SCALE and (anchored or len(numbers) == len(levels))
    return not (all(bare) or is_scale)


def _are_jumbled(levels: tuple[str, ...]) -> bool:
    """Whether the words of a common scale neither rise nor fall, as when sorted by alphabet."""
    words = [level.casefold().strip() for level in levels]
    for scale in _SCALES:
        steps = np.diff([scale.index(word) for word in words if word in scale])
        if (steps > 0).any() and (steps < 0).any():
            return True
    return False
