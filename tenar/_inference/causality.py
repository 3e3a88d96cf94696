"""The Wald test that some slices do not drive others."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from tenar._cells import find_slice
from tenar._core.dense import lower_root, solve_gram
from tenar._core.terms import wide_modes
from tenar._estimate.estimate import Estimate
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._inference.covariance import Inference
from tenar._inference.diagnostics import HypothesisTest, chi_square
from tenar._inference.doubts import CONDITIONS
from tenar._inference.jacobian import Jacobian
from tenar._inference.tangent import NotIdentifiedError
from tenar._types import Array


def causality(
    inference: Inference, caused: Any, causing: Any, mode: Any, cov_type: str
) -> HypothesisTest:
    estimate = inference.estimate
    labels, terms = estimate.labels, estimate.live_terms
    mode = labels.mode_of(mode)
    live = estimate.sample.live[mode].tolist()
    find = partial(find_slice, labels.modes[mode], labels.values(mode))
    for other, labelled in labels.coords.items():
        if isinstance(caused, str) and caused in labelled and caused not in labels.values(mode):
            raise ValueError(f"{caused!r} is a slice of {other}, so pass mode={other!r}")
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
    statistic = float(values @ solve_gram(covariance, values[:, None])[:, 0])
    if cov_type == "robust":
        statistic = _in_small_samples(statistic, len(chosen), estimate)
    inference.warn_of(cov_type, "weak", *CONDITIONS)
    return chi_square("Wald", null, statistic, len(chosen))


def _in_small_samples(statistic: float, count: int, estimate: Estimate) -> float:
    """Return the chi-square value as rare as this one is under Hotelling's distribution.

    A robust covariance is a mean of outer products, which is noisy and too small in a short series.
    """
    from scipy.special import chdtri, fdtrc

    freedom = estimate.dof
    if freedom < count + 1:
        raise ValueError(
            f"a robust test of {count} entries needs more times than there are; test fewer, or "
            'use cov_type="classic"'
        )
    statistic *= (freedom - count + 1) / estimate.sample.nobs
    pvalue = fdtrc(count, freedom - count + 1, statistic / count)
    return float(chdtri(count, pvalue)) if pvalue > 1e-300 else statistic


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
    terms, wide = inference.jacobian.terms, wide_modes(estimate.sample.shape)
    places = np.r_[tuple(pieces[term, mode] for term in range(len(terms.lags)))]
    covariance = inference.covariance(cov_type).coefs[np.ix_(places, places)]
    vectors = terms.factors[mode].reshape(len(terms.lags), -1)
    if len(wide) < 2:
        return vectors.ravel(), covariance
    variances = estimate.sample.slice_variances()[mode]
    weights = np.outer(1 / variances, variances).ravel()
    mixes = len(wide) == 2 and not estimate.options.binding_ranks(terms.shape)
    projection = np.eye(vectors.size).reshape(*vectors.shape, *vectors.shape)
    for term, lag in enumerate(terms.lags):
        basis = vectors[terms.spans()[lag - 1] if mixes else [term]]
        projection[term, :, term] -= basis.T @ solve_gram(
            basis * weights @ basis.T, basis * weights
        )
    projection = projection.reshape(covariance.shape)
    return vectors.ravel(), projection @ covariance @ projection.T
