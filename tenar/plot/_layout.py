"""What the plots share: axes, colours and text."""

import math
import textwrap
from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

import tenar
from tenar._cells import Coords, cell_names
from tenar._types import Array, DataLike

DATA, MODEL, ACCENT = "0.3", "#1f6fb4", "#d1495b"

#: A heat map labels at most this many of its rows or columns.
MOST_TICKS = 24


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
        message = f"{name} must be a tenar.{kind.__name__}; got {type(value).__name__}"
        if kind is tenar.Fit and isinstance(value, tenar.AutoFit):
            message += ". tenar.select gives one model to interpret"
        raise TypeError(message)


def grid(
    ax: Any, count: int, columns: int, size: tuple[float, float], title: str, **options: Any
) -> Any:
    """Return `count` axes: those given, or a new figure's with panels of the given size."""
    if ax is not None:
        if np.size(ax) < count:
            raise ValueError(f"ax must hold {count} axes for this plot; got {np.size(ax)}")
        return np.atleast_1d(ax)
    rows = math.ceil(count / columns)
    inches = (max(columns * size[0], 6), max(rows * size[1], 2.6) + 0.5)
    figure, axes = plt.subplots(rows, columns, figsize=inches, squeeze=False, **options)
    heading = textwrap.fill(literal(title), int(11 * inches[0]))
    figure.suptitle(heading, fontsize=11)
    for spare in axes.flat[count:]:
        spare.set_visible(False)
    return axes


def single(ax: Any, size: tuple[float, float]) -> Any:
    panel = plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax
    panel.spines[["top", "right"]].set_visible(False)
    return panel


def cell_title(coords: Coords, cell: int, joint: str = ", ") -> str:
    """Name a cell by each mode and its label there."""
    places = np.unravel_index(cell, [len(labels) for labels in coords.values()])
    named = zip(coords.items(), places, strict=True)
    return joint.join(f"{mode}: {labels[place]}" for (mode, labels), place in named)


def cell_table(coords: Coords) -> tuple[list[Any], list[Any], tuple[str, str]]:
    """Lay the cells out with the last mode across: the rows, the columns, and the axes' names."""
    *early, last = coords
    return (
        cell_names({name: coords[name] for name in early}),
        coords[last],
        (last, " / ".join(early)),
    )


def name_axes(panel: Any, rows: list[Any], columns: list[Any], names: tuple[str, str]) -> None:
    """Label a heat map's rows and columns, and name its x and y axes."""
    for axis, labels, name in zip((panel.xaxis, panel.yaxis), (columns, rows), names, strict=True):
        ticks = range(0, len(labels), math.ceil(len(labels) / MOST_TICKS))
        shown = [literal(labels[i]) for i in ticks]
        slanted = axis is panel.xaxis and sum(map(len, shown)) > 24
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        axis.set_ticks(ticks, shown, fontsize=8, **slant)
        axis.set_label_text(literal(name), fontsize=9)


def axis_names(data: DataLike) -> tuple[str, str]:
    """Return what a series calls its times and its values."""
    array = tenar.as_xarray(data)
    return str(array.dims[0]), str(array.name or "value")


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
    else:
        panel.xaxis.set_major_locator(MaxNLocator(most, integer=True))
