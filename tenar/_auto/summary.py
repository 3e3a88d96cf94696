"""What `AutoFit.summary` says."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tenar._auto.candidates import SHORT
from tenar._auto.ensemble import Ensemble
from tenar._cells import cell_names
from tenar._report import Report, Section


def _heading(ensemble: Ensemble) -> Section:
    choice, labels, length = ensemble.choice, ensemble.series.labels, len(ensemble.rows)
    span = "" if labels.time is None else f", from {labels.when(0)} to {labels.when(-1)}"
    modes = zip(labels.modes, labels.shape, strict=True)
    naive = f"a seasonal naive forecast, which repeats the last {ensemble.season} times"
    if not ensemble.seasons:
        naive = "a naive forecast, which repeats the last value"
    facts = [
        ("modes", " x ".join(f"{name} ({size})" for name, size in modes)),
        ("times", f"{length}{span}"),
        ("seasons", " and ".join(map(str, ensemble.seasons)) or "none"),
        ("horizon", str(ensemble.settings.horizon)),
        ("validated on", f"the last {ensemble.spread.count} times"),
        ("error", f"{choice.score:.2f} of that of {naive}"),
    ]
    return Section("Automatic forecast", facts, header=False, labelled=2)


def overview(ensemble: Ensemble) -> Report:
    """Return what a notebook shows of the model."""
    notes = [*cautions(ensemble), "for the models that are averaged, call summary()"]
    return Report.of([_heading(ensemble), Section.of_notes(notes)])


def summarise(ensemble: Ensemble) -> Report:
    choice = ensemble.choice
    members = [
        (f"{choice.weights[i]:.2f}", f"{choice.scores[i]:.2f}", str(choice.candidates[i]))
        for i in choice.chosen
    ]
    notes = [
        *cautions(ensemble),
        *_remarks(ensemble),
        "the same errors chose the members, so they flatter a little; tenar.backtest does not",
    ]
    title = f"The average of {len(members)} of the {len(choice.candidates)} models tried"
    table = Section(title, [("weight", "error", "model"), *members], labelled=3)
    return Report.of([_heading(ensemble), table, Section.of_notes(notes)])


def cautions(ensemble: Ensemble) -> Iterator[str]:
    """Yield what the user is warned of."""
    length, season = len(ensemble.rows), ensemble.settings.season
    if length < SHORT:
        yield (
            f"with only {length} times, the forecast is from simple models (a mean, a smoothed "
            "level, the last value), and its intervals are rough"
        )
    asked = () if season == "auto" else np.atleast_1d(season).tolist()
    for period in sorted(set(asked) - {1, *ensemble.seasons}):
        yield f"{length} times are too few to validate a season of {period}, so it is not used"
    if ensemble.inserted:
        yield f"the dates skip {ensemble.inserted} times, which are taken as missing"
    if (never := np.isnan(ensemble.rows).all(axis=0)).any():
        yield f"there is no value at all for {_named(ensemble, never)}; the forecast there is NaN"


def _remarks(ensemble: Ensemble) -> Iterator[str]:
    absent = np.isnan(ensemble.rows)
    seen = ~absent.all(axis=0)
    if count := absent[:, seen].sum():
        yield f"gaps were filled from each cell's level and season ({count:,} in all)"
    if (ended := absent[-1] & seen).any():
        yield f"the latest values are missing for {_named(ensemble, ended)}, so intervals are wider"
    if (constant := ensemble.still & seen).any():
        yield f"the forecast is the one value ever seen for {_named(ensemble, constant)}"
    used = any(member.regressors.parts for member in ensemble.members)
    if ensemble.series.regressors.parts and not used:
        yield "the regressors did not help, or the series is too short for them, so none is used"


def _named(ensemble: Ensemble, cells: Any) -> str:
    names, places = cell_names(ensemble.series.labels.coords), np.flatnonzero(cells)
    listed = "; ".join(names[i] for i in places[:3])
    return listed if len(places) <= 3 else f"{len(places):,} cells ({listed}; ...)"
