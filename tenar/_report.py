"""Titled tables of text, shown in a terminal or as HTML in a notebook."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from tenar._pickles import reduce_to_record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Section:
    """A title over rows of cells. The first `labelled` columns are text, and the rest numbers."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    header: bool = True
    labelled: int = 1

    @classmethod
    def of_notes(cls, notes: Iterable[str]) -> Section:
        return cls("Notes", [[f"{note[0].upper()}{note[1:]}."] for note in notes], header=False)

    @classmethod
    def of_frame(cls, title: str, frame: pd.DataFrame, digits: int = 6) -> Section:
        """Show a table's columns, with NaN left blank."""

        def cell(value: object) -> str:
            if isinstance(value, float):
                return "" if math.isnan(value) else f"{value:.{digits}g}"
            return str(value)

        rows = [list(map(cell, row)) for row in frame.itertuples(index=False)]
        return cls(title, [list(map(str, frame.columns)), *rows])

    def text(self) -> str:
        rows = [[" ".join(cell.splitlines()) for cell in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = (
            "  ".join(
                cell.ljust(width) if i < self.labelled else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        )
        return "\n".join((self.title, *(f"  {line}".rstrip() for line in lines)))

    def html(self) -> str:
        lines = [f"<p><strong>{_inert(self.title)}</strong></p>", "<table>"]
        for number, row in enumerate(self.rows):
            cells = []
            for i, cell in enumerate(row):
                tag = "th" if i == 0 or (self.header and number == 0) else "td"
                align = "left" if i < self.labelled else "right"
                cells.append(f'<{tag} style="text-align:{align}">{_inert(cell)}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"] if self.rows else [f"<p>{_inert(self.title)}</p>"])


def _inert(text: str) -> str:
    # A dollar sign alone in its element cannot pair with another to start a formula.
    return escape(text).replace("$", "<span>$</span>")


class Report(str):
    """Text that a notebook shows as tables."""

    __slots__ = ("_sections",)
    _sections: Sequence[Section]

    @classmethod
    def of(cls, sections: Sequence[Section]) -> Report:
        report = cls("\n\n".join(section.text() for section in sections))
        report._sections = sections
        return report

    __reduce__ = reduce_to_record

    def _record(self) -> dict[str, Any]:
        return {"sections": self._sections}

    @classmethod
    def _restored(cls, parts: dict[str, Any]) -> Report:
        return cls.of(parts["sections"])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        body = "\n".join(section.html() for section in self._sections)
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'
