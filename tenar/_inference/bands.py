"""Bands for impulse responses, by a parametric bootstrap that corrects its own bias."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tenar import _checks
from tenar._core.process import Coefficients, Dynamics
from tenar._core.source import Source
from tenar._estimate.driver import estimate_model
from tenar._estimate.estimate import Estimate
from tenar._model.noise import Noise
from tenar._model.responses import Shock, impulse_responses
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._types import Array


def noise_of(estimate: Estimate, separable: bool) -> Noise:
    """Return the noise that shocks come from. Only the MLE's can be separable."""
    return estimate.noise if separable else estimate.residual_noise


def response_draws(
    estimate: Estimate,
    steps: int,
    shock: Shock,
    draws: int,
    rng: np.random.Generator,
    separable: bool,
) -> Array:
    """Return the responses of refits to series simulated from a fit, one set for each draw.

    Least squares finds too little persistence. As in Kilian's bootstrap after bootstrap, a first
    round of refits measures how much, and the second is simulated with that restored. What bias
    its responses show is then taken off the fit's own.
    """
    sample, process = estimate.sample, estimate.process
    if estimate.absent is not None or estimate.options.penalised:
        raise ValueError(
            "bands are withheld for a fit with ridge=, lasso= or imputed cells: a bootstrap from "
            "it would not cover"
        )
    if (radius := process.spectral_radius()) >= 1:
        raise ValueError(
            f"bands need a stationary process, but the spectral radius is {radius:.4f}"
        )
    responses = impulse_responses(estimate.terms, noise_of(estimate, separable), steps, shock)
    _checks.room_for(
        "the draws", 2.0 * draws * responses.size, "ask for fewer, or one cell with impulse="
    )
    options = replace(estimate.options, starts=1, tol=1e-4, engine="auto", transform=())

    def refits(terms: Coefficients, count: int, workers: Workers) -> Iterator[Estimate]:
        # The regressors are partialled out exactly, so the series can be simulated without them.
        centred = process._of(
            terms, noise_of(estimate, separable), np.zeros(process.shape), estimate.labels
        )
        burn = min(centred._burn_in(), 2000)
        for done, seed in enumerate(rng.integers(2**63, size=count).tolist()):
            workers.report("refitting", f"{done} of {count}", lasting=True)
            source = Source(centred.simulate(sample.sums.count, seed, burn=burn))
            series = LabelledSeries(estimate.labels, estimate.regressors, source)
            yield estimate_model(series, options, workers, [estimate.solution.start])

    with estimate.workers() as workers:
        terms = estimate.terms
        if terms.lags:
            first = (refit.terms for refit in refits(terms, math.ceil(draws / 4), workers))
            growth = _shrinkage(terms, first, rng) ** (-1 / terms.order)
            growth = min(max(growth, 1), max(0.999 / max(radius, 1e-9), 1))
            terms = terms.scaled_by(growth)
        values = np.array(
            [
                impulse_responses(r.terms, noise_of(r, separable), steps, shock)
                for r in refits(terms, draws, workers)
            ]
        )
    simulated = impulse_responses(terms, noise_of(estimate, separable), steps, shock)
    mean = values.mean(axis=0)
    # The bias is partly a shrinkage, and undoing that widens the band as well as moving it.
    squares, products = (np.einsum("hij,hij->h", simulated, a) for a in (simulated, mean))
    gain = np.clip(squares / np.maximum(products, 1e-300), 1, 2)[:, None, None]
    return gain * (values + responses - 2 * mean) + simulated


def _shrinkage(terms: Dynamics, refits: Iterable[Dynamics], rng: np.random.Generator) -> float:
    """Return the mean slope of the refits' predictions on the fit's, for a random series."""
    cells = math.prod(terms.shape)
    probe = rng.standard_normal((terms.order + max(4096 // cells, 4), cells))
    own, *others = (probe[terms.order :] - t.innovations(probe) for t in (terms, *refits))
    return max(float(np.vdot(np.mean(others, axis=0), own) / (np.vdot(own, own) + 1e-300)), 0.5)
