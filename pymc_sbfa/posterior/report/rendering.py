"""Lay out a summary as plain text or as HTML."""

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

#: Prose is wrapped at the first width, and tables are composed to fit the second.
PROSE_WIDTH, TABLE_WIDTH = 88, 100
#: A page or a figure has room for this many variables, and for this many of anything else.
MAX_VARIABLES, MAX_LISTED = 70, 15


@dataclass(frozen=True)
class Section:
    """A caption, then a table of formatted cells if there is a header, then a note.

    The rows come in groups. The first `n_left` columns are text, and the others numbers.
    """

    caption: str
    header: Sequence[str] = ()
    groups: Sequence[Sequence[Sequence[str]]] = ()
    note: str = ""
    n_left: int = 1

    def to_text(self) -> str:
        parts = [_wrap(self.caption)]
        if self.header:
            rows = [self.header, *(row for group in self.groups for row in group)]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            blocks = [[self._line(row, widths) for row in group] for group in self.groups]
            body = "\n\n".join("\n".join(block) for block in blocks)
            parts.append(f"{self._line(self.header, widths)}\n{body}")
        return "\n\n".join(filter(None, [*parts, _wrap(self.note)]))

    def to_html(self) -> str:
        parts = [_paragraph(self.caption)]
        if self.header:
            parts.append(f"<table>\n<thead>{_row(self.header, self.n_left, 'th')}</thead>")
            for group in self.groups:
                rows = "\n".join(_row(row, self.n_left) for row in group)
                parts.append(f'<tbody style="border-top: 1px solid #8888">\n{rows}\n</tbody>')
            parts.append("</table>")
        return "\n".join(filter(None, [*parts, _paragraph(self.note)]))

    def _line(self, row: Sequence[str], widths: list[int]) -> str:
        cells = [
            f"{printable(cell):{'<' if column < self.n_left else '>'}{width}}"
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        return "  ".join(cells).rstrip()


@dataclass(frozen=True)
class Page:
    """A title, a list of facts, some sections, and warnings."""

    title: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    sections: Sequence[Section] = ()
    warnings: Sequence[str] = ()

    def to_text(self) -> str:
        """Return the page for a terminal, with the warnings last, where the eye lands."""
        indent = max(map(len, self.facts), default=0) + 2
        facts = [_wrap(value, key.ljust(indent)) for key, value in self.facts.items()]
        parts = [self.title, "\n".join(facts), *(section.to_text() for section in self.sections)]
        parts += [_wrap(warning, "Warning: ") for warning in self.warnings]
        return "\n\n".join(filter(None, parts))

    def to_html(self) -> str:
        """Return the page for a notebook, with the warnings first."""
        warning_style = "border-left: 4px solid #e69f00; padding-left: 0.6em"
        parts = [f"<p><strong>{_escape(self.title)}</strong></p>"] if self.title else []
        parts += [
            f'<p style="{warning_style}"><strong>Warning:</strong> {_escape(warning)}</p>'
            for warning in self.warnings
        ]
        if self.facts:
            parts += ["<table>", *(_row(fact, 2) for fact in self.facts.items()), "</table>"]
        parts += [section.to_html() for section in self.sections]
        # These classes stop MathJax from typesetting what lies between two dollar signs.
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


class Printed(ABC):
    """A result that prints its page as text, and displays it as HTML in a notebook."""

    @abstractmethod
    def _compose(self) -> Page: ...

    def __repr__(self) -> str:
        return self._compose().to_text()

    def _repr_html_(self) -> str:
        return self._compose().to_html()


def printable(label: object) -> str:
    """Put a space for each control character, line break, and what XML or UTF-8 cannot hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", str(label))


def enumerate_labels(labels: Sequence[object], limit: int = 6) -> str:
    """List the first few labels, and count the rest."""
    if len(labels) > limit + 1:
        return f"{', '.join(map(str, labels[:limit]))} and {len(labels) - limit:,} more"
    return ", ".join(map(str, labels))


def _wrap(text: str, prefix: str = "") -> str:
    indent = " " * len(prefix)
    return textwrap.fill(
        text, PROSE_WIDTH, initial_indent=prefix, subsequent_indent=indent, break_on_hyphens=False
    )


def _escape(text: object) -> str:
    # Some notebook front ends ignore MathJax's classes, but none pairs dollars across elements.
    return escape(str(text)).replace("$", "<span>$</span>")


def _paragraph(text: str) -> str:
    return f"<p>{_escape(text)}</p>" if text else ""


def _row(cells: Sequence[str], n_left: int, tag: str = "td") -> str:
    parts = []
    for column, cell in enumerate(cells):
        name, align = tag if column else "th", "left" if column < n_left else "right"
        parts.append(f'<{name} style="text-align: {align}">{_escape(cell)}</{name}>')
    return f"<tr>{''.join(parts)}</tr>"
