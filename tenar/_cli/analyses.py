"""The commands that question a fit: responses to shocks, variance shares and causality."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import tenar
from tenar._cells import cell_names
from tenar._cli import inputs, output


def irf(model: tenar.Fit, options: Namespace) -> None:
    impulse, cells = options.impulse, cell_names(model.coords)
    if impulse is not None:
        texts = impulse[0].split(",") if len(impulse) < len(model.shape) else impulse
        known = zip(model.coords.values(), texts, strict=False)
        impulse = [_label(labels, text) for labels, text in known] + texts[len(model.shape) :]
    elif options.draws:
        raise ValueError("bands need one shock; name its cell with --impulse")
    shock = {"impulse": impulse, **inputs.given(options, ("kind", "cumulative"))}
    bands = {"alpha": options.alpha, "draws": options.draws}
    columns = {"response": model.irf(options.steps, **shock)}
    if options.draws:
        columns["lower"], columns["upper"] = model.irf_interval(options.steps, **shock, **bands)
    if impulse is not None:
        columns = {name: tenar.as_xarray(values) for name, values in columns.items()}
    shocks = cells if impulse is None else [" / ".join(map(str, impulse))]
    _emit(options, _by_step(0, cells, shocks, columns), "responses")
    if options.plot:
        output.save_plot(tenar.plot.irf(model, options.steps, **shock, **bands), options.plot)


def fevd(model: tenar.Fit, options: Namespace) -> None:
    kind, cells = inputs.given(options, ("kind",)), cell_names(model.coords)
    _emit(
        options, _by_step(1, cells, cells, {"share": model.fevd(options.steps, **kind)}), "shares"
    )
    if options.plot:
        output.save_plot(tenar.plot.fevd(model, options.steps, **kind), options.plot)


def causality(model: tenar.Fit, options: Namespace) -> None:
    """Test the slices named; or else each pair of slices, in one mode or in all."""
    import pandas as pd

    if options.mode not in (None, *model.coords):
        raise ValueError(f"--mode must be one of {', '.join(model.coords)}; got {options.mode!r}")
    named = options.caused + options.causing
    rows = []
    for mode, labels in model.coords.items():
        if options.mode not in (None, mode) or not (
            options.mode or set(named) <= set(map(str, labels))
        ):
            continue
        varying = [[label] for label in labels if label not in model.constant_slices[mode]]
        sides = [
            [[_label(labels, text) for text in side]] if side else varying
            for side in (options.caused, options.causing)
        ]
        for caused, causing in product(*sides):
            if set(caused).isdisjoint(causing):
                test = model.test_causality(caused, causing, mode=mode, cov_type=options.cov_type)
                names = (", ".join(map(str, side)) for side in (caused, causing))
                rows.append((mode, *names, test.statistic, test.df, test.pvalue))
    if not rows:
        raise ValueError(
            f"--caused and --causing must name different slices of one of {model.coords}"
        )
    table = pd.DataFrame(rows, columns=["mode", "caused", "causing", "statistic", "df", "pvalue"])
    _emit(options, table, "tests")
    if options.plot:
        from tenar.plot._matrices import pvalues

        output.save_plot(pvalues(table), options.plot)


def _label(labels: list[Any], text: str) -> Any:
    return next((label for label in labels if str(label) == text), text)


def _by_step(first: int, cells: list[str], shocks: list[str], columns: dict[str, Any]) -> Any:
    import pandas as pd

    steps = range(first, first + len(next(iter(columns.values()))))
    index = pd.MultiIndex.from_product([steps, cells, shocks], names=["step", "cell", "shock"])
    return pd.DataFrame({k: np.ravel(v) for k, v in columns.items()}, index).reset_index()


def _emit(options: Namespace, table: Any, key: str) -> None:
    text = partial(table.to_string, index=False, float_format="{:.4g}".format)
    output.emit(options, text, lambda: table, {}, key)
