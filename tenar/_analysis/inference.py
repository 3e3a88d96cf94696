"""The sampling covariance of the coefficients: ``B M B``, with B the constrained inverse of H.

Everything here is on the live cells, and on the scale of the sample's moments.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tenar import _checks
from tenar._analysis.jacobian import Jacobian
from tenar._analysis.passes import Gram, Rows, Scores
from tenar._analysis.tangent import NotIdentifiedError, constrained_inverse, constraints
from tenar._data.series import Stretch
from tenar._linalg import kron, solve
from tenar._model.identification import diverging_lags, is_identified
from tenar._model.terms import Terms
from tenar._results.fitted import DENSE_CELLS, Fitted
from tenar._types import Array, Indices

COV_TYPES = ("classic", "robust")

#: Standard errors are refused past this many coefficients.
MOST_PARAMETERS = 5000

#: Past `DENSE_CELLS`, classic errors for LSE average over at least this many pairs of one
#: time's Jacobian with another's residual, in place of all the pairs.
PAIRS = 8000


@dataclass(frozen=True, eq=False)
class Covariance:
    coefs: Array  # between the entries of the live terms
    deterministic: Array  # the variances for each regressor and live cell, in the data's units


class Inference:
    """Computes, and keeps, each kind of covariance of one fit."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.sample = fitted, fitted.sample
        self.jacobian = Jacobian(fitted.live_terms, self.sample.lags)
        self.projected = fitted.options.method == "proj" and bool(fitted.terms.lags)
        self._covariances: dict[str, Covariance] = {}

    def covariance(self, cov_type: str) -> Covariance:
        if _checks.choice("cov_type", cov_type, COV_TYPES) not in self._covariances:
            self.check_available()
            with self.fitted.workers():
                compute = self._classic if cov_type == "classic" else self._robust
                self._covariances[cov_type] = compute()
        return self._covariances[cov_type]

    def check_available(self) -> None:
        fitted, size = self.fitted, self.jacobian.size
        if fitted.options.ridge:
            raise ValueError(
                "standard errors are withheld for a fit with ridge=: shrinkage biases the "
                "coefficients, so intervals about them would not cover"
            )
        if fitted.absent is not None:
            raise ValueError(
                "standard errors are withheld for a fit with imputed cells: they would count "
                "the filled values as observed, and be too small"
            )
        if size > MOST_PARAMETERS:
            raise _checks.TooLargeError(
                f"standard errors are limited to {MOST_PARAMETERS:,} coefficients, and this model "
                f"has {size:,}, whose covariance alone takes {8e-9 * size**2:.1f} GB; merge slices "
                "or fit fewer terms"
            )
        terms = fitted.live_terms
        if diverging_lags(terms) or not (self._mode_ranks or is_identified(terms)):
            raise NotIdentifiedError("its terms cancel, or are not unique")
        if fitted.estimate.notes:
            raise NotIdentifiedError("some of its regressors are collinear")

    @property
    def _mode_ranks(self) -> tuple[int, ...] | None:
        return self.fitted.options.binding_ranks(self.sample.shape)

    @property
    def _dense(self) -> bool:
        cells, series = len(self.sample.cells), self.sample.series
        return self.projected or series is None or cells <= DENSE_CELLS

    @cached_property
    def _mode_noise(self) -> list[Array] | None:
        """For MLE, the live covariance of each mode."""
        covariances, sample = self.fitted.estimate.covariances, self.sample
        if not covariances:
            return None
        live = [c[np.ix_(keep, keep)] for c, keep in zip(covariances, sample.live, strict=True)]
        live[-1] /= math.exp(sample.log_variance) * sample.nobs * len(sample.cells)
        return live

    @cached_property
    def _precisions(self) -> list[Array] | None:
        return self._mode_noise and [solve(c, np.eye(len(c))).copy() for c in self._mode_noise]

    @cached_property
    def _moments(self) -> Array:
        if not self.sample.has_moments:
            self.fitted.series("standard errors")
        with self.fitted.workers() as workers:
            return self.sample.moments(self.sample.lags, workers)

    @cached_property
    def _var(self) -> tuple[Array, Array]:
        """The unrestricted VAR's slopes, and the inverse of its regressors' moments."""
        cells = len(self.sample.cells)
        inverse = solve(self._moments[cells:, cells:], np.eye(len(self._moments) - cells))
        return inverse @ self._moments[cells:, :cells], inverse

    @cached_property
    def _rows(self) -> Rows:
        sample, recipe = self.sample, self.sample.sums.recipe
        where = (sample.cells, sample.slopes.take(sample.cells, axis=2), math.sqrt(sample.factor))
        return Rows(sample.lags, sample.regressors, recipe.shift, recipe.unit, *where)

    def _total(self, function: Callable[[Stretch], Array], what: str) -> Array:
        series, order = self.fitted.series(what), self.sample.order
        with self.fitted.workers() as workers:
            return series.total(function, order, order, workers)

    @cached_property
    def _grams(self) -> list[Array]:
        """H; and, where it comes from the same moments, the classic M."""
        jacobian, cells = self.jacobian, len(self.sample.cells)
        if not self._dense:
            return [self._total(Gram(self._rows, jacobian, self._precisions), "standard errors")]
        if self.projected:
            # The projection is least squares on white noise, applied to the VAR's error.
            slopes, inverse = self._var
            residual = self._moments[:cells, :cells] - self._moments[:cells, cells:] @ slopes
            dof = self.sample.nobs - len(slopes) - self.sample.regressors.width
            padded = np.pad(inverse, (cells, 0))
            return [
                *jacobian.weighted_grams(np.eye(len(padded)), [np.eye(cells)]),
                *jacobian.weighted_grams(padded, [residual / dof]),
            ]
        if self._precisions:
            return jacobian.weighted_grams(self._moments, [kron(self._precisions)])
        noise = self.fitted.scatter / self.fitted.dof
        return jacobian.weighted_grams(self._moments, [np.eye(cells), noise])

    @cached_property
    def _bread(self) -> Array:
        return constrained_inverse(self._grams[0], constraints(self.jacobian, self._mode_ranks))

    def _classic(self) -> Covariance:
        sample, bread = self.sample, self._bread
        if self._mode_noise:
            coefs, variances = bread, kron(map(np.diag, self._mode_noise))
        elif self._dense:
            coefs, variances = (
                bread @ self._grams[1] @ bread,
                np.diag(self.fitted.scatter) / self.fitted.dof,
            )
        else:
            meat, variances = self._paired_meat()
            coefs = bread @ meat @ bread
        influence = self._influence
        direct = np.outer(np.diag(influence.T @ sample.gram @ influence), variances)
        return self._finish(coefs, direct, None)

    def _paired_meat(self) -> tuple[Array, Array]:
        """Estimate ``sum_t J.T Sigma J`` without Sigma, and return Sigma's diagonal too."""
        sample, series = self.sample, self.fitted.series("classic standard errors at this size")
        if not series.in_memory:
            raise ValueError(
                f"past {DENSE_CELLS:,} cells, classic errors for LSE need the series in memory; "
                'use cov_type="robust", or method="mle"'
            )
        with self.fitted.workers() as workers:
            errors = series.transform(self.fitted.residuals.scaled, sample.order, workers)
        errors = errors.take(sample.cells, axis=1) * math.sqrt(sample.factor)
        count = min(sample.nobs, math.ceil(PAIRS / sample.nobs))
        offsets = [1 + i * sample.nobs // count for i in range(count)]

        def meat(stretch: Stretch) -> Array:
            partials = self.jacobian.partials(self._rows(stretch))
            times = np.arange(stretch.start, stretch.stop) - sample.order
            scores = np.vstack(
                [self.jacobian.scores(partials, errors[(times + i) % len(errors)]) for i in offsets]
            )
            return scores.T @ scores

        dof = self.fitted.dof
        total = self._total(meat, "standard errors")
        return total * (sample.nobs / count / dof), np.square(errors).sum(axis=0) / dof

    def _robust(self) -> Covariance:
        size, var = self.jacobian.size, self._var if self.projected else None
        function = Scores(self._rows, self.jacobian, self._precisions, self._influence, var)
        sums = self._total(function, "robust standard errors")
        bread = self._bread
        cross = sums[size:].reshape(self.sample.regressors.width, len(self.sample.cells), size + 1)
        return self._finish(
            bread @ sums[:size, :size] @ bread, cross[..., -1], cross[..., :-1] @ bread
        )

    @cached_property
    def _influence(self) -> Array:
        gram, mixing = self.sample.gram, self.sample.regressors.mixing
        return solve(gram, np.eye(len(gram)) if mixing is None else mixing.T)

    def _finish(self, coefs: Array, direct: Array, cross: Array | None) -> Covariance:
        """Add to the regressors' own variances what the error in the terms passes on to them."""
        sample = self.sample
        scale = sample.sums.recipe.unit * math.sqrt(sample.factor)
        levels = sample.raw_slopes().take(sample.cells, axis=2) * scale
        variances = direct.copy()
        for regressor, variance in enumerate(variances):
            jacobian = self.jacobian.at(levels[:, regressor])
            passed = jacobian @ coefs - (0 if cross is None else 2 * cross[regressor])
            variance += (passed * jacobian).sum(axis=1)
        return Covariance((coefs + coefs.T) / 2, np.maximum(variances, 0) / scale / scale)

    def positions(self) -> Indices:
        """Return where each entry of the live terms lies among the entries of all of them."""
        terms = self.fitted.terms
        numbered = terms.like(np.arange(len(terms.ravel()), dtype=float))
        return numbered.restricted(self.sample.live).ravel().astype(np.intp)

    def stderr(self, cov_type: str) -> Terms:
        errors = np.sqrt(np.maximum(np.diag(self.covariance(cov_type).coefs), 0))
        return self.fitted.live_terms.like(errors).embedded(
            self.sample.live, self.sample.labels.shape
        )
