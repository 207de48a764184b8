"""Signs that the ranks of ordered categories are not what was meant."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from pymc_sbfa.data.lint import LONGEST_SCALE
from pymc_sbfa.data.messages import name_labels
from pymc_sbfa.data.read.table import Table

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


def no_answer_labels(levels: Sequence[str]) -> list[str]:
    """Return the labels that stand for a refusal, for ignorance, or for a question not asked."""
    plain = [re.sub("['’`´]", "", level).casefold().replace("_", " ").strip() for level in levels]
    kept = [word for word in plain if not _NO_ANSWER.search(word)]
    for end in 0, -1:
        while kept and _UNDECIDED.search(kept[end]):
            del kept[end]
    return [level for level, word in zip(levels, plain, strict=True) if word not in kept]


def no_answer_findings(table: Table) -> Iterator[str]:
    """Name the labels for no answer, in the columns where some cell holds one."""
    values, columns, categories = table.values, table.columns, table.categories
    suspects = {levels: no_answer_labels(levels) for levels in set(categories.values())}
    where = [
        column
        for column, levels in categories.items()
        if suspects[levels]
        and np.isin(
            values[:, columns.get_loc(column)], [*map(levels.index, suspects[levels])]
        ).any()
    ]
    if where:
        labels = dict.fromkeys(label for column in where for label in suspects[categories[column]])
        yield (
            f"Found what looks like no answer in {name_labels('column', where)}: the "
            f"{name_labels('label', labels)} will be ranked as part of the scale. Mark such cells "
            f"as missing with column.cat.remove_categories({list(labels)})."
        )


def rank_findings(table: Table) -> Iterator[str]:
    """Name categories whose ranks lose their amounts, or are not in the order of their words."""
    categories = table.categories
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
    """Tell whether some labels are bare numbers, and not just the steps of a short rating scale."""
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
    is_scale = len(levels) <= LONGEST_SCALE + 1 and (anchored or len(numbers) == len(levels))
    return not (all(bare) or is_scale)


def _are_jumbled(levels: tuple[str, ...]) -> bool:
    """Tell whether the words of a common scale neither rise nor fall, as in the alphabet."""
    words = [level.casefold().strip() for level in levels]
    for scale in _SCALES:
        steps = np.diff([scale.index(word) for word in words if word in scale])
        if (steps > 0).any() and (steps < 0).any():
            return True
    return False
