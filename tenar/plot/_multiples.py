"""A grid of small panels, one for each cell."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from tenar._cells import Coords, find_cell
from tenar._types import Array
from tenar.plot._layout import cell_title, grid, literal, tidy_time

#: Up to this many cells each gets a panel; beyond it, the `SUMMARY_PANELS` most notable do.
MOST_PANELS, SUMMARY_PANELS = 40, 12

#: The characters in a line of a panel's title, and that line's height in inches.
TITLE_WIDTH, LINE = 42, 0.15


class Panels:
    """A titled panel for each cell asked for, for all of them, or for those of greatest `sizes`.

    `names` are those of the x and the y axis.
    """

    def __init__(
        self,
        coords: Coords,
        cells: Sequence[Any] | None,
        sizes: Array,
        ax: Any,
        title: str,
        names: tuple[str, str],
        sharey: bool = False,
    ) -> None:
        self.own, self.cells = ax is None, _chosen(coords, cells, sizes, ax)
        count, columns = len(self.cells), len([*coords.values()][-1])
        if cells is None and count < len(sizes):
            title += f": the {count} of {len(sizes):,} cells that vary most"
        if count < len(sizes) or not 2 <= columns <= 6 or count > 8 * columns:
            columns = math.ceil(count / math.ceil(count / (4 if count <= 24 else 5)))
        titles = [cell_title(coords, cell) for cell in self.cells]
        if max(map(len, titles)) > TITLE_WIDTH:
            parts = (cell_title(coords, cell, "\n").split("\n") for cell in self.cells)
            titles = ["\n".join(textwrap.fill(p, TITLE_WIDTH) for p in part) for part in parts]
        lines = max(text.count("\n") for text in titles) + 1
        size = (2.9, (1.25 if count > 20 else 1.7) + LINE * lines)
        self.axes = grid(ax, count, columns, size, title, sharex=True, sharey=sharey)
        for i, (text, panel) in enumerate(zip(titles, self.axes.flat, strict=False)):
            # A fixed height spares matplotlib a search for what the title might overlap.
            panel.set_title(literal(text), fontsize=8.5, pad=3, y=1)
            panel.tick_params(labelsize=7.5)
            panel.yaxis.set_major_locator(MaxNLocator(4))
            panel.yaxis.set_major_formatter(_brief)
            panel.spines[["top", "right"]].set_visible(False)
            if not self.own or i >= count - columns:
                panel.tick_params(labelbottom=True)
                panel.set_xlabel(literal(names[0]), fontsize=8.5)
            if not self.own or i % columns == 0:
                panel.set_ylabel(literal(textwrap.fill(names[1], 24)), fontsize=8.5)
        if self.own:
            self._space(lines)

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        return zip(self.cells, self.axes.flat, strict=False)

    def _space(self, lines: int) -> None:
        """Set the margins in inches. A layout engine would take most of the time to draw."""
        figure, (rows, columns) = self.axes[0, 0].figure, self.axes.shape
        width, height = figure.get_size_inches()
        heading = figure.texts[0]
        heading.set_y(1 - 0.1 / height)
        left, right, bottom, across, down = 0.85, 0.2, 0.55, 0.55, 0.15 + LINE * lines
        top = 0.4 + 0.2 * heading.get_text().count("\n") + LINE * lines
        figure.subplots_adjust(
            left=left / width,
            right=1 - right / width,
            bottom=bottom / height,
            top=1 - top / height,
            wspace=across * columns / (width - left - right - across * (columns - 1)),
            hspace=down * rows / (height - top - bottom - down * (rows - 1)),
        )

    def tidy_time(self, times: Any) -> None:
        for panel in self.axes.flat[: 1 if self.own else len(self.cells)]:
            tidy_time(panel, times)
        for _, panel in self:
            panel.xaxis.get_offset_text().set_fontsize(7.5)

    def add_legend(self) -> None:
        """Show the first panel's legend: beneath a figure of our own, or else within the panel."""
        first = self.axes.flat[0]
        handles, labels = first.get_legend_handles_labels()
        if not self.own:
            first.legend(fontsize=7.5)
            return
        figure = first.figure
        width, height = figure.get_size_inches()
        columns = max(1, int(width / (0.6 + 0.065 * max(map(len, labels)))))
        room, edges = 0.1 + 0.2 * math.ceil(len(labels) / columns), figure.subplotpars
        figure.set_size_inches(width, height + room)
        bottom, top = (
            (edge * height + room) / (height + room) for edge in (edges.bottom, edges.top)
        )
        figure.subplots_adjust(bottom=bottom, top=top)
        figure.legend(
            handles, labels, loc="lower center", ncols=columns, frameon=False, fontsize=8.5
        )


def _chosen(coords: Coords, cells: Sequence[Any] | None, sizes: Array, ax: Any) -> list[int]:
    if cells is not None:
        chosen = [find_cell(coords, cell) for cell in cells]
        if not chosen:
            raise ValueError("cells must name at least one cell")
        return chosen
    if len(sizes) <= MOST_PANELS and (ax is None or np.size(ax) >= len(sizes)):
        return list(range(len(sizes)))
    return np.argsort(-sizes, kind="stable")[
        : SUMMARY_PANELS if ax is None else np.size(ax)
    ].tolist()


def _brief(value: float, position: int | None = None) -> str:
    """Write a tick in a few characters, with no offset to collide with the panel's title."""
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e15:
            return f"{value / size:.7g}{suffix}".replace("-", "\N{MINUS SIGN}")
    return f"{value:.7g}".replace("-", "\N{MINUS SIGN}")
