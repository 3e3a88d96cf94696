"""The sampling covariance of the coefficients: ``B M B``, with B the constrained inverse of H.

Everything here is on the live cells, and on the scale of the sample's moments.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.dense import kron, product, solve_gram
from tenar._core.source import STRETCH, Stretch
from tenar._core.terms import Terms, diverging_lags
from tenar._core.threads import Threads
from tenar._estimate.estimate import DENSE_CELLS, Estimate
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._inference.bread import Bread
from tenar._inference.doubts import CONDITIONS as CONDITIONS
from tenar._inference.doubts import Cause, Doubt, doubts, doubts_of_conditions
from tenar._inference.doubts import causes as causes
from tenar._inference.jacobian import Jacobian
from tenar._inference.passes import Gram, Scores
from tenar._inference.standardised import standardised_view
from tenar._inference.structured import StructuredJacobian, nested_errors
from tenar._inference.tangent import NotIdentifiedError, constraints
from tenar._model.identification import is_identified
from tenar._types import COV_TYPES, Array, Indices, Nested
from tenar._warnings import InferenceWarning, warn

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

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.sample = estimate, estimate.sample
        terms, lags = estimate.live_terms, self.sample.lags
        self.jacobian = (
            StructuredJacobian(terms, lags)
            if isinstance(terms, StructuredTerms)
            else Jacobian(terms.kronecker, lags)
        )
        self.projected = estimate.options.method == "proj" and bool(estimate.terms.lags)
        self._covariances: dict[str, Covariance] = {}
        self._doubts: dict[str, list[Doubt]] = {}

    def doubts(self, cov_type: str, *causes: Cause) -> list[str]:
        """Say why these errors cannot be trusted, if that is for one of some causes."""
        if cov_type not in self._doubts:
            self._doubts[cov_type] = [
                *doubts(self.estimate, self.cov_params(cov_type)),
                *doubts_of_conditions(self.estimate, self._is_classic(cov_type)),
            ]
        return [doubt.message for doubt in self._doubts[cov_type] if doubt.cause in causes]

    def warn_of(self, cov_type: str, *causes: Cause) -> None:
        self.covariance(cov_type)
        for message in self.doubts(cov_type, *causes):
            warn(message, InferenceWarning)

    def covariance(self, cov_type: str) -> Covariance:
        if _checks.choice("cov_type", cov_type, COV_TYPES) not in self._covariances:
            self.check_available()
            with self.estimate.workers() as workers:
                compute = self._classic if self._is_classic(cov_type) else self._robust
                self._covariances[cov_type] = compute(workers)
        return self._covariances[cov_type]

    def _is_classic(self, cov_type: str) -> bool:
        # Weights that depend on the residuals leave only the sandwich valid.
        return cov_type == "classic" and self.sample.roots is None

    def check_available(self) -> None:
        estimate, size = self.estimate, self.jacobian.size
        if estimate.options.penalised:
            raise ValueError(
                "standard errors are not available with ridge= or lasso=, because shrinkage "
                "biases the coefficients, and intervals would have the wrong coverage"
            )
        if estimate.absent is not None:
            raise ValueError(
                "standard errors are not available with imputed cells: they would count "
                "the filled values as observed, and be too small; fit slices and dates "
                "with no gaps, or fill a very few yourself"
            )
        if size > MOST_PARAMETERS:
            raise _checks.TooLargeError(
                f"standard errors are limited to {MOST_PARAMETERS:,} coefficients, and this model "
                f"has {size:,}, whose covariance alone takes {8e-9 * size**2:.1f} GB; merge slices "
                "or fit fewer terms"
            )
        terms = estimate.live_terms
        if diverging_lags(terms) or not (
            self._mode_ranks or estimate.options.specification or is_identified(terms)
        ):
            raise NotIdentifiedError("its terms cancel, or are not unique")
        if estimate.notes:
            raise NotIdentifiedError("some of its regressors are collinear")

    @property
    def _mode_ranks(self) -> tuple[int, ...] | None:
        return self.estimate.options.binding_ranks(self.sample.shape)

    @property
    def _dense(self) -> bool:
        cells, source = len(self.sample.cells), self.sample.source
        if self.sample.roots is not None or (source and self.estimate.options.specification):
            return False
        return self.projected or source is None or cells <= DENSE_CELLS

    @cached_property
    def _mode_noise(self) -> list[Array] | None:
        """For MLE, the live covariance of each mode."""
        covariances, sample = self.estimate.solution.covariances, self.sample
        if not covariances:
            return None
        live = list(sample.on_live_slices(covariances))
        live[-1] /= math.exp(sample.log_variance) * sample.nobs * len(sample.cells)
        return live

    @cached_property
    def _precisions(self) -> list[Array] | None:
        return self._mode_noise and [solve_gram(c, np.eye(len(c))).copy() for c in self._mode_noise]

    @cached_property
    def _moments(self) -> Array:
        if not self.sample.has_moments:
            self.estimate.source("standard errors")
        with self.estimate.workers() as workers:
            return self.sample.moments(workers)

    @cached_property
    def _var(self) -> tuple[Array, Array]:
        """The unrestricted VAR's slopes, and the inverse of its regressors' moments."""
        cells = len(self.sample.cells)
        inverse = solve_gram(self._moments[cells:, cells:], np.eye(len(self._moments) - cells))
        return inverse @ self._moments[cells:, :cells], inverse

    def _total(self, function: Callable[[Stretch], Array], what: str) -> Array:
        source, order = self.estimate.source(what), self.sample.order
        with self.estimate.workers() as workers:
            # A stretch should outweigh its result, which has a row for each cell's own parameter.
            rows = max(STRETCH / source.cells, min(self.jacobian.own.size, 1024))
            return source.total(function, order, order, workers, rows)

    @cached_property
    def _grams(self) -> list[Array]:
        """H; and, where it comes from the same moments, the classic M."""
        jacobian, cells = self.jacobian, len(self.sample.cells)
        if not self._dense:
            elasticities = self.estimate.elasticities
            passes = [Gram(self.sample.detached, jacobian, self._precisions, elasticities)]
            affordable = cells <= max(DENSE_CELLS, jacobian.own.size)
            if affordable and not self._precisions and elasticities is None:
                passes.append(
                    Gram(
                        self.sample.detached, jacobian, [self.estimate.scatter / self.estimate.dof]
                    )
                )
            return [self._total(gram, "standard errors") for gram in passes]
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
        noise = self.estimate.scatter / self.estimate.dof
        return jacobian.weighted_grams(self._moments, [np.eye(cells), noise])

    @cached_property
    def _bread(self) -> Bread:
        # Noise that is weighted, or weights that move with it, link every cell to every other.
        linked = self._precisions or self.estimate.elasticities is not None
        return Bread(self._grams[0], self.constraints(), None if linked else self.jacobian.own)

    def constraints(self) -> Array:
        if isinstance(self.jacobian, StructuredJacobian):
            return self.jacobian.constraints()
        return constraints(self.jacobian, self._mode_ranks)

    def _classic(self, workers: Threads) -> Covariance:
        sample, bread = self.sample, self._bread
        if self._mode_noise:
            coefs, variances = bread.inverse, kron(map(np.diag, self._mode_noise))
        elif len(self._grams) > 1:
            coefs = bread.around(self._grams[1], workers)
            variances = np.diag(self.estimate.scatter) / self.estimate.dof
        else:
            meat, variances = self._paired_meat()
            coefs = bread.around(meat, workers)
        influence = self._influence
        direct = np.outer(np.diag(influence.T @ sample.gram @ influence), variances)
        return self._finish(coefs, direct, None, workers)

    def _paired_meat(self) -> tuple[Array, Array]:
        """Estimate ``sum_t J.T Sigma J`` without Sigma, and return Sigma's diagonal too."""
        sample, source = self.sample, self.estimate.source("classic standard errors at this size")
        if not source.in_memory:
            raise ValueError(
                f"past {DENSE_CELLS:,} cells, classic errors for LSE need the series in memory; "
                'use cov_type="robust", or method="mle"'
            )
        with self.estimate.workers() as workers:
            errors = source.mapped(self.estimate.residuals.scaled, sample.order, workers)
        errors = errors.take(sample.cells, axis=1) * math.sqrt(sample.factor)
        count = min(sample.nobs, math.ceil(PAIRS / sample.nobs))
        offsets = [1 + i * sample.nobs // count for i in range(count)]

        def meat(stretch: Stretch) -> Array:
            partials: Any = self.jacobian.partials(sample.rows(stretch))
            times = np.arange(stretch.start, stretch.stop) - sample.order
            scores = np.vstack(
                [self.jacobian.scores(partials, errors[(times + i) % len(errors)]) for i in offsets]
            )
            return scores.T @ scores

        dof = self.estimate.dof
        total = self._total(meat, "standard errors")
        return total * (sample.nobs / count / dof), np.square(errors).sum(axis=0) / dof

    def _robust(self, workers: Threads) -> Covariance:
        size, var = self.jacobian.size, self._var if self.projected else None
        function = Scores(
            self.sample.detached, self.jacobian, self._precisions, self._influence, var
        )
        sums = self._total(function, "robust standard errors")
        shape = (self.sample.regressors.width, len(self.sample.cells))
        cross = self._bread.times(sums[size:, :size].T, workers).T.reshape(*shape, size)
        coefs = self._bread.around(sums[:size, :size], workers)
        return self._finish(coefs, sums[size:, size].reshape(shape), cross, workers)

    @cached_property
    def _influence(self) -> Array:
        gram, mixing = self.sample.gram, self.sample.regressors.mixing
        return solve_gram(gram, np.eye(len(gram)) if mixing is None else mixing.T)

    def _finish(
        self, coefs: Array, direct: Array, cross: Array | None, workers: Threads
    ) -> Covariance:
        """Add to the regressors' own variances what the error in the terms passes on to them."""
        sample = self.sample
        scale = sample.sums.unit * math.sqrt(sample.factor)
        levels = sample.raw_slopes().take(sample.cells, axis=2) * scale
        variances = direct.copy()
        for regressor, variance in enumerate(variances):
            jacobian = self.jacobian.at(levels[:, regressor])
            passed = product(jacobian, coefs, workers)
            if cross is not None:
                passed -= 2 * cross[regressor]
            variance += (jacobian * passed).sum(axis=1)
        return Covariance((coefs + coefs.T) / 2, np.maximum(variances, 0) / scale / scale)

    def cov_params(self, cov_type: str) -> Array:
        """Return the covariance of the parameters. A dead slice's entries have rows of zeros."""
        terms, live = self.estimate.terms, self.covariance(cov_type).coefs
        places = self._places()
        out = np.zeros((len(terms.ravel()),) * 2)
        out[np.ix_(places, places)] = live
        return out

    def errors(self, cov_type: str) -> Array:
        """Return the standard error of each parameter."""
        out = np.zeros(len(self.estimate.terms.ravel()))
        out[self._places()] = np.sqrt(np.maximum(np.diag(self.covariance(cov_type).coefs), 0))
        return out

    def view(self, cov_type: str | None, standardised: bool) -> tuple[Array, Array | None]:
        """Return the parameters to show and, with a `cov_type`, their errors."""
        if standardised:
            return standardised_view(self.estimate, self.cov_params(cov_type) if cov_type else None)
        return self.estimate.terms.ravel(), self.errors(cov_type) if cov_type else None

    def stderr(self, cov_type: str) -> Nested:
        terms = self.estimate.terms
        if isinstance(terms, StructuredTerms):
            return nested_errors(terms, self.covariance(cov_type).coefs)
        return terms.kronecker.like(self.errors(cov_type)).nested()

    def _places(self) -> Indices:
        """Return where each live parameter lies among all of them."""
        terms = self.estimate.terms
        numbers = np.arange(len(terms.ravel()))
        if not isinstance(terms, Terms):
            return numbers
        return (
            terms.like(numbers.astype(float)).restricted(self.sample.live).ravel().astype(np.intp)
        )
