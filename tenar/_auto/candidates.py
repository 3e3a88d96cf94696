"""The models that `auto` chooses among."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from tenar._auto.preparation import Seasons

#: With fewer times than this, only models with no terms are tried.
SHORT = 16


@dataclass(frozen=True)
class Candidate:
    """A chain of transforms, in the order of these fields, and the terms fitted to its end."""

    power: str = "none"  # or "sqrt" or "log"
    pattern: int = 0  # the period of a fixed seasonal pattern that is taken out
    level: float = 0  # the weight of a smoothed level; 1 is a difference
    seasonal: float = 0  # the weight of a smoothed pattern, which repeats at `season`
    trend: float = 0  # the weight of a smoothed slope
    centred: bool = False  # whether a mean is taken out; after a level, that is a drift
    terms: str = "shared"  # or "none" or "full"
    shrinkage: float = 1  # a multiple of the usual penalties
    season: int = 1
    long_season: int = 0  # a further lag, with its neighbours
    exog: bool = False

    def __str__(self) -> str:
        drifts = self.level or self.seasonal
        parts = [
            {"none": "", "sqrt": "square root", "log": "log"}[self.power],
            f"fixed pattern of {self.pattern}" if self.pattern else "",
            _smoothed(self.level, "difference", "moving level"),
            _smoothed(
                self.seasonal, f"difference at {self.season}", f"moving pattern of {self.season}"
            ),
            _smoothed(self.trend, "second difference", "moving slope"),
            ("drift" if drifts else "mean") if self.centred else "",
            {"none": "", "shared": "shared terms", "full": "shared and full terms"}[self.terms],
            "" if self.shrinkage == 1 else f"shrunk {'more' if self.shrinkage > 1 else 'less'}",
            f"lag {self.long_season}" if self.long_season else "",
            "regressors" if self.exog else "",
        ]
        return ", ".join(filter(None, parts))


def _smoothed(weight: float, whole: str, partly: str) -> str:
    return whole if weight == 1 else f"{partly} ({weight:g})" if weight else ""


def baselines(season: int) -> list[Candidate]:
    """Return the last value and the last season."""
    seasonal = [Candidate(seasonal=1, season=season, terms="none")] if season > 1 else []
    return [Candidate(level=1, terms="none"), *seasonal]


def first_round(seasons: Seasons, length: int) -> list[Candidate]:
    """Return the usual candidates, which will be fitted to `length` times when validated."""
    if not seasons.rows:
        return _unseasonal()
    season, *longer = seasons.rows
    new = partial(Candidate, season=season)
    fixed = partial(new, pattern=season)
    candidates = [
        fixed(centred=True),
        *(fixed(level=level) for level in (0.02, 0.3)),
        *(fixed(level=level, centred=True) for level in (0.07, 1)),
        fixed(level=0.1, terms="none"),
        fixed(seasonal=0.15, centred=True),
        fixed(level=0.07, seasonal=0.05),
        *(fixed(level=level, seasonal=0.15) for level in (0.3, 1)),
        new(level=0.3, centred=True),
        *(new(seasonal=weight, centred=True) for weight in (0.3, 1)),
        new(level=0.07, seasonal=0.3),
        *(new(level=1, seasonal=weight) for weight in (0.4, 1)),
        new(seasonal=0.3, trend=0.07),
        new(seasonal=0.5),
        # Dates may suggest a season that the data does not have.
        Candidate(level=0.07),
        Candidate(level=1, centred=True),
        Candidate(level=1, trend=0.07),
        Candidate(centred=True, terms="none"),
    ]
    for period in longer:
        if length > 1.5 * period + 10:
            candidates += [fixed(level=level, long_season=period) for level in (0.07, 0.3)]
            if period <= seasons.fixed:
                candidates += [new(pattern=period, level=level) for level in (0.02, 0.3)]
                candidates.append(new(pattern=period, level=0.07, long_season=period))
    return candidates


def _unseasonal() -> list[Candidate]:
    return [
        *(Candidate(level=level) for level in (1, 0.3, 0.07, 0.02)),
        *(Candidate(level=level, centred=True) for level in (1, 0.3, 0)),
        *(Candidate(level=1, trend=trend) for trend in (0.3, 0.07, 0.02)),
        *(Candidate(level=level, centred=True, terms="none") for level in (0, 1)),
    ]


def simple(season: int) -> list[Candidate]:
    """Return the candidates for a short series."""
    new = partial(Candidate, terms="none")
    candidates = [new(level=level) for level in (0.1, 0.3)]
    candidates += [new(centred=True), new(level=1, centred=True)]
    return candidates + [new(seasonal=0.5, season=season)] * (season > 1)


def variants(best: list[Candidate], powers: list[str], full: bool) -> list[Candidate]:
    """Return other forms of the best candidates: in scale, regressors, shrinkage and terms."""
    candidates = [replace(c, power=power) for c in best for power in powers if power != c.power]
    candidates += [replace(c, exog=False) for c in best if c.exog]
    for first in [c for c in best if c.terms != "none"][:1]:
        candidates += [replace(first, shrinkage=factor) for factor in (0.1, 10)]
        if full:
            candidates.append(replace(first, terms="full", long_season=0))
    return candidates
