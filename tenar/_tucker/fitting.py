"""`tucker` and `tucker_ranks`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tenar import _checks
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._tucker.estimate import Settings, checked_ranks, estimated
from tenar._tucker.model import TuckerFit
from tenar._types import DataLike, RanksLike, Shape
from tenar.transforms._chain import TransformLike


def tucker(
    data: DataLike,
    ranks: int | Sequence[int] | dict[str, int] | None = None,
    *,
    method: str = "tipup",
    lags: int = 1,
    iterate: bool | str = True,
    centre: bool = True,
    loss: str = "squared",
    missing: str = "raise",
    transform: TransformLike = None,
    core_ranks: RanksLike = 1,
    tol: float = 1e-8,
    max_iter: int = 100,
    n_threads: int | None = None,
    progress: bool = True,
) -> TuckerFit:
    """Fit a Tucker factor model: a small core series, times a matrix of loadings for each mode.

    Parameters
    ----------
    data : array, DataArray, DataFrame or Moments
        As for `tenar.fit`, with memory maps and Dask arrays.
    ranks : int, sequence of int or dict, optional
        The number of factors of each mode. By default `tucker_ranks` chooses them.
    method : {"tipup", "topup"}
        TIPUP averages more noise away. TOPUP costs more, but finds factors whose autocorrelations
        have opposite signs, and cancel in TIPUP.
    lags : int
        The autocovariances that are used. 0 gives principal components, which need the noise of
        the cells to be only weakly correlated.
    iterate : bool or "once"
        Whether to refine each mode's loadings on the series projected along the others, until they
        settle. "once" is the one-step projection estimator.
    centre : bool
        Whether to take out each cell's mean.
    loss : {"squared", "huber"}
        With ``lags=0``, "huber" weighs down the times that have a large remainder.
    missing : {"raise", "impute"}
        With "impute", the signal fills the missing cells.
    transform : Transform, str or list, optional
        As for `tenar.fit`. Forecasts are in the data's units.
    core_ranks : int, tuple or dict
        The `ranks` of the autoregression that forecasts the core. The remainder gets its order.
    tol, max_iter : float, int
        Sweeps stop once no projector moves by more than `tol`, or after `max_iter` of them.
    n_threads : int, optional
        By default, all usable cores. The answer is the same.
    progress : bool
        Whether a long fit shows its progress, on a terminal or in a notebook.

    Returns
    -------
    TuckerFit

    References
    ----------
    Chen, Yang and Zhang (2022), "Factor models for high-dimensional tensor time series", Journal
    of the American Statistical Association 117.

    Han, Chen, Yang and Zhang (2024), "Tensor factor model estimation by iterative projection",
    Annals of Statistics 52.

    Examples
    --------
    >>> import numpy as np, tenar
    >>> rng = np.random.default_rng(0)
    >>> core = tenar.TenAR([[[0.9 * np.eye(2), np.eye(2)]]]).simulate(200, seed=1)
    >>> x = rng.normal(size=(9, 2)) @ core @ rng.normal(size=(2, 8)) + rng.normal(size=(200, 9, 8))
    >>> model = tenar.tucker(x)
    >>> model.ranks, model.forecast(3).shape
    ((2, 2), (3, 9, 8))
    """
    settings, series = Settings.checked(**locals()), LabelledSeries.of(data, True)
    if ranks is not None:
        settings = replace(settings, ranks=checked_ranks("ranks", ranks, series.labels))
    with Workers(n_threads, progress) as workers:
        return TuckerFit(estimated(series, settings, workers))


def tucker_ranks(
    data: DataLike,
    *,
    method: str = "tipup",
    lags: int = 1,
    criterion: str = "er",
    penalty: int = 1,
    iterate: bool = True,
    max_ranks: int | Sequence[int] | dict[str, int] | None = None,
    centre: bool = True,
    loss: str = "squared",
    missing: str = "raise",
    transform: TransformLike = None,
    tol: float = 1e-8,
    max_iter: int = 100,
    n_threads: int | None = None,
    progress: bool = True,
) -> Shape:
    """Choose the number of factors of each mode.

    Parameters
    ----------
    data, method, lags
        As for `tucker`.
    criterion : {"er", "ic"}
        The ratio of successive eigenvalues, or the information criterion, which needs lags.
    penalty : int
        Which of the paper's five penalties. They depend on the data's units, but for "er" with
        penalty 1: that default first scales the data to a mean square of one, a rule of our own.
    iterate : bool
        Whether to choose afresh in each sweep.
    max_ranks : int, sequence of int or dict, optional
        By default a third of each mode's size.
    centre, loss, missing, transform, tol, max_iter, n_threads, progress
        As for `tucker`.

    Returns
    -------
    tuple of int
        Each is at least 1, and less than its mode's size if that is above 1.

    References
    ----------
    Han, Chen and Zhang (2022), "Rank determination in tensor factor model", Electronic Journal of
    Statistics 16.

    Examples
    --------
    >>> import numpy as np, tenar
    >>> rng = np.random.default_rng(0)
    >>> core = tenar.TenAR([[[0.9 * np.eye(2), np.eye(1)]]]).simulate(200, seed=1)
    >>> x = np.tile(core, (1, 4, 8)) + rng.normal(size=(200, 8, 8))
    >>> tenar.tucker_ranks(x)
    (2, 1)
    """
    settings = Settings.checked(**locals(), ranks=None, core_ranks=1)
    if _checks.choice("criterion", criterion, ("er", "ic")) == "ic" and not lags:
        raise ValueError('criterion="ic" needs lags of 1 or more; with lags=0, use "er"')
    if _checks.integer("penalty", penalty) > 5:
        raise ValueError(f"penalty must be from 1 to 5; got {penalty}")
    series = LabelledSeries.of(data, True)
    most = None if max_ranks is None else checked_ranks("max_ranks", max_ranks, series.labels)
    with Workers(n_threads, progress) as workers:
        return TuckerFit(estimated(series, settings, workers, (criterion, penalty, most))).ranks
