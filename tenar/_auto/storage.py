"""The saved form of an automatic model. See docs/format.md."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from tenar._auto.base import Average, Choice, Settings
from tenar._auto.bounds import checked_bounds
from tenar._auto.candidates import Candidate
from tenar._auto.clock import Clock
from tenar._auto.effects import Effects
from tenar._auto.ensemble import Ensemble
from tenar._auto.legacy import OldAverage
from tenar._auto.own import Own
from tenar._auto.preparation import Seasons
from tenar._auto.spread import NODES, Spread
from tenar._core.source import Source
from tenar._series.holidays import Holidays
from tenar._series.labelled import LabelledSeries
from tenar._series.seasons import checked_season
from tenar._storage import archive, record
from tenar._storage.indexes import decode_labels, encode_labels
from tenar._storage.regressors import decode_regressors, encode_regressors
from tenar._storage.settings import with_tuples
from tenar._types import Array

FORMAT, VERSION = "tenar-auto", 2

EFFECTS = ("events", "rest", "pattern", "slopes", "centres", "floors", "gains")
SPREAD = ("roots", "floors", "scales", "excess", "scores")

#: Fields for the JSON, and arrays.
Parts = tuple[dict[str, Any], dict[str, Any]]


def pack(model: Average) -> dict[str, Any]:
    """A model of version 1 is saved as such, since it forecasts in that version's way."""
    series, choice, settings = model.series, model.choice, model.settings
    described, arrays = encode_regressors(series.regressors)
    own_fields, own_arrays = _parts(model) if isinstance(model, Ensemble) else _old_parts(model)
    meta = {
        "format": FORMAT,
        "labels": encode_labels(series.labels),
        **described,
        "length": series.length,
        "settings": {"horizon": settings.horizon, "season": settings.season, "seed": settings.seed},
        "inserted": model.inserted,
        "candidates": [asdict(candidate) for candidate in choice.candidates],
        "score": choice.score,
        "validated": model.validated,
        **own_fields,
    }
    arrays |= own_arrays | {
        "meta": np.frombuffer(json.dumps(meta).encode(), np.uint8),
        "series": series.require_source("saving").values,
        "weights": choice.weights,
        "scores": choice.scores,
    }
    for i, member in enumerate(model.members):
        own = record.pack(member, True)
        arrays["filled"] = own.pop("series")
        arrays |= {f"member_{i}.{name}": array for name, array in own.items()}
    return arrays


def _parts(model: Ensemble) -> Parts:
    effects, holidays = model.effects, model.effects.holidays
    fields = {
        "version": VERSION,
        "seasons": asdict(model.seasons),
        "growth": model.spread.growth,
        "holidays": holidays and asdict(holidays),
        "outliers": model.settings.outliers,
        "own": model.own.names,
        "multiply": effects.multiply,
        "events": effects.names,
    }
    arrays = {f"effects.{name}": getattr(effects, name) for name in EFFECTS}
    arrays |= {f"spread.{name}": getattr(model.spread, name) for name in (*SPREAD, "shape")}
    arrays |= {"bounds": model.settings.bounds, "own": model.own.values, "odd": model.kinds}
    arrays["shifts"] = model.shifts
    return fields, arrays | {"cell_weights": model.weights, "variances": model.variances}


def _old_parts(model: Any) -> Parts:
    fields = {"version": 1, "seasons": model.seasons, "growth": model.growth}
    return fields, {"scales": model.scales, "floors": model.floors, "errors": model.errors}


def unpack(arrays: Mapping[str, Any]) -> Average:
    meta, read = archive.read_meta(arrays, FORMAT, VERSION), archive.reader(arrays)
    labels, length = decode_labels(meta["labels"]), meta["length"]
    source = Source(read("series", length, *labels.shape, finite=False))
    series = LabelledSeries(labels, decode_regressors(meta, read, length), source)
    candidates = [Candidate(**fields) for fields in meta["candidates"]]
    scores = read("scores", len(candidates), finite=False)
    choice = Choice(candidates, read("weights", len(candidates)), scores, meta["score"])
    members, filled = [], arrays["filled"]
    for prefix in (f"member_{i}." for i in range(len(choice.chosen))):
        own = {
            name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)
        }
        members.append(record.unpack(own | {"series": filled}))

    def by_cell(name: str, *lead: int) -> Array:
        """Read an array that begins with some lengths, and whose last axis holds the cells."""
        return read(name, *lead, *arrays[name].shape[len(lead) : -1], source.cells, finite=False)

    given = meta["settings"]
    settings = partial(Settings, given["horizon"], checked_season(given["season"]), given["seed"])
    common = {"series": series, "choice": choice, "members": members, "inserted": meta["inserted"]}
    if meta["version"] > 1:
        return _ensemble(meta, by_cell, read("spread.shape", len(NODES)), settings, common)
    return OldAverage(
        **common,
        own=Own.of([], labels, length),
        settings=settings(checked_bounds("auto", labels)),
        seasons=tuple(meta["seasons"]),
        scales=read("scales", source.cells),
        floors=by_cell("floors"),
        growth=meta["growth"],
        errors=by_cell("errors"),
        count=meta["validated"],
    )


def _ensemble(
    meta: dict[str, Any],
    by_cell: Callable[..., Array],
    shape: Array,
    settings: Callable[..., Settings],
    common: dict[str, Any],
) -> Ensemble:
    holidays = meta["holidays"] and Holidays(**with_tuples(meta["holidays"]))
    clock, members = Clock(**meta["seasons"].pop("clock")), common["members"]
    seasons = Seasons(**with_tuples(meta["seasons"]), clock=clock)
    effects = (by_cell(f"effects.{name}") for name in EFFECTS)
    spread = {name: by_cell(f"spread.{name}") for name in SPREAD}
    spread["scores"] = spread["scores"].astype(np.float32)
    return Ensemble(
        **common,
        own=Own(tuple(meta["own"]), by_cell("own", len(meta["own"]), meta["length"])),
        settings=settings(by_cell("bounds", 2), holidays, meta["outliers"]),
        seasons=seasons,
        effects=Effects(meta["multiply"], holidays, seasons.long, tuple(meta["events"]), *effects),
        kinds=by_cell("odd", members[0].length).astype(np.int8),
        shifts=by_cell("shifts", members[0].length),
        weights=by_cell("cell_weights", len(members)),
        variances=by_cell("variances", len(members)),
        spread=Spread(**spread, shape=shape, growth=meta["growth"], count=meta["validated"]),
    )
