"""Write tables in other formats, such that no label is ever read as a formula or as markup."""

import re
from collections.abc import Sequence
from csv import QUOTE_NONNUMERIC
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pymc_sbfa.posterior.report.rendering import PROSE_WIDTH, printable

#: Rows of formatted cells.
Rows: TypeAlias = Sequence[Sequence[str]]

_LATEX = str.maketrans(
    {symbol: f"\\{symbol}" for symbol in "&%$#_{}"}
    | {symbol: f"{{{symbol}}}" for symbol in "[]*-`"}  # no options, dashes or ligatures
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "²": "$^2$",
    }
)


def write(text: str, target: Any) -> str | None:
    """Write to a path or an open file, or return the text if there is none."""
    if target is None:
        return text
    if isinstance(target, str | PathLike):
        Path(target).expanduser().write_text(text, encoding="utf-8", newline="")
    else:
        target.write(text)
    return None


def csv(table: pd.DataFrame) -> str:
    # Some spreadsheets split at semicolons, whatever the quotes. They skip blanks and quotes before
    # a formula, and take the full-width signs too.
    formula = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@＝＋－＠])')

    def as_text(label: object) -> str:
        return formula.sub("'", printable(label)) if isinstance(label, str) else str(label)

    renamed = table.rename(index=as_text, columns=as_text).round(6) + 0.0
    return renamed.to_csv(quoting=QUOTE_NONNUMERIC, lineterminator="\n")


def excel(table: pd.DataFrame, target: Any, sheet: str) -> None:
    try:
        from openpyxl import Workbook
    except ImportError as error:
        raise ImportError(
            "Writing Excel files needs openpyxl. Run: pip install openpyxl, or use to_csv."
        ) from error

    book = Workbook()
    page = book.active
    page.title, page.freeze_panes = sheet, "B2"
    labels = [printable(label) for label in table.index]
    header = [printable(label) for label in (table.index.name, *table.columns)]
    page.append(header)
    for label, numbers in zip(labels, table.to_numpy().tolist(), strict=True):
        page.append([label, *(None if pd.isna(number) else number for number in numbers)])
    for cell in (*page[1], *page["A"]):
        # The type keeps it text now, and the prefix when the cell is edited.
        cell.data_type, cell.quotePrefix, cell.number_format = "s", True, "@"
    for row in page.iter_rows(min_row=2, min_col=2):
        for cell in row:
            cell.number_format = "0.00"
    for cell, text in zip(page[1], [max(*labels, header[0], key=len), *header[1:]], strict=True):
        page.column_dimensions[cell.column_letter].width = min(len(text) + 2, PROSE_WIDTH)
    book.save(Path(target).expanduser() if isinstance(target, str | PathLike) else target)


def markdown(header: Sequence[str], groups: Sequence[Rows]) -> str:
    """Write a pipe table. The header and each row's first cell are labels, the rest numbers."""

    def as_text(label: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&$~!{}^@]", r"\\\g<0>", printable(label))

    rows = [row for group in groups for row in group]
    rule = [":--", *["--:"] * (len(header) - 1)]
    lines = [[*map(as_text, header)], rule, *([as_text(label), *rest] for label, *rest in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex(header: Sequence[str], groups: Sequence[Rows]) -> str:
    """Write a booktabs table. The header and each row's first cell are labels, the rest numbers."""

    def line(labels: Sequence[str], numbers: Sequence[str] = ()) -> str:
        cells = [printable(label).translate(_LATEX) for label in labels]
        return " & ".join([*cells, *(cell.replace("-", "$-$") for cell in numbers)]) + r" \\"

    lines = [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\toprule", line(header)]
    for rows in groups:
        lines += [r"\midrule", *(line(row[:1], row[1:]) for row in rows)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"]) + "\n"
