"""The saved form of a fit: named arrays, and JSON for the rest. See docs/format.md."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tenar._core.model import Solution
from tenar._core.process import Coefficients
from tenar._core.sample import Sample
from tenar._core.source import Source
from tenar._core.sums import gaps_between, restored
from tenar._core.terms import Terms
from tenar._core.threads import Threads
from tenar._estimate.estimate import DENSE_CELLS, Estimate
from tenar._estimate.options import OPTIONS, Options
from tenar._extensions.impute.entries import Entries, ImputedSample
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._series.labelled import LabelledSeries
from tenar._storage.archive import read_meta, reader
from tenar._storage.indexes import decode_labels, encode_labels
from tenar._storage.regressors import decode_regressors, encode_regressors
from tenar._storage.settings import decode, encode
from tenar._types import Shape
from tenar.transforms._chain import Chain
from tenar.transforms._series import Transformation, apply_chain

FORMAT, VERSION = "tenar-fit", 2


def pack(estimate: Estimate, with_series: bool) -> dict[str, Any]:
    sample, solution, regressors = estimate.sample, estimate.solution, estimate.original.regressors
    original, transformation = estimate.original, estimate.transformation
    with_series = with_series and sample.source is not None and sample.source.in_memory
    if estimate.absent is not None and not with_series:
        raise ValueError("a fit with imputed cells is saved with its series; leave data=True")
    if not with_series and sample.source and sample.source.cells <= DENSE_CELLS:
        estimate.source("the saved moments")
        with estimate.workers() as workers:
            sample.plain.gather_moments(workers)
    sums = sample.sums
    gaps = sums.gaps if sums.has_products and not with_series else ()
    described, columns = encode_regressors(regressors)
    constants: dict[str, Any] = {}
    meta = {
        "format": FORMAT,
        "version": VERSION,
        "options": {
            name: encode(getattr(estimate.options, name), constants)
            for name in ("ranks", *OPTIONS)
            if name != "init"
        },
        "labels": encode_labels(original.labels),
        **described,
        "objective": solution.objective,
        "converged": solution.converged,
        "n_iter": solution.n_iter,
        "start_kinds": solution.start_kinds,
        "notes": estimate.notes,
        "transforms": encode(estimate.predictor.chain.transforms, constants),
        "length": estimate.length,
        "sums": {"lags": sums.lags, "gaps": gaps, "unit": sums.unit},
    }
    arrays: dict[str, Any] = {
        "meta": np.frombuffer(json.dumps(meta).encode(), np.uint8),
        **constants,
        **columns,
        **solution.terms.arrays(),
        **{f"noise_{mode}": matrix for mode, matrix in enumerate(solution.covariances or ())},
        "intercept": estimate.equation.intercept,
        "exog_coefs": estimate.equation.exog_coefs,
        "starts": solution.start_outcomes,
        "shift": sums.shift,
        "products": sums.products[: len(gaps)],
        **{name: getattr(sums, name) for name in ("cross", "gram", "cell_stats", "head", "tail")},
    }
    if with_series:
        source = estimate.source("the saved series")
        arrays["series"] = original.require_source("saving").values
        if transformation and estimate.absent is not None:
            arrays["imputed"] = source.rows(0, source.length)[estimate.absent]
    if sample.weighted:
        arrays |= {
            "weights": np.array([sample.weights, estimate.elasticities]),
            "weighted_sums": sample.weighted_sums,
        }
    if transformation:
        arrays |= {f"state_{i}": state for i, state in enumerate(transformation.states)}
    if estimate.absent is not None:
        rows = (draw.require_source("saving").rows(0, sample.sums.count) for draw in sample.draws)
        arrays |= {"absent": estimate.absent, "draws": np.array([r[estimate.absent] for r in rows])}
    return arrays


def unpack(arrays: Mapping[str, Any]) -> Estimate:
    meta, read = read_meta(arrays, FORMAT, VERSION), reader(arrays)
    settings = {name: decode(value, arrays) for name, value in meta["options"].items()}
    settings["starts"] = settings["starts"] or "auto"
    if settings.get("terms") is not None:
        settings["ranks"] = 1
    settings["seasonal_ranks"] = dict(list(enumerate(settings.get("seasonal_ranks", []), 1))[1:])
    chain = Chain(tuple(decode(meta.get("transforms", []), arrays)))
    options, labels = Options.checked(**settings), decode_labels(meta["labels"])
    shape: Shape = labels.shape
    length, cells, count = meta["length"], math.prod(shape), sum(options.ranks)

    regressors = decode_regressors(meta, read, length)
    width = len(regressors.names)
    lags, gaps = tuple(meta["sums"]["lags"]), tuple(meta["sums"]["gaps"])
    if gaps not in ((), gaps_between(lags)) or lags != tuple(sorted({0, *map(abs, lags)})):
        raise ValueError(f"its sums have the lags {lags} and the gaps {gaps}")
    shapes = {
        "shift": (cells,),
        "products": (len(gaps), cells, cells),
        "cross": (len(lags), width, cells),
        "gram": (width, width),
        "cell_stats": (3, cells),
        "head": (lags[-1], cells),
        "tail": (lags[-1], cells),
    }
    parts = {name: read(name, *sizes) for name, sizes in shapes.items()}
    sums = restored(meta["sums"] | parts | {"count": length - chain.dropped})
    absent = read("absent", sums.count, cells) > 0 if "absent" in arrays else None
    source, transformation = None, None
    if "series" in arrays:
        source = Source(read("series", length, *shape, finite="imputed" not in arrays))
    if chain:
        states = tuple(
            read(f"state_{i}", transform._memory, cells, finite=absent is None)
            for i, transform in enumerate(chain.transforms)
        )
        transformation = Transformation(LabelledSeries(labels, regressors, source), chain, states)
        source = source and apply_chain(chain, source, labels)[0]
        if source and absent is not None:
            source.values.reshape(absent.shape)[absent] = read("imputed", int(absent.sum()))
        kept = slice(chain.dropped, None)
        labels, regressors = labels.during(kept), regressors.during(kept)
    sample = Sample(sums, shape, options.order, options.lags, regressors, source)
    if absent is not None:
        draws = read("draws", len(arrays["draws"]), int(absent.sum()))
        sample = ImputedSample.of(sample, Entries.of(absent), draws)

    elasticities = None
    if options.loss != "squared":
        weighted = read("weighted_sums", 1 + len(options.lags) * width, cells)
        weights, elasticities = read("weights", 2, sample.nobs)
        sample = sample.with_weights(weights, Threads(), weighted)

    modes = list(enumerate(shape))
    terms: Coefficients
    if options.specification:
        structure = options.specification.on(shape, sample.live)
        terms = StructuredTerms(structure, read("parameters", structure.size)).embedded(
            sample.live, shape
        )
    else:
        terms = Terms(
            options.ranks, tuple(read(f"coefs_{k}", count, size, size) for k, size in modes)
        )
    solution = Solution(
        terms.read_only(),
        tuple(read(f"noise_{k}", size, size) for k, size in modes) if options.mle else None,
        meta["objective"],
        meta["converged"],
        meta["n_iter"],
        meta["start_kinds"],
        read("starts", len(meta["start_kinds"]), 3, finite=False),
    )
    return Estimate(
        labels,
        sample,
        options,
        solution,
        None,
        transformation,
        absent,
        elasticities,
        tuple(meta["notes"]),
    )
