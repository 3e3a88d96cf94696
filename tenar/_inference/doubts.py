"""When the normal approximation behind the standard errors fails, and what to do instead."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from tenar._core.dense import solve_gram
from tenar._estimate.estimate import DENSE_CELLS, Estimate
from tenar._inference.blocks import Block
from tenar._inference.conditions import near_unit_root, volatility_changes
from tenar._inference.standardised import ratios, terms_of
from tenar._types import Array

#: A term is weak once its matrices' squared errors add up to this share of their squared norms.
#: In simulation, 5% tests then reject over 10% of true hypotheses.
WEAK = 0.23

#: A sign, or the order of two terms, is tied within this many standard errors. Terms of two
#: matrices also mix, and do so from further apart.
TIED, TIED_MIXING = 2, 4

Cause: TypeAlias = Literal["weak", "order", "sign", "persistence", "volatility"]

#: The doubts that bear on every standard error, interval and test.
CONDITIONS: tuple[Cause, ...] = ("persistence", "volatility")

NEAR_UNIT_ROOT = "the process is near a unit root for a series of this length"
VOLATILE = "the volatility of the residuals changes over time (or the model misses some dynamics)"


class Doubt(NamedTuple):
    cause: Cause
    message: str


def causes(standardised: bool) -> tuple[Cause, ...]:
    """Return the doubts that bear on a table of estimates with their errors."""
    common: tuple[Cause, ...] = ("weak", "order", *CONDITIONS)
    return common if standardised else (*common, "sign")


def doubts_of_conditions(estimate: Estimate, classic: bool) -> Iterator[Doubt]:
    """Yield the doubts that come from the process, and not from the form of its terms."""
    if near_unit_root(estimate):
        yield Doubt(
            "persistence",
            f"{NEAR_UNIT_ROOT}, so the estimates are biased, intervals cover too rarely and tests "
            'reject too often; use the bias-corrected bands of irf_interval(correction="full"), '
            'or fit the changes with transform="difference"',
        )
    if classic and estimate.terms.lags and volatility_changes(estimate):
        yield Doubt(
            "volatility",
            f"{VOLATILE}, so classic standard errors are too small and tests reject too often; "
            'use cov_type="robust"',
        )


def doubts(estimate: Estimate, covariance: Array) -> list[Doubt]:
    """Return the first doubt of each kind, given the covariance of all the parameters."""
    products = [blocks for blocks in terms_of(estimate) if sum(len(b.rows) > 1 for b in blocks) > 1]
    if not products:
        return []
    if weak := next(_weak(estimate, products, covariance), None):
        return [weak]
    ties = (find(estimate, products, covariance) for find in (_tied_orders, _tied_signs))
    return [doubt for found in ties for doubt in itertools.islice(found, 1)]


def _weak(estimate: Estimate, terms: list[list[Block]], covariance: Array) -> Iterator[Doubt]:
    """A product of matrices is nearly linear in them only if each is known well for its size."""
    spread = 1.0
    if not estimate.options.mle and len(estimate.sample.cells) <= DENSE_CELLS:
        # Least squares fails sooner where the noise lies in a few directions.
        scatter = estimate.scatter
        spread = np.trace(scatter) ** 2 / max(np.square(scatter).sum() * len(scatter), 1e-300)
    for blocks in terms:
        mixes = sum(len(block.rows) > 1 for block in blocks) == 2
        kin = [t for t in terms if t is blocks or (mixes and _alike(t, blocks))]
        pairs = zip(blocks, zip(*kin, strict=True), strict=True)
        error = sum(_relative_error(estimate, block, like, covariance) for block, like in pairs)
        if error > WEAK * np.clip(2 * spread, 0.25, 1):
            cause, remedy = (
                "its coefficients are small beside their standard errors",
                'try a "diagonal" or "identity" Term',
            )
            if len(terms) > 1:
                cause, remedy = (
                    "it may be redundant",
                    'drop it, or choose by select(criterion="bic")',
                )
            if spread < 0.3:
                cause = (
                    "the errors are highly correlated or unequal in variance, so least squares is "
                    "inefficient"
                )
                remedy = f'use method="mle"{", or fewer terms" * (len(terms) > 1)}'
            yield Doubt(
                "weak",
                f"{_name(blocks)} is weakly identified, so standard errors are too small and tests "
                f"reject too often: {cause}; {remedy}",
            )


def _relative_error(
    estimate: Estimate, block: Block, like: Sequence[Block], covariance: Array
) -> float:
    """Return the variance of a matrix's direction, for standardised or, by MLE, whitened slices.

    Its error along itself, or along the matrices `like` it in terms that it mixes with, is only a
    matter of the canonical form.
    """
    values, covariances = estimate.terms.ravel(), estimate.solution.covariances
    metric = np.diag(np.square(ratios(estimate, block)))
    if covariances and block.kind == "full":
        noise = covariances[block.mode]
        precision = solve_gram(noise, np.eye(len(noise)))
        metric = (
            precision[np.ix_(block.rows, block.rows)] * noise[np.ix_(block.columns, block.columns)]
        )
    basis, own = np.array([values[b.span] for b in like]), values[block.span]
    across = metric - metric @ basis.T @ solve_gram(basis @ metric @ basis.T, basis @ metric)
    return float(
        np.vdot(across, covariance[block.span, block.span]) / max(own @ metric @ own, 1e-300)
    )


def _alike(first: list[Block], second: list[Block]) -> bool:
    return [(b.lag, b.form, len(b.rows)) for b in first] == [
        (b.lag, b.form, len(b.rows)) for b in second
    ]


def _tied_orders(
    estimate: Estimate, terms: list[list[Block]], covariance: Array
) -> Iterator[Doubt]:
    values = estimate.terms.ravel()
    for first, second in itertools.pairwise(terms):
        if not _alike(first, second):
            continue
        slopes = np.zeros(len(values))
        for sign, span in ((1, first[-1].span), (-1, second[-1].span)):
            slopes[span] = sign * values[span] / np.linalg.norm(values[span])
        reach = TIED_MIXING if sum(len(block.rows) > 1 for block in first) == 2 else TIED
        if (slopes @ values) ** 2 < reach**2 * (slopes @ covariance @ slopes):
            yield Doubt(
                "order",
                f"{_name(first)} is nearly tied in size with the next, so they may swap or mix, "
                "and the errors of their entries mislead; use test_causality and irf_interval, "
                "which depend only on their sum",
            )


def _tied_signs(estimate: Estimate, terms: list[list[Block]], covariance: Array) -> Iterator[Doubt]:
    values = estimate.terms.ravel()
    for blocks in terms:
        for block in blocks[:-1]:
            own = values[block.span]
            pair = block.span.start + np.array([own.argmax(), own.argmin()])
            variance = covariance[np.ix_(pair, pair)].sum()
            is_real = own.min() < -3 * np.sqrt(abs(covariance[pair[1], pair[1]]))
            if is_real and values[pair].sum() ** 2 < TIED**2 * variance:
                yield Doubt(
                    "sign",
                    f"the sign of {_name(blocks)} is nearly tied: its largest entries for "
                    f"{estimate.labels.modes[block.mode]} have opposite signs, so intervals may be "
                    "for the mirror image of its matrices; p-values hold, and standardised=True "
                    "takes the sign from the diagonal",
                )


def _name(blocks: list[Block]) -> str:
    return f"term {blocks[0].term} at lag {blocks[0].lag}"
