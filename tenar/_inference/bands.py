"""Bands for impulse responses, by a bootstrap that corrects its own bias."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tenar import _checks
from tenar._core.process import Coefficients, Dynamics
from tenar._core.residuals import equation_of
from tenar._core.source import Source
from tenar._estimate.driver import estimate_model
from tenar._estimate.estimate import Estimate
from tenar._inference.conditions import near_unit_root, volatility_changes
from tenar._inference.diagnostics import NOT_SEPARABLE, centred_residuals, doubt_of_noise
from tenar._inference.doubts import NEAR_UNIT_ROOT, VOLATILE
from tenar._model.noise import Noise
from tenar._model.responses import Shock, impulse_responses
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._types import Array
from tenar._warnings import InferenceWarning, warn

#: Under the full correction, the spectral radius may exceed one by this over the number of times.
EXPLOSIVE = 8

#: The full correction measures the bias of the roots over about this many steps.
#: The true roots are nearer one than the fit's, and more biased, so it restores `EXTRA` times that.
DECAY, EXTRA = 8, 1.25

#: For shocks of one deviation, the wild bootstrap also resamples the residuals in this many blocks.
BLOCKS = 4


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """How series are simulated from a fit. `wild` and `full` are as in `Fit.irf_interval`."""

    estimate: Estimate
    separable: bool
    wild: bool
    full: bool
    rng: np.random.Generator

    def limits(self, steps: int, shock: Shock, draws: int, alpha: float) -> Array:
        """Return the lower and the upper band."""
        values, levels = self._response_draws(steps, shock, draws), [alpha / 2, 1 - alpha / 2]
        # Between Weibull's quantiles lies the stated share, however few the draws.
        method: Literal["weibull", "linear"] = "weibull" if self.wild or self.full else "linear"
        return np.quantile(values, levels, axis=0, method=method)

    def _response_draws(self, steps: int, shock: Shock, draws: int) -> Array:
        """Return the responses of refits to simulated series, one set for each draw.

        Least squares finds too little persistence. As in Kilian's bootstrap after bootstrap, a
        first round of refits measures how much, and the second is simulated with that restored.
        What bias its responses show is then taken off the fit's own.
        """
        estimate, terms, most_growth = self.estimate, self.estimate.terms, self._most_growth()
        noise, blocks = self._noise(estimate), self.wild and shock.kind != "unit"
        responses = impulse_responses(terms, noise, steps, shock)
        _checks.room_for(
            "the draws", 2.0 * draws * responses.size, "ask for fewer, or one cell with impulse="
        )

        def responses_of(refit: Estimate) -> Array:
            values = impulse_responses(refit.terms, self._noise(refit), steps, shock)
            if not blocks:
                return values
            # A few blocks measure the noise's error roughly, so it gets Student's distribution.
            known = impulse_responses(refit.terms, noise, steps, shock)
            return known + (values - known) * math.sqrt(BLOCKS / self.rng.chisquare(BLOCKS - 1))

        with estimate.workers() as workers:
            if terms.lags:
                first = self._refits(terms, math.ceil(draws / 4), False, workers)
                growth = self._growth(terms, (refit.terms for refit in first))
                terms = terms.scaled_by(min(max(growth, 1), most_growth))
            values = np.array(list(map(responses_of, self._refits(terms, draws, blocks, workers))))
        simulated, mean = impulse_responses(terms, noise, steps, shock), values.mean(axis=0)
        # The bias is partly a shrinkage, and undoing that widens the band as well as moving it.
        squares = _inner(simulated, simulated)
        gain = np.clip(squares / _inner(simulated, mean), 1, 2)
        if not self.full:
            return gain * (values + responses - 2 * mean) + simulated
        # Refits shrink less as the roots pass one, so the gain is at least what was restored.
        restored = np.maximum(gain, np.sqrt(squares / _inner(responses, responses)))
        return restored * (values + responses - mean) + simulated - gain * mean

    def warn_of_conditions(self, shock: Shock) -> None:
        """Warn if the series differs from those simulated in a way that lowers the coverage."""
        estimate, sized, found = self.estimate, shock.kind != "unit", []
        if not self.full and near_unit_root(estimate):
            found.append((NEAR_UNIT_ROOT, 'correction="full" for fully bias-corrected bands'))
        wild = 'bootstrap="wild"'
        if not self.wild and (sized or estimate.terms.lags) and volatility_changes(estimate):
            found.append((VOLATILE, wild))
        elif sized and (doubt := doubt_of_noise(estimate, self.separable, not self.wild)):
            found.append((doubt, "separable=False" if doubt == NOT_SEPARABLE else wild))
        for doubt, remedy in found:
            warn(f"{doubt}, so these bands cover too rarely; pass {remedy}", InferenceWarning)

    def _noise(self, estimate: Estimate) -> Noise:
        """Return the noise that shocks come from. Only the MLE's can be separable."""
        return estimate.noise if self.separable else estimate.residual_noise

    def _growth(self, terms: Dynamics, refits: Iterable[Dynamics]) -> float:
        """Return the factor on the roots that makes up for the refits' smaller predictions.

        Those are for a random past. One step ahead they show the bias of the coefficients, and
        several steps ahead that of the largest roots.
        """
        order, cells = terms.order, math.prod(terms.shape)
        runs, steps = (
            max(4096 // cells, 4),
            order * math.ceil(DECAY / order) if self.full else order,
        )
        probe = self.rng.standard_normal((order + runs, cells))

        def predictions(model: Dynamics) -> Array:
            if not self.full:
                return probe[order:] - model.innovations(probe)
            path = np.zeros((order + steps, runs, cells))
            path[:order] = probe[order:]
            return model.propagate(path)[-1].copy()

        own, *others = map(predictions, (terms, *refits))
        slope = np.vdot(np.mean(others, axis=0), own) / (np.vdot(own, own) + 1e-300)
        return max(float(slope), 0.5) ** (-(EXTRA if self.full else 1) / steps)

    def _most_growth(self) -> float:
        """Return how far the roots may be scaled up; or refuse a fit that has no bands."""
        estimate = self.estimate
        if estimate.absent is not None or estimate.options.penalised:
            raise ValueError(
                "bootstrap bands are not available with ridge=, lasso= or imputed cells, because "
                "their coverage would be wrong"
            )
        radius, limit = estimate.process.spectral_radius(), 1 + EXPLOSIVE / estimate.sample.nobs
        if radius >= (limit if self.full else 1):
            remedy = 'pass correction="full"' if radius < limit else 'use transform="difference"'
            raise ValueError(
                f"bands need a stationary process, but the spectral radius is {radius:.4f}; "
                + remedy
            )
        return max((limit if self.full else 0.999) / max(radius, 1e-9), 1)

    def _refits(
        self, terms: Coefficients, count: int, blocks: bool, workers: Workers
    ) -> Iterator[Estimate]:
        estimate = self.estimate
        options = replace(estimate.options, starts=1, tol=1e-4, engine="auto", transform=())
        for done, values in enumerate(self._series(terms, count, blocks)):
            workers.report("refitting", f"{done} of {count}", lasting=True)
            series = LabelledSeries(estimate.labels, estimate.regressors, Source(values))
            yield estimate_model(series, options, workers, [estimate.solution.start])

    def _series(self, terms: Coefficients, count: int, blocks: bool) -> Iterator[Array]:
        """Simulate without the regressors, which a refit partials out exactly."""
        estimate, sample, noise = self.estimate, self.estimate.sample, self._noise(self.estimate)
        if not (self.wild or self.full):
            centred = estimate.process._of(terms, noise, np.zeros(terms.shape), estimate.labels)
            burn = min(centred._burn_in(), 2000)
            for seed in self.rng.integers(2**63, size=count).tolist():
                yield centred.simulate(sample.sums.count, seed, burn=burn)
            return
        # These processes may have no steady state, so each series begins as the data did.
        order, exog = sample.order, sample.regressors.values
        means = equation_of(terms.scaled_by(0), sample)
        start = sample.sums.head[:order] - means.level(None if exog is None else exog[:order])
        for shocks in self._wild_shocks(count, blocks) if self.wild else self._gaussian(count):
            path = np.concatenate((start, shocks))
            terms.propagate(path)
            yield path.reshape(-1, *terms.shape)

    def _gaussian(self, count: int) -> Iterator[Array]:
        sample, noise = self.estimate.sample, self._noise(self.estimate)
        for _ in range(count):
            yield noise.colour(self.rng.standard_normal((sample.nobs, sample.sums.cells)))

    def _wild_shocks(self, count: int, blocks: bool) -> Iterator[Array]:
        """Yield the residuals with a random sign for each time.

        Signs leave their covariance unchanged. If its error matters, circular `blocks` of times
        are drawn first, which are long enough to keep spells of high volatility together.
        """
        estimate, length = self.estimate, self.estimate.sample.nobs
        errors = centred_residuals(estimate, 'bootstrap="wild"') / estimate.sample.sums.unit
        if not self._noise(estimate).separable:
            errors *= math.sqrt(length / estimate.dof)
        times = np.arange(length)
        for _ in range(count):
            shifts = self.rng.integers(length, size=BLOCKS)[times * BLOCKS // length] * blocks
            yield errors[(times + shifts) % length] * self.rng.choice((-1.0, 1.0), (length, 1))


def _inner(first: Array, second: Array) -> Array:
    """Return the inner product of two sets of responses at each horizon, kept above zero."""
    return np.maximum(np.einsum("hij,hij->h", first, second), 1e-300)[:, None, None]
