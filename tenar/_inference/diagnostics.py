"""Tests of a fit: Granger causality, and whether its residuals look like the model's noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tenar import _checks
from tenar._cells import find_slice
from tenar._core.contraction import MomentEngine
from tenar._core.engine import Layout
from tenar._core.solver import OBJECTIVE
from tenar._estimators.estimate import Estimate
from tenar._inference.covariance import Inference
from tenar._inference.jacobian import Jacobian
from tenar._inference.tangent import NotIdentifiedError
from tenar._linalg import lower_root, solve
from tenar._model.structured import StructuredTerms
from tenar._model.terms import wide_modes
from tenar._solver.problem import Problem
from tenar._solver.projection import rearranged
from tenar._types import Array


@dataclass(frozen=True)
class HypothesisTest:
    """A chi-square test. A small `pvalue` is evidence against the `null` hypothesis."""

    name: str
    null: str
    statistic: float
    df: int
    pvalue: float

    def __str__(self) -> str:
        return (
            f"{self.name} test of the hypothesis that {self.null}: "
            f"chi2({self.df}) = {self.statistic:.4g}, p = {self.pvalue:.3g}"
        )


def _chi_square(name: str, null: str, statistic: Any, df: int) -> HypothesisTest:
    from scipy.special import chdtrc

    return HypothesisTest(name, null, float(statistic), df, float(chdtrc(df, max(statistic, 0))))


def causality(
    inference: Inference, caused: Any, causing: Any, mode: Any, cov_type: str
) -> HypothesisTest:
    estimate = inference.estimate
    labels, terms = estimate.labels, estimate.live_terms
    mode = labels.mode_of(mode)
    live = estimate.design.live[mode].tolist()
    find = partial(find_slice, labels.modes[mode], labels.values(mode))
    rows, columns = (
        sorted(set(map(find, s if isinstance(s, list) else [s]))) for s in (caused, causing)
    )
    if not terms.lags or not rows or not columns or not {*rows, *columns} <= set(live):
        raise ValueError("there is nothing to test: a slice is constant, or the model has no terms")
    entries = [live.index(i) * len(live) + live.index(j) for i in rows for j in columns]
    if isinstance(terms, StructuredTerms):
        values, covariance = terms.values, inference.covariance(cov_type).coefs
        chosen = _free_entries(terms, mode, entries)
    else:
        values, covariance = _scale_free(inference, mode, cov_type)
        chosen = [a * len(live) ** 2 + entry for a in range(len(terms.lags)) for entry in entries]
    values, covariance = values[chosen], covariance[np.ix_(chosen, chosen)]
    if not np.diag(lower_root(covariance)).all():
        raise NotIdentifiedError("the entries tested are tied to each other by the model's form")
    null = f"{labels.slices(mode, columns)} does not drive {labels.slices(mode, rows)}"
    return _chi_square("Wald", null, values @ solve(covariance, values[:, None])[:, 0], len(chosen))


def _free_entries(terms: StructuredTerms, mode: int, entries: list[int]) -> list[int]:
    """Return the parameters through which some entries of a mode's matrices act."""
    chosen: list[int] = []
    for member in terms.structure.members:
        factor = member.form.factors[mode]
        found = np.isin(factor.places[0] * factor.size + factor.places[1], entries)
        if factor.free:
            chosen += (
                member.blocks[member.form.free_modes.index(mode)].start + np.flatnonzero(found)
            ).tolist()
        elif found.any() and member.form.counts == (1,):
            chosen.append(member.span.start)
        elif found.any():
            raise ValueError(
                f"the {member.form.name} term at lag {member.lag} fixes these entries away from "
                "zero, so they cannot be tested alone"
            )
    if not chosen:
        raise ValueError("there is nothing to test: every term fixes these entries at zero")
    return chosen


def _scale_free(inference: Inference, mode: int, cov_type: str) -> tuple[Array, Array]:
    """Return one mode's entries in every term, and their covariance with the scale held fixed.

    Whether an entry is zero does not depend on a term's scale, but its variance does. The
    canonical norm can be ruled by one noisy entry if slices differ in units, so the scale,
    and with two modes the mixing of terms, is fixed on standardised slices instead.
    """
    assert isinstance(inference.jacobian, Jacobian)
    estimate, pieces = inference.estimate, inference.jacobian.pieces
    terms, wide = inference.jacobian.terms, wide_modes(estimate.design.shape)
    places = np.r_[tuple(pieces[term, mode] for term in range(len(terms.lags)))]
    covariance = inference.covariance(cov_type).coefs[np.ix_(places, places)]
    vectors = terms.factors[mode].reshape(len(terms.lags), -1)
    if len(wide) < 2:
        return vectors.ravel(), covariance
    variances = estimate.design.slice_variances()[mode]
    weights = np.outer(1 / variances, variances).ravel()
    mixes = len(wide) == 2 and not estimate.options.binding_ranks(terms.shape)
    projection = np.eye(vectors.size).reshape(*vectors.shape, *vectors.shape)
    for term, lag in enumerate(terms.lags):
        basis = vectors[terms.spans()[lag - 1] if mixes else [term]]
        projection[term, :, term] -= basis.T @ solve(basis * weights @ basis.T, basis * weights)
    projection = projection.reshape(covariance.shape)
    return vectors.ravel(), projection @ covariance @ projection.T


def centred_residuals(estimate: Estimate, what: str) -> Array:
    """Return the residuals less their means, scaled, with zeros where values were missing."""
    source, order = estimate.source(what), estimate.design.order
    _checks.room_for(what, 2.0 * source.length * source.cells, "fit a shorter series")
    with estimate.workers() as workers:
        errors = np.asarray(source.mapped(estimate.residuals.scaled, order, workers))
    seen = True if estimate.absent is None else ~estimate.absent[order:]
    counts = np.maximum(np.broadcast_to(seen, errors.shape).sum(axis=0), 1)
    return (errors - (errors * seen).sum(axis=0) / counts) * seen


def autocorrelations(errors: Array, lags: int, cross: bool) -> Array:
    """Return shape (lags + 1, cells) or, if `cross`, (lags + 1, cells, cells)."""
    count, cells = errors.shape
    if lags >= count:
        raise ValueError(f"lags must be less than the {count} observations; got {lags}")
    norms = np.sqrt(np.square(errors).sum(axis=0))
    units = errors / np.where(norms > 0, norms, 1)
    pairs = ((units[lag:], units[: count - lag]) for lag in range(lags + 1))
    if cross:
        _checks.room_for("the cross-correlations", (lags + 1.0) * cells**2, "use cross=False")
        return np.array([later.T @ earlier for later, earlier in pairs])
    return np.array([np.einsum("ti,ti->i", later, earlier) for later, earlier in pairs])


def _require_size(estimate: Estimate, test: str, needed: int) -> None:
    design = estimate.design
    if estimate.absent is not None:
        raise ValueError(f"the {test} test is not valid for a fit with imputed cells")
    if design.nobs < needed:
        raise ValueError(
            f"the {test} test is not valid at this size: with {len(design.cells)} cells it needs "
            f"at least {needed} observations, and there are {design.nobs}. Look at residual_acf"
        )


def _root(covariance: Array, test: str) -> Array:
    root = lower_root(covariance)
    if not np.diag(root).all():
        raise ValueError(f"the {test} test is not valid here: the residuals are collinear")
    return root


def _standardised(estimate: Estimate, test: str) -> Array:
    """Return the residuals, turned by their Cholesky factor into unit, uncorrelated ones."""
    errors = centred_residuals(estimate, f"the {test} test").take(estimate.design.cells, axis=1)
    covariance = errors.T @ errors / len(errors)
    return errors @ solve(covariance, _root(covariance, test))


def whiteness(estimate: Estimate, lags: int, adjusted: bool) -> HypothesisTest:
    cells, count = len(estimate.design.cells), estimate.design.nobs
    if lags <= estimate.terms.order:
        raise ValueError(
            f"lags must be more than the model's order, {estimate.terms.order}; got {lags}"
        )
    if estimate.options.penalised:
        raise ValueError(
            "the whiteness test is not valid with ridge= or lasso=, which leave correlation behind"
        )
    _require_size(estimate, "whiteness", max(5 * cells, 2 * lags))
    squares = np.square(autocorrelations(_standardised(estimate, "whiteness"), lags, True)[1:])
    weights = count**2 / (count - np.arange(1, lags + 1) * adjusted)
    null = f"the residuals are uncorrelated up to lag {lags}"
    df = lags * cells**2 - estimate.n_parameters
    return _chi_square("Portmanteau", null, weights @ squares.sum(axis=(1, 2)), df)


def normality(estimate: Estimate) -> HypothesisTest:
    cells = len(estimate.design.cells)
    _require_size(estimate, "normality", max(5 * cells, 30))
    units = _standardised(estimate, "normality")
    skew, excess = (units**3).mean(axis=0), (units**4).mean(axis=0) - 3
    statistic = len(units) * (skew @ skew / 6 + excess @ excess / 24)
    return _chi_square("Jarque-Bera", "the residuals are Gaussian", statistic, 2 * cells)


def separability(estimate: Estimate) -> HypothesisTest:
    """Test by the likelihood ratio, scaled to have its chi-square mean in finite samples."""
    from scipy.special import digamma

    shape, cells = estimate.design.shape, len(estimate.design.cells)
    if len(wide_modes(shape)) < 2:
        raise ValueError(
            "with a single mode every covariance is separable; there is nothing to test"
        )
    _require_size(estimate, "separability", 3 * cells + 10)
    scatter, layout = estimate.scatter, Layout(shape, ())
    free = 2 * np.log(np.diag(_root(scatter * cells, "separability"))).mean()
    with estimate.workers() as workers:
        tensors = {(0, 0): rearranged(scatter, shape)}
        problem = Problem(shape, (), lambda: MomentEngine(layout, True, tensors), 1e-3, workers)
        separable = problem.descend(problem.slots.state()[None], 1e-9, 500)[0, OBJECTIVE]
    dof = estimate.dof
    kept = sum(size * (size + 1) // 2 - 1 for size in shape) + 1
    df = cells * (cells + 1) // 2 - kept
    mean = -dof * (digamma((dof - np.arange(cells)) / 2).sum() + cells * math.log(2 / dof)) - kept
    statistic = dof * cells * (separable - free) * df / mean
    return _chi_square("Likelihood-ratio", "the noise covariance is separable", statistic, df)
