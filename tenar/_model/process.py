"""A tensor autoregression with known coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tenar import _checks
from tenar._cells import Cell, Order
from tenar._core.model import require_attainable
from tenar._core.process import Coefficients, Equation
from tenar._core.source import STRETCH
from tenar._core.terms import Terms
from tenar._model import generator, identification, responses
from tenar._model.noise import Noise
from tenar._model.responses import Shock
from tenar._pickles import reduce_to_record
from tenar._series.history import calendar_of
from tenar._series.labels import Labels
from tenar._series.sources import as_source, require_finite
from tenar._threads import Workers
from tenar._types import Array, Data, DataLike, Nested, Ranks, RanksLike, Shape
from tenar._warnings import DataWarning, StabilityWarning, warn


class TenAR:
    """A tensor autoregression with known coefficients.

    It is ``X[t] = C + sum of X[t-i] x1 A1 ... xK AK over lags i and terms + E[t]``.

    Parameters
    ----------
    coefs : nested sequence of arrays
        ``coefs[lag - 1][term][mode]`` is a square matrix. A lag may have no terms.
    noise : array or sequence of arrays, optional
        The covariance of ``E[t].ravel()``: a (d, d) matrix, or one matrix for each mode, whose
        Kronecker product it is. The default is the identity.
    intercept : array, optional
        C, of shape (d1, ..., dK) or one that broadcasts to it. The default is zero.

    References
    ----------
    Li and Xiao (2021), "Multi-linear Tensor Autoregressive Models", arXiv:2110.00928,
    section 2.

    Examples
    --------
    >>> import numpy as np, tenar
    >>> process = tenar.TenAR([[[0.5 * np.eye(2), np.eye(3)]]])
    >>> round(process.spectral_radius(), 6)
    0.5
    >>> process.simulate(100, seed=0).shape
    (100, 2, 3)
    """

    #: What the fit that this process came from has besides.
    _omitted = ""

    def __init__(
        self,
        coefs: Sequence[Sequence[Sequence[ArrayLike]]],
        noise: ArrayLike | Sequence[ArrayLike] | None = None,
        intercept: ArrayLike | None = None,
    ) -> None:
        self._terms: Coefficients = _checked_terms(coefs, noise, intercept)
        self._noise = Noise.checked(noise, self.shape)
        self._labels = Labels.plain(self.shape)
        level = _checks.finite_array("intercept", 0 if intercept is None else intercept)
        try:
            self._intercept: Array = np.broadcast_to(level, self.shape)
        except ValueError:
            raise ValueError(f"intercept must have shape {self.shape}; got {level.shape}") from None

    @classmethod
    def _of(cls, terms: Coefficients, noise: Noise, intercept: Array, labels: Labels) -> TenAR:
        """Assemble a process from parts that need no checking."""
        process = cls.__new__(cls)
        process._terms, process._noise, process._labels = terms.read_only(), noise, labels
        process._intercept = np.broadcast_to(intercept.reshape(terms.shape), terms.shape)
        return process

    __reduce__ = reduce_to_record

    def _record(self) -> dict[str, Any]:
        return {
            name: getattr(self, f"_{name}")
            for name in ("terms", "noise", "intercept", "labels", "omitted")
        }

    @classmethod
    def _restored(cls, parts: dict[str, Any]) -> TenAR:
        omitted = parts.pop("omitted")
        process = cls._of(**parts)
        process._omitted = omitted
        return process

    @classmethod
    def random(
        cls,
        shape: Sequence[int],
        ranks: RanksLike = 1,
        radius: float = 0.8,
        noise: str = "identity",
        seed: int | np.random.Generator | None = None,
    ) -> TenAR:
        """Draw a process as the paper's simulations do.

        Parameters
        ----------
        shape, ranks
            The shape of one observation, and the terms at each lag as in `tenar.fit`.
        radius : float
            The spectral radius of the companion matrix.
        noise : {"identity", "dense", "separable"}
            The paper's Settings I to III.
        seed : int or Generator, optional
            Seeds the draws.

        Returns
        -------
        TenAR
            Its matrices are Gaussian, and its terms have equal norms.

        Examples
        --------
        >>> import tenar
        >>> tenar.TenAR.random((3, 4), ranks=(2, 1), seed=0)
        <TenAR of shape (3, 4), ranks (2, 1)>
        """
        shape, counts = _checks.sizes("shape", shape), _checks.ranks(ranks)
        require_attainable(counts, shape)
        _checks.choice("noise", noise, generator.NOISES)
        rng = _checks.generator(seed)
        with Workers(1):
            terms = generator.random_terms(shape, counts, _checks.number("radius", radius), rng)
            covariance = Noise.checked(generator.random_noise(shape, noise, rng), shape)
        return cls._of(terms, covariance, np.zeros(shape), Labels.plain(shape))

    @property
    def coefs(self) -> Nested:
        """The matrices, as ``coefs[lag - 1][term][mode]``."""
        return self._terms.nested()

    @property
    def ranks(self) -> Ranks:
        """The number of terms at each lag."""
        return self._terms.ranks

    @property
    def shape(self) -> Shape:
        """The shape of one observation, (d1, ..., dK)."""
        return self._terms.shape

    @property
    def noise(self) -> Array | list[Array]:
        """The noise covariance: a (d, d) matrix, or a list with one matrix for each mode."""
        return self._noise.public()

    @property
    def intercept(self) -> Array:
        """The constant in each cell."""
        return self._intercept

    def __repr__(self) -> str:
        return f"<TenAR of shape {self.shape}, ranks {self.ranks}>"

    def transition_matrices(self) -> Array:
        """Return the matrices of the same process written as a VAR.

        Returns
        -------
        array
            Of shape (p, d, d). The matrix of lag i acts on ``X[t - i].ravel()``.
        """
        size = (len(self.ranks) + 1.0) * math.prod(self.shape) ** 2
        _checks.room_for("the transition matrices", size, "work with coefs, forecast or irf")
        return self._terms.transitions()

    def spectral_radius(self) -> float:
        """Return the largest modulus among the companion matrix's roots.

        Returns
        -------
        float
            Below 1, the process is stationary: the effect of a shock dies away.
        """
        return self._radius

    @cached_property
    def _radius(self) -> float:
        with Workers(1):
            return self._terms.spectral_radius()

    def is_identified(self) -> bool:
        """Return whether each lag meets the paper's conditions for its terms to be unique.

        For two modes that is distinct, non-zero singular values; for more, Kruskal's condition.

        Returns
        -------
        bool

        References
        ----------
        Li and Xiao (2021), "Multi-linear Tensor Autoregressive Models", arXiv:2110.00928,
        section 2.3.
        """
        return identification.is_identified(self._terms)

    def simulate(
        self, n: int, seed: int | np.random.Generator | None = None, *, burn: int | None = None
    ) -> Array:
        """Return a series with Gaussian noise.

        Parameters
        ----------
        n : int
            The number of times.
        seed : int or Generator, optional
            Seeds the noise.
        burn : int, optional
            The run starts from zero and drops this many times. By default that is enough to
            forget the start, or none if the process is not stationary.

        Returns
        -------
        array
            Of shape (n, d1, ..., dK).
        """
        n, rng = _checks.integer("n", n), _checks.generator(seed)
        burn = self._burn_in() if burn is None else _checks.integer("burn", burn, 0)
        order, cells = len(self.ranks), math.prod(self.shape)
        _checks.room_for("the series", float(n) * cells, "simulate fewer times")
        out, path = np.empty((n, cells)), np.zeros((order, cells))
        batch = max(order, STRETCH // cells, 1)
        with Workers(1):
            for start in (*range(-burn, 0, batch), *range(0, n, batch)):
                count = min(batch, (n if start >= 0 else 0) - start)
                shocks = self._noise.colour(rng.standard_normal((count, cells)))
                path = np.concatenate((path[len(path) - order :], shocks + self._intercept.ravel()))
                values = self._terms.propagate(path)
                if start >= 0:
                    out[start : start + count] = values
        return self._bounded(out).reshape(n, *self.shape)

    def _burn_in(self) -> int:
        if self._radius >= 1:
            warn(
                f"the process is not stationary (spectral radius {self._radius:.4g}), so the "
                "simulation starts from zero and does not settle",
                StabilityWarning,
            )
            return 0
        return len(self.ranks) + min(math.ceil(-30 / math.log(max(self._radius, 0.5))), 20_000)

    def forecast(self, history: DataLike, steps: int) -> Data:
        """Return the expected values of the times after a series.

        Parameters
        ----------
        history : series
            At least p times. If it has labels, they are matched to those of the process.
        steps : int
            How many times ahead to forecast.

        Returns
        -------
        series
            Of shape (steps, d1, ..., dK), in the kind of `history`.
        """
        steps, order = _checks.integer("steps", steps), len(self.ranks)
        if self._omitted:
            warn(
                f"this process leaves out the {self._omitted} of its fit, and so does its "
                "forecast; use fit.forecast(steps, history=...)",
                DataWarning,
            )
        _checks.room_for("the forecast", 4.0 * steps * math.prod(self.shape), "ask for fewer steps")
        values, labels = self._labels.align(history, "history")
        if len(values) < order:
            raise ValueError(f"history must have at least {order} times; got {len(values)}")
        recent = as_source(values).rows(len(values) - order, len(values))
        if not np.isfinite(recent).all():
            require_finite(as_source(values), labels, Workers(1), "history")
        equation = Equation(self._terms, self._intercept.ravel(), np.empty((0, recent.shape[1])))
        return (
            calendar_of(labels, self._labels)
            .after(steps)
            .wrap(self._bounded(equation.forecast(recent, steps)))
        )

    def _bounded(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise ValueError(
                f"the values overflow, because the process is explosive (spectral radius "
                f"{self._radius:.4g}); ask for fewer steps"
            )
        return values

    def irf(
        self,
        steps: int,
        kind: str = "unit",
        *,
        impulse: Cell | None = None,
        cumulative: bool = False,
        order: Order = None,
    ) -> Data:
        """Return impulse responses at horizons 0 to `steps`.

        Parameters
        ----------
        steps : int
            The last horizon.
        kind : {"unit", "orthogonal", "generalised"}
            A shock of one to a single cell; one standard deviation of a Cholesky shock, with
            the cells in `order`; or Pesaran and Shin's, which does not depend on that order.
        impulse : tuple or dict, optional
            The cell that is shocked, as a label or position for each mode. By default, each.
        cumulative : bool
            Whether to sum the responses over the horizons. For a model of differences, that
            gives the responses of the levels.
        order : list or dict, optional
            The Cholesky order. By default it is that of the labels, with the last mode varying
            fastest. Give the cells that come first, or for some modes the slices that do,
            as in ``{"indicator": ["output", "prices"]}``.

        Returns
        -------
        array or labelled series
            Of shape (steps + 1, d1, ..., dK) for one impulse. Otherwise (steps + 1, d, d), where
            entry ``[h, i, j]`` is the response of cell i to cell j.

        References
        ----------
        Pesaran and Shin (1998), "Generalized impulse response analysis in linear multivariate
        models", Economics Letters 58.
        """
        steps = _checks.integer("steps", steps, 0)
        shock = Shock.checked(self._labels.coords, kind, impulse, cumulative, order)
        values = responses.impulse_responses(self._terms, self._noise, steps, shock)
        return self._label_responses(self._bounded(values), shock.cell)

    def _label_responses(self, values: Array, cell: int | None) -> Data:
        if cell is None:
            return self._labels.wrap_pairs(
                values.transpose(0, 2, 1), "horizon", 0, "response", "impulse"
            )
        return self._labels.counted("horizon", range(len(values))).wrap(values)

    def fevd(self, steps: int, kind: str = "orthogonal", *, order: Order = None) -> Data:
        """Return the forecast-error variance decomposition.

        Parameters
        ----------
        steps : int
            The longest horizon.
        kind : {"orthogonal", "generalised"}
            The kind of shock, as for `irf`.
        order : list or dict, optional
            The Cholesky order, as for `irf`.

        Returns
        -------
        array or DataArray
            Of shape (steps, d, d). Entry ``[h, i, j]`` is the share of cell i's variance at
            h + 1 steps that is due to cell j. The shares sum to one.
        """
        steps = _checks.integer("steps", steps)
        shock = Shock.checked(self._labels.coords, kind, order=order, kinds=responses.KINDS[1:])
        shares = self._bounded(responses.variance_shares(self._terms, self._noise, steps, shock))
        return self._labels.wrap_pairs(shares, "horizon", 1, "response", "impulse")


def _checked_terms(coefs: Any, noise: Any, intercept: Any) -> Terms:
    form = "coefs must be nested as coefs[lag - 1][term][mode], each a square matrix"
    try:
        ranks = tuple(len(lag) for lag in coefs)
        nested = [list(term) for lag in coefs for term in lag]
    except TypeError:
        raise TypeError(f"{form}; for one term write [[[A1, A2]]]") from None
    if not nested:
        return Terms.zeros(_shape_without_terms(noise, intercept), ranks).read_only()
    terms = [[_checks.finite_array("coefs", matrix) for matrix in term] for term in nested]
    shapes = [[matrix.shape for matrix in term] for term in terms]
    for found in shapes:
        if not found or any(len(shape) != 2 or not 0 < shape[0] == shape[1] for shape in found):
            raise ValueError(f"{form}; got a term with shapes {found}")
        if found != shapes[0]:
            raise ValueError(f"every term in coefs must have shapes {shapes[0]}; got {found}")
    return Terms(ranks, tuple(map(np.array, zip(*terms, strict=True)))).read_only()


def _shape_without_terms(noise: Any, intercept: Any) -> Shape:
    if np.ndim(intercept):
        return np.shape(intercept)
    if noise is None:
        raise ValueError("coefs has no terms, so give intercept or noise to set the shape")
    return tuple(map(len, noise)) if np.ndim(noise[0]) == 2 else (len(noise),)
