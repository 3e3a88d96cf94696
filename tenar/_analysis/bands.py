"""Bands for impulse responses, by parametric bootstrap."""

from dataclasses import replace

import numpy as np

from tenar import _checks
from tenar._data.dataset import Dataset
from tenar._data.series import Series
from tenar._model.responses import impulse_responses
from tenar._results.fitted import Fitted
from tenar._results.fitting import fit_dataset
from tenar._threads import Workers
from tenar._types import Array


def response_draws(
    fitted: Fitted, steps: int, kind: str, cell: int | None, draws: int, rng: np.random.Generator
) -> Array:
    """Return the responses of refits to series simulated from a fit, one set for each draw."""
    sample, process = fitted.sample, fitted.process
    if fitted.absent is not None or fitted.options.ridge:
        raise ValueError(
            "bands are withheld for a fit with ridge= or imputed cells: a bootstrap from it "
            "would not cover"
        )
    if (radius := process.spectral_radius()) >= 1:
        raise ValueError(f"bands need a causal process, but the spectral radius is {radius:.4f}")
    size = impulse_responses(fitted.terms, fitted.noise, steps, kind, cell).size
    _checks.room_for("the draws", 2.0 * draws * size, "ask for fewer, or one cell with impulse=")
    options = replace(
        fitted.options, init=(fitted.estimate.start,), starts=1, tol=1e-4, engine="auto"
    )
    # The regressors are partialled out exactly, so the series can be simulated without them.
    centred = process._of(fitted.terms, fitted.noise, np.zeros(process.shape), sample.labels)
    burn = min(process._burn_in(), 2000)

    def refit(seed: int, workers: Workers) -> Array:
        series = Series(centred.simulate(sample.sums.count, seed, burn=burn))
        draw = fit_dataset(Dataset(sample.labels, sample.regressors, series), options, workers)
        return impulse_responses(draw.terms, draw.noise, steps, kind, cell)

    with fitted.workers() as workers:
        return np.array([refit(seed, workers) for seed in rng.integers(2**63, size=draws).tolist()])
