"""What `AutoFit.summary` says."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tenar._auto.base import Average
from tenar._auto.candidates import SHORT
from tenar._auto.cleaning import KINDS, runs
from tenar._auto.ensemble import Ensemble
from tenar._cells import cell_names
from tenar._report import Report, Section

#: The summary lists this many spells of odd values.
LISTED = 10


def _heading(ensemble: Average) -> Section:
    choice, labels, length = ensemble.choice, ensemble.series.labels, len(ensemble.rows)
    span = "" if labels.time is None else f", from {labels.when(0)} to {labels.when(-1)}"
    modes = zip(labels.modes, labels.shape, strict=True)
    tried = ensemble.seasons.tried if isinstance(ensemble, Ensemble) else ensemble.periods
    if tried:
        naive = f"a seasonal naive forecast, which repeats the last {tried[0]} times"
    else:
        naive = "a naive forecast, which repeats the last value"
    facts = [
        ("modes", " x ".join(f"{name} ({size})" for name, size in modes)),
        ("times", f"{length}{span}"),
        ("seasons", " and ".join(map(str, ensemble.periods)) or "none"),
        ("horizon", str(ensemble.settings.horizon)),
        ("validated on", f"the last {ensemble.validated} times"),
        ("error", f"{choice.score:.2f} of that of {naive}"),
    ]
    return Section("Automatic forecast", facts, header=False, labelled=2)


def overview(ensemble: Average) -> Report:
    """Return what a notebook shows of the model."""
    notes = [*cautions(ensemble), "for the models that are averaged, call summary()"]
    return Report.of([_heading(ensemble), Section.of_notes(notes)])


def summarise(ensemble: Average) -> Report:
    choice = ensemble.choice
    members = [
        (f"{choice.weights[i]:.2f}", f"{choice.scores[i]:.2f}", str(choice.candidates[i]))
        for i in choice.chosen
    ]
    notes = [
        *cautions(ensemble),
        *_remarks(ensemble),
        "these errors are optimistic, because they were also used to select the models",
    ]
    title = f"The average of {len(members)} of the {len(choice.candidates)} models tried"
    table = Section(title, [("weight", "error", "model"), *members], labelled=3)
    return Report.of([_heading(ensemble), table, *_set_aside(ensemble), Section.of_notes(notes)])


def cautions(ensemble: Average) -> Iterator[str]:
    """Yield what the user is warned of."""
    length, rows = len(ensemble.rows), ensemble.rows
    if length < SHORT:
        yield (
            f"with only {length} times, the forecast is from simple models (a mean, a smoothed "
            "level, the last value), and its intervals are rough"
        )
    if isinstance(ensemble, Ensemble):
        yield from _unused_seasons(ensemble)
    if ensemble.inserted:
        yield f"the dates skip {ensemble.inserted} times, which are taken as missing"
    if (never := np.isnan(ensemble.rows).all(axis=0)).any():
        yield f"there is no value at all for {_named(ensemble, never)}; the forecast there is NaN"
    if (closed := ensemble.closed).any():
        yield (
            f"the latest values are zeros for {_named(ensemble, closed)}, which is taken as closed "
            "and forecast as zero; if it will reopen, give those values as NaN"
        )
    if (latest := (ensemble.odd[-1] > 0) & ~closed).any():
        yield (
            f"the latest value is odd for {_named(ensemble, latest)}, and was set aside; see "
            "`outliers`, and if it is right, pass outliers=False"
        )
    low, high = ensemble.settings.bounds
    if (outside := (((rows < low) | (rows > high)) & (ensemble.odd == 0)).any(axis=0)).any():
        yield f"the data has values outside the bounds for {_named(ensemble, outside)}"


def _unused_seasons(ensemble: Ensemble) -> Iterator[str]:
    """A season is missed if it was asked for, or if it is the first and the data has a cycle."""
    length, season, seasons = len(ensemble.rows), ensemble.settings.season, ensemble.seasons
    asked = () if season == "auto" else np.atleast_1d(season).tolist()
    for period in seasons.short:
        if period in asked or (not seasons.tried and length >= max(period, SHORT)):
            yield f"{length} times are too few to validate a season of {period}, so it is not used"


def outlier_frame(ensemble: Average) -> Any:
    import pandas as pd

    labels, (times, cells) = ensemble.series.labels, np.nonzero(ensemble.odd)
    columns = {labels.time_name: times if labels.time is None else labels.time[times]}
    for mode, places in enumerate(np.unravel_index(cells, labels.shape)):
        columns[labels.modes[mode]] = pd.Index(labels.values(mode))[places]
    found = {
        "value": ensemble.rows[times, cells],
        "kind": np.take(KINDS, ensemble.odd[times, cells]),
    }
    return pd.DataFrame({f"{k}_" if k in found else k: v for k, v in columns.items()} | found)


def _set_aside(ensemble: Average) -> Iterator[Section]:
    """List the latest spells of odd values. Cells that are odd at the same times share a line."""
    labels, odd = ensemble.series.labels, ensemble.odd
    spells: dict[tuple[int, int, int], list[int]] = {}
    for cell, first, stop in zip(*runs(odd > 0), strict=True):
        spells.setdefault((stop - 1, first, odd[first, cell]), []).append(cell)
    lines = [
        (labels.when(first), labels.when(last), KINDS[kind], _named(ensemble, np.bincount(cells)))
        for (last, first, kind), cells in sorted(spells.items())[-LISTED:]
    ]
    if lines:
        more = "; the latest are below, and all are in `outliers`" * (len(spells) > LISTED)
        title = f"Values set aside: {np.count_nonzero(odd):,}{more}"
        yield Section(title, [("from", "to", "kind", "cells"), *lines], labelled=4)


def _remarks(ensemble: Average) -> Iterator[str]:
    absent = np.isnan(ensemble.rows)
    seen = ~absent.all(axis=0)
    if count := absent[:, seen].sum():
        yield f"gaps were filled from each cell's level and season ({count:,} in all)"
    if (ended := absent[-1] & seen).any():
        yield f"the latest values are missing for {_named(ensemble, ended)}, so intervals are wider"
    if (constant := ensemble.constant & seen).any():
        yield f"the forecast is the one value ever seen for {_named(ensemble, constant)}"
    if isinstance(ensemble, Ensemble):
        for period in sorted(
            {*ensemble.seasons.tried, *ensemble.seasons.short} - {*ensemble.periods}
        ):
            yield f"a season of {period} did not help, or the series is too short for it"
        if (shifted := ensemble.shifts.any(axis=0)).any():
            yield f"the level shifted for {_named(ensemble, shifted)}, and is taken to stay there"
        if ensemble.settings.holidays:
            yield "the effects of holidays are estimated apart, and added to the forecast"
    if ensemble.own.names:
        yield f"each series follows its own {', '.join(ensemble.own.names)}"
    used = any(member.regressors.parts for member in ensemble.members)
    if ensemble.series.regressors.parts and not used:
        yield "the regressors did not help, or the series is too short for them, so none is used"


def _named(ensemble: Average, cells: Any) -> str:
    names, places = cell_names(ensemble.series.labels.coords), np.flatnonzero(cells)
    listed = "; ".join(names[i] for i in places[:3])
    return listed if len(places) <= 3 else f"{len(places):,} cells ({listed}; ...)"
