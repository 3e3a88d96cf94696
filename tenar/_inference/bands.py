"""Bands for impulse responses, by parametric bootstrap."""

from dataclasses import replace

import numpy as np

from tenar import _checks
from tenar._data.labelled import LabelledSeries
from tenar._data.source import Source
from tenar._estimators.driver import estimate_model
from tenar._estimators.estimate import Estimate
from tenar._model.responses import Shock, impulse_responses
from tenar._threads import Workers
from tenar._types import Array


def response_draws(
    estimate: Estimate,
    steps: int,
    shock: Shock,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Return the responses of refits to series simulated from a fit, one set for each draw."""
    design, process = estimate.design, estimate.process
    if estimate.absent is not None or estimate.options.penalised:
        raise ValueError(
            "bands are withheld for a fit with ridge=, lasso= or imputed cells: a bootstrap from "
            "it would not cover"
        )
    if (radius := process.spectral_radius()) >= 1:
        raise ValueError(f"bands need a causal process, but the spectral radius is {radius:.4f}")
    size = impulse_responses(estimate.terms, estimate.noise, steps, shock).size
    _checks.room_for("the draws", 2.0 * draws * size, "ask for fewer, or one cell with impulse=")
    options = replace(
        estimate.options,
        init=(estimate.solution.start,),
        starts=1,
        tol=1e-4,
        engine="auto",
        transform=(),
    )
    # The regressors are partialled out exactly, so the series can be simulated without them.
    centred = process._of(estimate.terms, estimate.noise, np.zeros(process.shape), design.labels)
    burn = min(process._burn_in(), 2000)

    def refit(seed: int, workers: Workers) -> Array:
        source = Source(centred.simulate(design.stats.count, seed, burn=burn))
        draw = estimate_model(
            LabelledSeries(design.labels, design.regressors, source), options, workers
        )
        return impulse_responses(draw.terms, draw.noise, steps, shock)

    with estimate.workers() as workers:
        return np.array([refit(seed, workers) for seed in rng.integers(2**63, size=draws).tolist()])
