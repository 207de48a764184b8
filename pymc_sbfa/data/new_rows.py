"""New rows, cut to the fitted variables and coded as the fitted rows were."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_sbfa.data.lint.ranks import no_answer_findings, no_answer_labels
from pymc_sbfa.data.lint.strays import stray_findings
from pymc_sbfa.data.messages import name_labels, warn
from pymc_sbfa.data.read.cells import REAL, Categories, as_floats, category_label, text_levels
from pymc_sbfa.data.read.containers import as_frame, from_anndata, has_index, is_anndata, is_frame
from pymc_sbfa.data.read.labels import find_labels, is_unlabelled, storable_labels, unique_labels
from pymc_sbfa.data.read.table import Table


def read_new_rows(
    data: Any, columns: pd.Index, categories: Categories, fitted: NDArray[np.float64] | None = None
) -> Table:
    """Read rows that a fitted model is to score, impute or judge, with exactly its `columns`.

    Those are matched by label if both sides have labels. The fitted `categories` may come as plain
    text or as any categorical. Beside the `fitted` rows, a code or a slip stands out.
    """
    frame = from_anndata(data, columns) if is_anndata(data) else as_frame(data)
    positions = _find_columns(frame.columns, columns, is_frame(data))
    frame = frame.iloc[:, positions].set_axis(columns, axis="columns")
    categories = {name: tuple(map(category_label, levels)) for name, levels in categories.items()}

    as_numbers, by_own_rank = [], []
    for position, (name, column) in enumerate(list(frame.items())):
        if column.dtype.kind in "biuf" and name not in categories:
            continue
        cells = column.dropna()
        if cells.empty:
            continue
        if name not in categories:
            by_own_rank += [name] if text_levels(column) else []
        elif _are_ranks(cells, categories[name]):
            as_numbers.append(name)
        else:
            frame.isetitem(position, _ranks(column, name, categories[name]))
    values = as_floats(frame)

    if as_numbers:
        warn(
            f"The new rows have numbers in {name_labels('column', as_numbers)}, where the fitted "
            f"rows had labels. They are read as ranks, with 0 for {categories[as_numbers[0]][0]!r}."
            " If they are other codes, pass the labels."
        )
    if by_own_rank:
        warn(
            f"The new rows have categories in {name_labels('column', by_own_rank)}, for which the "
            "result holds no labels. They are read as ranks 0, 1, 2, ... among their own "
            "categories. If the fitted rows were coded otherwise, pass numbers in that coding."
        )
    rows = storable_labels(frame.index)
    table = Table(values, rows, columns, categories, has_index=has_index(data))
    for finding in *no_answer_findings(table), *stray_findings(table, fitted):
        warn(finding)
    return table


def _find_columns(given: pd.Index, fitted: pd.Index, is_named: bool) -> NDArray[np.intp]:
    """The columns 0, 1, 2, ... of a frame are labels if they match; those of an array never are."""
    given = unique_labels(storable_labels(given))
    positions = find_labels(given, fitted)
    if (positions >= 0).all() and (is_named or not is_unlabelled(given)):
        return positions
    if not (is_unlabelled(given) or is_unlabelled(fitted)):
        raise ValueError(
            f"data lacks the {name_labels('variable', fitted[positions < 0])}. "
            "Give every fitted variable, with NaN for data that were not measured."
        )
    if len(given) != len(fitted):
        raise ValueError(
            f"data has {len(given)} columns, but the model was fitted to {len(fitted)}. Give "
            "the same variables in the same order, with NaN for data that were not measured."
        )
    return np.arange(len(fitted))


def _are_ranks(cells: pd.Series, levels: tuple[str, ...]) -> bool:
    """Whether the cells are all numbers, and not the numbers among the fitted labels."""
    distinct = cells.tolist()
    if text_levels(cells) or not all(isinstance(cell, REAL) for cell in distinct):
        return False
    return not set(map(category_label, distinct)) <= set(levels)


def _ranks(column: pd.Series, name: Hashable, levels: tuple[str, ...]) -> NDArray[np.float64]:
    codes, distinct = pd.factorize(column.astype(object))
    labels = [category_label(level) for level in distinct]
    known = {label: float(rank) for rank, label in enumerate(levels)}
    if unseen := [label for label in labels if label not in known]:
        known |= _place(text_levels(column), levels)
        if lost := [label for label in unseen if label not in known]:
            raise ValueError(
                f"Found the {name_labels('label', lost)} in {name_labels('column', [name])}, "
                f"whose fitted categories are {list(levels)}. Correct such a label, mark it as "
                "missing, or fit again with it among the categories."
            )
        warn(
            f"The fitted rows lack the {name_labels('label', unseen)} of "
            f"{name_labels('column', [name])}. By the order of the new categories, it is ranked "
            f"{', '.join(f'{known[label]:g}' for label in unseen)} on the fitted scale of 0 to "
            f"{len(levels) - 1}. To be exact, fit again with every category listed."
        )
    return np.array([*(known[label] for label in labels), np.nan])[codes]


def _place(own: tuple[str, ...], fitted: tuple[str, ...]) -> dict[str, float]:
    """Rank the answers of a longer scale that holds the fitted one in the same order."""
    no_answers = set(no_answer_labels(own)) - set(fitted)
    scale = [label for label in own if label not in no_answers]
    if tuple(label for label in scale if label in fitted) != fitted:
        return {}
    places, anchors = np.arange(len(scale)), [scale.index(label) for label in fitted]
    beyond = places - places.clip(anchors[0], anchors[-1])
    ranks = np.interp(places, anchors, np.arange(len(fitted))) + beyond
    return dict(zip(scale, ranks.tolist(), strict=True))
