"""The saved form of a fit: named arrays, and JSON for the rest. See docs/format.md."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._data.entries import Entries
from tenar._data.labelled import LabelledSeries
from tenar._data.source import Source
from tenar._data.stats import Recipe, SufficientStats
from tenar._data.weighted import WeightedDesign
from tenar._estimators.estimate import DENSE_CELLS, Estimate
from tenar._estimators.solution import Solution
from tenar._model.structured import Coefficients, StructuredTerms
from tenar._model.terms import Terms
from tenar._solver.options import OPTIONS, Options
from tenar._storage.archive import read_meta, reader
from tenar._storage.indexes import decode_labels, encode_labels
from tenar._storage.regressors import decode_regressors, encode_regressors
from tenar._storage.settings import decode, encode, with_tuples
from tenar._threads import Workers
from tenar._types import Array, Shape
from tenar.transforms._chain import Chain
from tenar.transforms._series import Transformation, apply_chain

FORMAT, VERSION = "tenar-fit", 2


def pack(estimate: Estimate, with_series: bool) -> dict[str, Any]:
    design, solution, regressors = estimate.design, estimate.solution, estimate.original.regressors
    original, transformation = estimate.original, estimate.transformation
    with_series = with_series and design.source is not None and design.source.in_memory
    if estimate.absent is not None and not with_series:
        raise ValueError("a fit with imputed cells is saved with its series; leave data=True")
    if not with_series and design.source and design.source.cells <= DENSE_CELLS:
        estimate.source("the saved moments")
        with estimate.workers() as workers:
            design.plain.gather_moments(workers)
    stats = design.plain.stats
    recipe = replace(stats.recipe, gaps=()) if with_series else stats.recipe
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
        "notes": solution.notes,
        "transforms": encode(estimate.predictor.chain.transforms, constants),
        "length": estimate.length,
        "sums": {"lags": recipe.lags, "gaps": recipe.gaps, "unit": recipe.unit},
    }
    arrays: dict[str, Any] = {
        "meta": np.frombuffer(json.dumps(meta).encode(), np.uint8),
        **constants,
        **columns,
        **_coefficients(solution.terms),
        **{f"noise_{mode}": matrix for mode, matrix in enumerate(solution.covariances or ())},
        "intercept": estimate.equation.intercept,
        "exog_coefs": estimate.equation.exog_coefs,
        "starts": solution.start_outcomes,
        "shift": recipe.shift,
        "products": stats.products[: len(recipe.gaps)],
        **{name: getattr(stats, name) for name in ("cross", "gram", "cell_stats", "head", "tail")},
    }
    if with_series:
        source = estimate.source("the saved series")
        arrays["series"] = original.require_source("saving").values
        if transformation and estimate.absent is not None:
            arrays["imputed"] = source.rows(0, source.length)[estimate.absent]
    if isinstance(design, WeightedDesign):
        arrays |= {
            "weights": np.array([design.weights, design.elasticities]),
            "weighted_sums": design.sums,
        }
    if transformation:
        arrays |= {f"state_{i}": state for i, state in enumerate(transformation.states)}
    if estimate.absent is not None:
        rows = (draw.require_source("saving").rows(0, design.stats.count) for draw in design.draws)
        arrays |= {"absent": estimate.absent, "draws": np.array([r[estimate.absent] for r in rows])}
    return arrays


def _coefficients(terms: Coefficients) -> dict[str, Array]:
    if isinstance(terms, Terms):
        return {f"coefs_{mode}": factor for mode, factor in enumerate(terms.factors)}
    return {"parameters": terms.values}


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
    recipe = Recipe(**with_tuples(meta["sums"]), shift=read("shift", cells))
    stats = SufficientStats(
        recipe,
        length - chain.dropped,
        read("products", len(recipe.gaps), cells, cells),
        read("cross", len(recipe.lags), width, cells),
        read("gram", width, width),
        read("cell_stats", 3, cells),
        read("head", recipe.lags[-1], cells),
        read("tail", recipe.lags[-1], cells),
    )
    absent = read("absent", stats.count, cells) > 0 if "absent" in arrays else None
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
    design = LaggedDesign(source, stats, regressors, labels, options.order, options.lags)
    if absent is not None:
        draws = read("draws", len(arrays["draws"]), int(absent.sum()))
        design = design.with_draws(Entries.of(absent), draws)

    if options.loss != "squared":
        sums = read("weighted_sums", 1 + len(options.lags) * width, cells)
        weights, elasticities = read("weights", 2, design.nobs)
        design = WeightedDesign(design, weights, elasticities, Workers(1), sums)

    modes = list(enumerate(shape))
    terms: Coefficients
    if options.specification:
        structure = options.specification.on(labels, design.live)
        terms = StructuredTerms(structure, read("parameters", structure.size)).embedded(
            design.live, shape
        )
    else:
        terms = Terms(
            options.ranks, tuple(read(f"coefs_{k}", count, size, size) for k, size in modes)
        )
    solution = Solution(
        terms,
        tuple(read(f"noise_{k}", size, size) for k, size in modes) if options.mle else None,
        meta["objective"],
        meta["converged"],
        meta["n_iter"],
        meta["start_kinds"],
        read("starts", len(meta["start_kinds"]), 3, finite=False),
        tuple(meta["notes"]),
    )
    return Estimate(design, options, solution, absent, None, transformation)
