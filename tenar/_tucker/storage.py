"""The saved form of a factor model. See docs/format.md."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from tenar._core.source import Source
from tenar._core.sums import restored
from tenar._fit.fit import Fit
from tenar._series.labelled import LabelledSeries
from tenar._series.regressors import Regressors
from tenar._storage import archive
from tenar._storage.indexes import decode_labels, encode_labels
from tenar._storage.settings import decode, encode
from tenar._tucker.estimate import Estimate, Settings
from tenar._tucker.forecasts import Dynamics
from tenar._tucker.loadings import Solution
from tenar.transforms._chain import Chain
from tenar.transforms._series import apply_chain

FORMAT, VERSION = "tenar-tucker", 1


def pack(estimate: Estimate, dynamics: Dynamics | None, explained: float) -> dict[str, Any]:
    """A series is saved if it is in memory, and so are moments that stood for one."""
    arrays: dict[str, Any] = {"average": estimate.average, "tail": estimate.tail}
    solution, source, sums = estimate.solution, estimate.original.source, estimate.original.sums
    meta = {
        "format": FORMAT,
        "version": VERSION,
        "labels": encode_labels(estimate.original.labels),
        "settings": {
            f.name: encode(getattr(estimate.settings, f.name), arrays) for f in fields(Settings)
        },
        "transforms": encode(estimate.chain.transforms, arrays),
        "length": estimate.length,
        "unit": estimate.unit,
        "explained": explained,
        "n_iter": solution.n_iter,
        "converged": solution.converged,
    }
    lists = {
        "loadings": solution.loadings,
        "eigenvalues": solution.eigenvalues,
        "state": estimate.states,
    }
    if source is not None and source.in_memory:
        arrays["series"] = source.rows(0, source.length)
    elif source is not None:
        arrays["core"] = estimate.core
    elif sums is not None:
        arrays |= {f"sums.{name}": value for name, value in sums.record().items()}
    if estimate.absent is not None:
        arrays["imputed"] = estimate.series.require_source("saving").values[estimate.absent]
    if dynamics:
        lists["basis"] = dynamics.loadings
        arrays |= {"coefs": dynamics.coefs, "deviations": dynamics.deviations}
        arrays |= {f"fit.{name}": value for name, value in dynamics.core._record().items()}
    arrays |= {f"{name}_{k}": a for name, each in lists.items() for k, a in enumerate(each)}
    return arrays | {"meta": np.frombuffer(json.dumps(meta).encode(), np.uint8)}


def unpack(arrays: Mapping[str, Any]) -> tuple[Estimate, Dynamics | None, float]:
    meta, read = archive.read_meta(arrays, FORMAT, VERSION), archive.reader(arrays)
    labels, chain = decode_labels(meta["labels"]), Chain(tuple(decode(meta["transforms"], arrays)))
    given = {name: decode(value, arrays) for name, value in meta["settings"].items()}
    settings = Settings.checked(**given | {"ranks": given["ranks"] and tuple(given["ranks"])})
    cells, length, modes = math.prod(labels.shape), meta["length"], list(enumerate(labels.shape))

    def part(prefix: str) -> dict[str, Any]:
        return {
            name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)
        }

    def matrices(name: str) -> list[Any]:
        return [read(f"{name}_{k}", d, np.shape(arrays[f"loadings_{k}"])[-1]) for k, d in modes]

    source = values = absent = sums = dynamics = None
    if "series" in arrays:
        source = Source(read("series", length + chain.dropped, cells, finite=False))
        values = apply_chain(chain, source, labels)[0]
    if values and "imputed" in arrays:
        absent, values = np.isnan(values.values), Source(values.values.copy())
        values.values[absent] = read("imputed", int(absent.sum()))
    if record := part("sums."):
        scalars = {
            "lags": tuple(map(int, record["lags"])),
            "unit": float(record["unit"]),
            "count": length,
        }
        sums = restored(record | scalars)
    eigenvalues = [read(f"eigenvalues_{k}", d) for k, d in modes]
    estimate = Estimate(
        LabelledSeries(labels, Regressors(True), source, sums),
        LabelledSeries(labels.during(slice(chain.dropped, None)), Regressors(True), values, sums),
        chain,
        tuple(
            read(f"state_{i}", t._memory, cells, finite=False)
            for i, t in enumerate(chain.transforms)
        ),
        read("tail", len(arrays["tail"]), cells),
        absent,
        settings,
        Solution(matrices("loadings"), eigenvalues, meta["n_iter"], meta["converged"]),
        length,
        read("average", cells),
        meta["unit"],
    )
    if "core" in arrays:
        vars(estimate)["core"] = read(
            "core", length, *(q.shape[1] for q in estimate.solution.loadings)
        )
    if "coefs" in arrays:
        coefs = read("coefs", len(settings.core_ranks), cells)
        dynamics = Dynamics(
            matrices("basis"), Fit._restored(part("fit.")), coefs, read("deviations", cells)
        )
    return estimate, dynamics, meta["explained"]
