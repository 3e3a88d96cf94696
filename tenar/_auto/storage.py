"""The saved form of an automatic model. See docs/format.md."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from tenar._auto.candidates import Candidate
from tenar._auto.ensemble import Ensemble, Settings
from tenar._auto.search import Choice
from tenar._auto.spread import Spread
from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries
from tenar._series.seasons import checked_season
from tenar._storage import archive, record
from tenar._storage.indexes import decode_labels, encode_labels
from tenar._storage.regressors import decode_regressors, encode_regressors

FORMAT, VERSION = "tenar-auto", 1


def pack(ensemble: Ensemble) -> dict[str, Any]:
    series, choice, spread = ensemble.series, ensemble.choice, ensemble.spread
    described, arrays = encode_regressors(series.regressors)
    meta = {
        "format": FORMAT,
        "version": VERSION,
        "labels": encode_labels(series.labels),
        **described,
        "length": series.length,
        "settings": asdict(ensemble.settings),
        "seasons": ensemble.seasons,
        "inserted": ensemble.inserted,
        "candidates": [asdict(candidate) for candidate in choice.candidates],
        "score": choice.score,
        "growth": spread.growth,
        "validated": spread.count,
    }
    arrays |= {
        "meta": np.frombuffer(json.dumps(meta).encode(), np.uint8),
        "series": series.require_source("saving").values,
        "weights": choice.weights,
        "scores": choice.scores,
        "scales": spread.scales,
        "floors": spread.floors,
        "errors": spread.errors,
    }
    for i, member in enumerate(ensemble.members):
        own = record.pack(member, True)
        arrays["filled"] = own.pop("series")
        arrays |= {f"member_{i}.{name}": array for name, array in own.items()}
    return arrays


def unpack(arrays: Mapping[str, Any]) -> Ensemble:
    meta, read = archive.read_meta(arrays, FORMAT, VERSION), archive.reader(arrays)
    labels, length = decode_labels(meta["labels"]), meta["length"]
    source = Source(read("series", length, *labels.shape, finite=False))
    series = LabelledSeries(labels, decode_regressors(meta, read, length), source)
    settings = Settings(**meta["settings"] | {"season": checked_season(meta["settings"]["season"])})
    candidates = [Candidate(**fields) for fields in meta["candidates"]]
    scores = read("scores", len(candidates), finite=False)
    choice = Choice(candidates, read("weights", len(candidates)), scores, meta["score"])
    spread = Spread(
        read("scales", source.cells),
        read("floors", source.cells, finite=False),
        meta["growth"],
        read("errors", *arrays["errors"].shape[:2], source.cells, finite=False),
        meta["validated"],
    )
    members, filled = [], arrays["filled"]
    for i in range(len(choice.chosen)):
        prefix = f"member_{i}."
        own = {
            name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)
        }
        members.append(record.unpack(own | {"series": filled}))
    seasons = tuple(meta["seasons"])
    return Ensemble(series, settings, seasons, choice, members, spread, meta["inserted"])
