"""What the plots share: axes, colours, text and the choice of cells."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

import tenar
from tenar._cells import Coords, cell_names, find_cell
from tenar._types import Array, DataLike

DATA, MODEL, ACCENT = "0.3", "#1f6fb4", "#d1495b"

#: Up to this many cells each gets a panel; beyond it, the `SUMMARY_PANELS` most notable do.
MOST_PANELS, SUMMARY_PANELS = 40, 12


def rows_of(data: DataLike) -> tuple[Array, Any, Coords]:
    """Return a series as a row of cells for each time, with its times and its labels."""
    array = tenar.as_xarray(data)
    time, *modes = array.dims
    coords = {str(mode): list(array.get_index(mode)) for mode in modes}
    return np.asarray(array, dtype=float).reshape(len(array), -1), array.indexes.get(time), coords


def aligned(data: DataLike, coords: Coords) -> Any:
    """Return a series with its modes and slices in the given order, where it names them."""
    array = tenar.as_xarray(data)
    if set(array.dims[1:]) != set(coords):
        return array
    labelled = {mode: labels for mode, labels in coords.items() if mode in array.indexes}
    return array.transpose(..., *coords).sel(labelled)


def literal(text: object) -> str:
    """Keep a user's label from being read as a formula."""
    return str(text).replace("$", r"\$")


def require(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a tenar.{kind.__name__}; got {type(value).__name__}")


def grid(
    ax: Any, count: int, columns: int, size: tuple[float, float], title: str, **shared: Any
) -> Any:
    """Return `count` axes: those given, or a new figure's with panels of the given size."""
    if ax is not None:
        if np.size(ax) < count:
            raise ValueError(f"ax must hold {count} axes for this plot; got {np.size(ax)}")
        return np.atleast_1d(ax)
    rows = math.ceil(count / columns)
    inches = (max(columns * size[0], 6), max(rows * size[1], 2.6) + 0.5)
    figure, axes = plt.subplots(
        rows, columns, figsize=inches, squeeze=False, layout="constrained", **shared
    )
    figure.suptitle(textwrap.fill(literal(title), int(11 * inches[0])), fontsize=11)
    for spare in axes.flat[count:]:
        spare.set_visible(False)
    for last in axes.flat[max(0, count - columns) : count]:
        last.tick_params(labelbottom=True)
    return axes


def single(ax: Any, size: tuple[float, float]) -> Any:
    panel = plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax
    panel.spines[["top", "right"]].set_visible(False)
    return panel


def cell_panels(
    coords: Coords, cells: Sequence[Any] | None, sizes: Array, ax: Any, title: str, **shared: Any
) -> tuple[Any, list[tuple[int, Any]]]:
    """Return axes, and a titled panel for each cell asked for, for all, or for the largest."""
    count, columns = len(sizes), len([*coords.values()][-1])
    if cells is not None:
        chosen = [find_cell(coords, cell) for cell in cells]
        if not chosen:
            raise ValueError("cells must name at least one cell")
    elif count <= MOST_PANELS and (ax is None or np.size(ax) >= count):
        chosen = list(range(count))
    else:
        room = SUMMARY_PANELS if ax is None else np.size(ax)
        chosen = np.argsort(-sizes, kind="stable")[:room].tolist()
        title += f": the {len(chosen)} of {count:,} cells that vary most"
    if len(chosen) < count or not 2 <= columns <= 6 or count > 8 * columns:
        columns = min(len(chosen), 4 if len(chosen) <= 24 else 5)
    axes = grid(
        ax,
        len(chosen),
        columns,
        (2.8, 1.35 if len(chosen) > 20 else 1.8),
        title,
        sharex=True,
        **shared,
    )
    names, panels = cell_names(coords), list(zip(chosen, axes.flat, strict=False))
    for cell, panel in panels:
        panel.set_title(literal(textwrap.fill(names[cell], 38)), fontsize=8.5, pad=3)
        panel.tick_params(labelsize=7.5)
        panel.yaxis.set_major_locator(MaxNLocator(4))
        panel.spines[["top", "right"]].set_visible(False)
    return axes, panels


def positions(time: Any, start: int, count: int) -> Any:
    """Return x values: the times if they can be plotted, otherwise counts from `start`."""
    time = time.to_timestamp() if isinstance(time, pd.PeriodIndex) else time
    return (
        time if time is not None and time.dtype.kind in "Miuf" else np.arange(start, start + count)
    )


def tidy_time(panel: Any, times: Any, most: int = 5) -> None:
    if times.dtype.kind == "M":
        locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=most)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
        panel.xaxis.get_offset_text().set_fontsize(7.5)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(most, integer=True))
