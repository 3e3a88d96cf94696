"""Pictures of a factor model."""

from typing import Any

import numpy as np

from tenar import TuckerFit
from tenar.plot._layout import ACCENT, DATA, MODEL, grid, literal, name_axes, require
from tenar.plot._panels import Cells, series

#: A plot of eigenvalues shows this many beyond the rank.
BEYOND = 10


def loadings(model: TuckerFit, *, ax: Any = None) -> Any:
    """Plot each mode's loadings as a heat map, with a row for each factor.

    Parameters
    ----------
    model : TuckerFit
        Its `rotated` form is often easier to read.
    ax : array of Axes, optional
        One for each mode. By default, on a new figure.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((6, 5), seed=0).simulate(300, seed=1)
    >>> axes = tenar.plot.loadings(tenar.tucker(x, 2, lags=0).rotated())
    """
    require("model", model, TuckerFit)
    size = (min(3 + 0.3 * max(model.shape), 10), 1.2 + 0.25 * min(max(model.ranks), 12))
    axes = grid(ax, len(model.shape), 1, size, "Loadings", layout="constrained")
    for panel, (mode, table) in zip(axes.flat, model.labelled_loadings.items(), strict=False):
        most = np.abs(table.to_numpy()).max()
        image = panel.imshow(
            table.T, "RdBu_r", vmin=-most, vmax=most, aspect="auto", interpolation="none"
        )
        name_axes(panel, list(table.columns), list(table.index), (mode, "factor"))
        panel.figure.colorbar(image, ax=panel, pad=0.02).ax.tick_params(labelsize=8)
    return axes


def eigenvalues(model: TuckerFit, *, ax: Any = None) -> Any:
    """Plot each mode's largest eigenvalues. A steep fall marks the number of factors.

    Parameters
    ----------
    model, ax
        As for `loadings`.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((6, 5), seed=0).simulate(300, seed=1)
    >>> axes = tenar.plot.eigenvalues(tenar.tucker(x, 2, lags=0))
    """
    require("model", model, TuckerFit)
    count, title = len(model.shape), "Eigenvalues, with those of the factors in red"
    axes = grid(ax, count, min(count, 3), (3.4, 2.6), title, layout="constrained")
    for panel, mode, values, rank in zip(
        axes.flat, model.coords, model.eigenvalues, model.ranks, strict=False
    ):
        shown = values[: rank + BEYOND]
        shown = shown[shown > 1e-14 * shown[0]] / shown[0]
        places = np.arange(1, len(shown) + 1)
        panel.semilogy(places, shown, color=DATA, linewidth=0.8)
        panel.scatter(places, shown, 18, np.where(places <= rank, ACCENT, MODEL), zorder=3)
        panel.set(title=literal(mode), xlabel="factor", ylabel="over the largest")
        panel.xaxis.get_major_locator().set_params(integer=True)
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def core(model: TuckerFit, *, cells: Cells = None, ax: Any = None) -> Any:
    """Plot each entry of the core over time.

    Parameters
    ----------
    model : TuckerFit
        The model.
    cells, ax
        As for `series`.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((6, 5), seed=0).simulate(300, seed=1)
    >>> axes = tenar.plot.core(tenar.tucker(x, 2, lags=0))
    """
    require("model", model, TuckerFit)
    return series(model.core, cells=cells, ax=ax)
