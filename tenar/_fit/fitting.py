"""The main entry point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tenar._core.model import MAX_ITER, Start
from tenar._core.terms import Terms
from tenar._estimate.driver import estimate_model, warn_about
from tenar._estimate.options import EXTENSIONS, NAMED_STARTS, OPTIONS, Options
from tenar._fit.fit import Fit
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._series.moments import Moments
from tenar._threads import Workers
from tenar._types import DataLike, EngineName, Exog, Loss, Method, Missing, RanksLike

if TYPE_CHECKING:
    from tenar._extensions.structured.term import Term
    from tenar._model.process import TenAR
    from tenar.transforms._chain import TransformLike

#: A plain fit to so few values has no product that is large enough for BLAS.
SMALL_VALUES = 2**15


def fit(
    data: DataLike | Moments,
    ranks: RanksLike = 1,
    *,
    method: Method = "lse",
    intercept: bool = True,
    starts: int | str = "auto",
    init: str | TenAR | Fit | None = None,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    engine: EngineName = "auto",
    n_threads: int | None = None,
    seed: int | None = 0,
    exog: Exog = None,
    missing: Missing = "raise",
    mode_ranks: Sequence[int] | None = None,
    ridge: float = 0.0,
    transform: TransformLike = None,
    terms: Sequence[Term] | None = None,
    seasonal_ranks: Mapping[int, int] | None = None,
    lasso: float = 0.0,
    loss: Loss = "squared",
    progress: bool = True,
) -> Fit:
    """Fit a tensor autoregression.

    Each observation is a matrix or a tensor, whose axes are its *modes*. It is predicted by a sum
    of *terms*, each of which multiplies an earlier observation by one matrix along every mode.

    Parameters
    ----------
    data : array, DataArray, DataFrame or Moments
        A series of shape (T, d1, ..., dK). A DataArray's time is the dimension named ``time``,
        else the first; a DataFrame's modes are the levels of its columns. The array may be
        memory-mapped, or a Dask array.
    ranks : int, sequence or mapping
        The number of terms at each lag: ``2``, ``(2, 0, 1)`` or ``{1: 2, 12: 1}``. With ``()``
        the model is the mean alone.
    method : {"lse", "mle", "proj"}
        Least squares; Gaussian likelihood with a separable covariance; or the projection of
        the unrestricted VAR.
    intercept : bool
        Whether each cell has a constant.
    starts : "auto" or int
        How many starting points to try. "auto" searches until they agree or its budget is
        spent; 1 is the paper's procedure.
    init : {"proj", "scalar", "random"}, TenAR or Fit, optional
        The first start. By default it is PROJ where the VAR is identified and affordable.
    tol : float, optional
        Stop when a sweep moves the fitted values by less than this many residual standard
        deviations. The default is 1e-7, or 1e-4 for fits so large that a sweep is slow.
    max_iter : int
        The most sweeps for one start.
    engine : {"auto", "moments", "stream"}
        Whether sweeps read the lagged moments or the series. The answer is the same.
    n_threads : int, optional
        By default, all usable cores. The answer is the same.
    seed : int
        Seeds the search.
    exog : table, `trend()`, `seasonal(period)` or a list of these, optional
        Regressors with one row for each time, and a free coefficient in every cell.
    missing : {"raise", "impute"}
        What to do about NaN and masked entries.
    mode_ranks : sequence of int, optional
        A bound on the rank of each mode's matrices.
    ridge : float
        The strength of shrinkage, on standardised lags: 1 halves an effect that is
        uncorrelated with the others.
    transform : str, transform or a list of these, optional
        "log", "sqrt", "difference", "standardise", or objects from `tenar.transforms`, applied
        in order. The model is of the transformed series; forecasts are in the data's units.
    terms : sequence of Term, optional
        In place of `ranks`: the terms, each with what its factors may be.
    seasonal_ranks : mapping, optional
        With ``{12: 1}``, the multiplicative model ``(I - Phi(B)) (I - Theta(B^12)) X = E``,
        where `ranks` describes Phi.
    lasso : float
        The strength of an L1 penalty on the free entries off each factor's diagonal. It is
        about the partial correlation below which an entry is zero.
    loss : {"squared", "student", "huber"}
        The last two give less weight to times with large residuals. "student" resists more.
    progress : bool
        Whether a fit that takes over a second shows how far it has come, on a terminal or in a
        notebook.

    Returns
    -------
    Fit
        The coefficients, with methods for forecasts, standard errors and tests.

    References
    ----------
    Li and Xiao (2021), "Multi-linear Tensor Autoregressive Models", arXiv:2110.00928,
    section 3.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> fit = tenar.fit(x, method="mle")
    >>> fit.forecast(2).shape
    (2, 3, 4)

    Two terms at lag 1 and one at lag 7, with a trend:

    >>> tenar.fit(x, {1: 2, 7: 1}, exog=tenar.trend(), ridge=0.1).ranks
    (2, 0, 0, 0, 0, 0, 1)
    """
    passed = locals()
    given = {name: passed[name] for name, value in _DEFAULTS.items() if passed[name] is not value}
    options = Options.checked(ranks, **given)
    plain = exog is None and given.keys().isdisjoint(EXTENSIONS)
    small = plain and type(data) is np.ndarray and data.size <= SMALL_VALUES
    with Workers(n_threads, progress, small) as workers:
        series = LabelledSeries.of(data, intercept, exog)
        if isinstance(init, str) and init in NAMED_STARTS:
            options, init = replace(options, init=init), None
        start = () if init is None else [_checked_start(init, options, series.labels)]
        return fit_series(series, options, workers, start)


#: The options of `fit`, with the values that need no checking.
_DEFAULTS = {n: v for n, v in (fit.__kwdefaults__ or {}).items() if n in OPTIONS and n != "init"}


def fit_series(
    series: LabelledSeries, options: Options, workers: Workers, start: Sequence[Start] = ()
) -> Fit:
    """Fit checked data for the user, with a warning of anything amiss."""
    estimate = estimate_model(series, options, workers, start)
    warn_about(estimate)
    return Fit(estimate)


def _checked_start(init: Any, options: Options, labels: Labels) -> Start:
    from tenar._model.process import TenAR

    process = init.process if isinstance(init, Fit) else init
    if not isinstance(process, TenAR):
        raise ValueError(
            f"init must be one of {', '.join(map(repr, NAMED_STARTS))}, a TenAR or a Fit; "
            f"got {init!r:.60}"
        )
    if process.ranks != options.counts:
        raise ValueError(f"init must have ranks {options.counts}; got {process.ranks}")
    axes, orders = labels.order_of(process._labels, "init")
    if isinstance(process._terms, Terms) == bool(options.specification):
        raise ValueError("init must be a fit with the same terms, seasonal_ranks and use of lasso")
    if not isinstance(process._terms, Terms):
        return Start(process._terms)
    keep = [
        np.arange(n) if order is None else order
        for n, order in zip(labels.shape, orders, strict=True)
    ]
    terms = Terms(process.ranks, tuple(process._terms.factors[axis] for axis in axes))
    covariances = None
    if process._noise.separable:
        factors = process._noise.factors
        covariances = tuple(factors[axis][np.ix_(k, k)] for axis, k in zip(axes, keep, strict=True))
    return Start(terms.restricted(keep), covariances)
