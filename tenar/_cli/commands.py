"""One function for each command."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import Any, TypeAlias

import tenar
from tenar._cli import analyses, inputs, output
from tenar._cli.demo import demo
from tenar._cli.parser import DEFAULT_BASELINES, FIT_OPTIONS, TABLE_OPTIONS
from tenar._cli.reading import read
from tenar._types import in_words

__all__ = [
    "auto",
    "backtest",
    "causality",
    "demo",
    "fevd",
    "fit",
    "forecast",
    "irf",
    "read",
    "select",
    "tucker",
]

AUTO_OPTIONS = ("season", "n_threads", "seed")
TUCKER_OPTIONS = ("lags", "iterate", "centre", "core_ranks")

Model: TypeAlias = "tenar.Fit | tenar.AutoFit | tenar.TuckerFit"


def fit(options: Namespace) -> None:
    model, shown = (
        _model(options, _begin(options)),
        inputs.given(options, ("alpha", "standardised")),
    )
    _save(model, options)
    output.emit(
        options,
        lambda: model.summary(options.cov_type, **shown),
        lambda: model.table(options.cov_type or "auto", regressors=True, **shown),
        _facts(model)
        | {"spectral_radius": model.process.spectral_radius(), "loglik": model.loglik},
        "coefficients",
    )
    if options.plot:
        axes = tenar.plot.coefficients(model, cov_type=options.cov_type, **shown)
        output.save_plot(axes, options.plot)


def _analyse(options: Namespace) -> None:
    model = _model(options, _begin(options))
    _save(model, options)
    getattr(analyses, options.command)(model, options)


irf = fevd = causality = _analyse


def select(options: Namespace) -> None:
    settings = inputs.model_options(options, _begin(options))
    bounds = (options.max_order, options.max_rank, options.criterion, options.search)
    result = tenar.select(inputs.read_series(options), *bounds, lags=options.lags, **settings)
    _save(result.fit, options)
    facts = _facts(result.fit) | {"criterion": result.criterion}
    output.emit(
        options,
        lambda: f"{result}\n\n{result.fit.summary()}",
        lambda: result.table,
        facts,
        "candidates",
    )
    if options.plot:
        output.save_plot(tenar.plot.selection(result), options.plot)


def auto(options: Namespace) -> None:
    exog = _begin(options)
    if inputs.is_saved_fit(options.file):
        model = _saved(options)
    else:
        data, settings = inputs.read_gappy(options), inputs.given(options, AUTO_OPTIONS)
        settings |= {
            "holidays": inputs.read_holidays(options),
            "outliers": not options.keep_outliers,
        }
        bounds = inputs.read_bounds(options.bounds or ["auto"])
        model = tenar.auto(data, options.steps, exog=exog, bounds=bounds, **settings)
    _forecast(model, options, exog)


def tucker(options: Namespace) -> None:
    _begin(options)
    if inputs.is_saved_fit(options.file):
        model = _saved(options)
    else:
        read = inputs.read_gappy if options.missing == "impute" else inputs.read_series
        ranks = None if options.ranks == "auto" else options.ranks
        ranks = ranks[0] if isinstance(ranks, tuple) and len(ranks) == 1 else ranks
        model = tenar.tucker(
            read(options), ranks, **inputs.given(options, FIT_OPTIONS + TUCKER_OPTIONS)
        )
    model = model.rotated() if options.rotate else model
    if options.steps is not None:
        _forecast(model, options, None)
        return
    inputs.refuse_unused(options, ("history", "times", "by"), "loadings; give --steps")
    _save(model, options)
    output.emit(options, model.summary, partial(_loadings, model), _facts(model), "loadings")
    if options.plot:
        output.save_plot(tenar.plot.loadings(model), options.plot)


def _loadings(model: tenar.TuckerFit) -> Any:
    import pandas as pd

    tables = model.labelled_loadings.items()
    rows = [(mode, *key, value) for mode, table in tables for key, value in table.stack().items()]
    return pd.DataFrame(rows, columns=["mode", "label", "factor", "loading"])


def forecast(options: Namespace) -> None:
    exog = _begin(options)
    _forecast(_model(options, exog), options, exog)


def _forecast(model: Model, options: Namespace, exog: Any) -> None:
    automatic = isinstance(model, tenar.AutoFit)
    future = {
        "exog": exog,
        "history": inputs.read_history(options, automatic),
        "times": inputs.read_times(options),
    }
    if not automatic:
        inputs.refuse_unused(options, ("by",), "one fit; use tenar auto")
    by: Any = {} if options.by is None else {"by": _modes(options.by, model)}
    table = model.forecast_table(options.steps, options.alpha, **future | by)
    alphas = options.alpha if isinstance(options.alpha, tuple) else (options.alpha,)
    if model.times is not None:
        table.isetitem(0, output.written_times(model.times, table.iloc[:, 0]))
    title = f"Forecasts with {' and '.join(f'{100 * (1 - a):g}%' for a in alphas)} intervals"
    if not isinstance(model, tenar.Fit):
        title = f"{model.summary()}\n\n{title}"
    else:
        terms = f"terms {list(model.terms)}" if model.terms else f"ranks {model.ranks}"
        title += f", by {model.method.upper()} with {terms}"
    _save(model, options)
    output.emit(
        options,
        lambda: f"{title}\n\n{table.to_string(index=False, float_format='{:.6g}'.format)}",
        lambda: table,
        _facts(model) | {"alpha": options.alpha},
        "forecasts",
    )
    if options.plot:
        axes = tenar.plot.forecast(model, options.steps, min(alphas), **future)
        output.save_plot(axes, options.plot)


def _modes(texts: list[str], model: Model) -> list[str]:
    """Read names, which may be joined by commas. "none" keeps no mode."""
    names = (text.split(",") if text not in model.coords else [text] for text in texts)
    return [
        name for part in names for name in part if name in model.coords or name not in ("", "none")
    ]


def backtest(options: Namespace) -> None:
    settings = inputs.model_options(options, _begin(options))
    names = ("ranks", "horizon", "window", "refit_every", "warm_start", "detrend", "alpha")
    settings |= inputs.given(options, (*names, "model", "season"))
    if options.baselines is not DEFAULT_BASELINES:
        settings["baselines"] = options.baselines
    data = inputs.read_gappy(options) if options.model else inputs.read_series(options)
    result = tenar.backtest(data, start=inputs.as_time(options.start, data), **settings)
    facts = {"horizon": result.horizon, "forecasts": len(result.losses)}
    table, text = result.table(), str(result)
    if options.by:
        table = result.scores(None if options.by == "model" else options.by)
        spelled = table.rename(index=in_words, level=0)
        text = spelled.to_string(na_rep="", float_format="{:.4g}".format)
    output.emit(options, lambda: text, table.reset_index, facts, "models")
    if options.plot:
        output.save_plot(tenar.plot.backtest(result), options.plot)


def _begin(options: Namespace) -> Any:
    """Check where the results will go, and return the table of regressors."""
    inputs.check_targets(options)
    output.prepare_plot(options.plot)
    return inputs.read_exog(options)


def _saved(options: Namespace) -> Any:
    reading = (
        () if getattr(options, "history", None) else (*TABLE_OPTIONS, "section", "first", "last")
    )
    fixed = (*reading, *FIT_OPTIONS, "ranks", "trend", "seasonal", "season")
    inputs.refuse_unused(
        options, (*fixed, *TUCKER_OPTIONS, "holidays", "bounds", "keep_outliers"), "a saved fit"
    )
    model = tenar.load(options.file)
    kinds = {
        tenar.AutoFit: ("an automatic model", "auto"),
        tenar.TuckerFit: ("a factor model", "tucker"),
    }
    kind, command = kinds.get(type(model), ("one fit", "fit"))
    asked = "fit" if options.command in ("irf", "fevd", "causality") else options.command
    if asked not in ("auto", "forecast", command):
        raise ValueError(f"{options.file} holds {kind}; open it with tenar {command}")
    return model


def _model(options: Namespace, exog: Any) -> tenar.Fit:
    """Load the fit, or fit it, choosing whatever was given as auto."""
    if inputs.is_saved_fit(options.file):
        return _saved(options)
    data, settings = inputs.read_series(options), inputs.model_options(options, exog)
    ranks = 1 if options.ranks is None else options.ranks
    automatic = [name for name in ("mode_ranks", "ridge", "lasso") if settings.get(name) == "auto"]
    settings = {name: value for name, value in settings.items() if name not in automatic}
    model = None
    if ranks == "auto":
        model = tenar.select(data, **settings).fit
        ranks = model.ranks
    if "mode_ranks" in automatic:
        model = tenar.select_mode_ranks(data, ranks, **settings).fit
        settings["mode_ranks"] = model.mode_ranks
    if "ridge" in automatic:
        model = tenar.select_ridge(data, ranks, **settings).fit
        settings["ridge"] = model.ridge
    if "lasso" in automatic:
        model = tenar.select_lasso(data, ranks, **settings).fit
    return model or tenar.fit(data, ranks, **settings)


def _save(model: tenar.Forecaster, options: Namespace) -> None:
    if options.save:
        model.save(options.save)


def _facts(model: Model) -> dict[str, Any]:
    if isinstance(model, tenar.AutoFit):
        members = model.table.query("weight > 0").to_dict("records")
        facts = {"shape": model.shape, "seasons": model.seasons, "score": model.score}
        outliers = model.outliers.to_dict("records")
        return {"method": "auto", **facts, "members": members, "outliers": outliers}
    if isinstance(model, tenar.TuckerFit):
        shown = ("shape", "ranks", "explained", "converged")
        return {"method": "tucker", **{name: getattr(model, name) for name in shown}}
    names = ("method", "shape", "ranks", "mode_ranks", "ridge", "nobs", "objective", "converged")
    return {name: getattr(model, name) for name in names}
