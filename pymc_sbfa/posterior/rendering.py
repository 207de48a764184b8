"""Lay out a summary as plain text or as HTML."""

import textwrap
from dataclasses import dataclass
from html import escape

import pandas as pd

_WIDTH = 88


@dataclass(frozen=True)
class Page:
    """A title, a list of facts, a captioned table of formatted cells, and warnings."""

    title: str
    facts: dict[str, str]
    caption: str
    table: pd.DataFrame | None
    warnings: tuple[str, ...]

    def to_text(self) -> str:
        """Return the page for a terminal, with the warnings last, where the eye lands."""
        indent = max(map(len, self.facts)) + 2
        facts = [_wrap(value, key.ljust(indent)) for key, value in self.facts.items()]
        parts = [self.title, "\n".join(facts), _wrap(self.caption)]
        if self.table is not None:
            # Cells end in a marker or a space, and the headings line up with their digits.
            table = self.table.rename(columns="{} ".format).rename_axis(index=None, columns=None)
            lines = table.to_string(line_width=_WIDTH + 12).splitlines()
            parts.append("\n".join(line.rstrip() for line in lines))
        parts += [_wrap(warning, "Warning: ") for warning in self.warnings]
        return "\n\n".join(filter(None, parts))

    def to_html(self) -> str:
        """Return the page for a notebook, with the warnings first."""
        warning_style = "border-left: 4px solid #e69f00; padding-left: 0.6em"
        parts = [f"<p><strong>{_escape(self.title)}</strong></p>"]
        parts += [
            f'<p style="{warning_style}"><strong>Warning:</strong> {_escape(warning)}</p>'
            for warning in self.warnings
        ]
        parts.append(_table([_row(key, [value], "left") for key, value in self.facts.items()]))
        if self.caption:
            parts.append(f"<p>{_escape(self.caption)}</p>")
        if self.table is not None:
            header = _row("", [f"{label} " for label in self.table.columns], "right", tag="th")
            body = [_row(label, cells, "right") for label, *cells in self.table.itertuples()]
            parts.append(_table([header, *body]))
        # These classes stop MathJax from typesetting what lies between two dollar signs.
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _wrap(text: str, prefix: str = "") -> str:
    indent = " " * len(prefix)
    return textwrap.fill(
        text, _WIDTH, initial_indent=prefix, subsequent_indent=indent, break_on_hyphens=False
    )


def _escape(text: object) -> str:
    # Some notebook front ends ignore MathJax's classes, but none pairs dollars across elements.
    return escape(str(text)).replace("$", "<span>$</span>")


def _row(heading: object, cells: list[str], align: str, tag: str = "td") -> str:
    style = f"text-align: {align}; white-space: pre-wrap"
    row = "".join(f'<{tag} style="{style}">{_escape(cell)}</{tag}>' for cell in cells)
    return f'<tr><th style="text-align: left">{_escape(heading)}</th>{row}</tr>'


def _table(rows: list[str]) -> str:
    return "<table>\n" + "\n".join(rows) + "\n</table>"
