"""Record a release's interface, and samples of what its users can store.

With the release and its ``sktime`` extra installed, run ``python tests/released/record.py
sktime``; and then, with its ``test`` extra, the same with no argument. They write folders named
after the version, against which test_released.py checks every later version.
"""

import argparse
import ctypes
import dataclasses
import inspect
import json
import pickle
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import tenar
from tenar._cli.parser import build_parser

SHAPE, LENGTH = (2, 3), 60

#: Users do not construct these, and their constructors take private state.
RESULTS = ("AutoFit", "Backtest", "Fit", "Forecaster", "TuckerFit")


# The interface


def parameters(function):
    return [
        {
            "name": p.name,
            "kind": p.kind.name,
            "position": i if p.kind <= p.POSITIONAL_OR_KEYWORD else None,
            "default": None if p.default is p.empty else repr(p.default),
        }
        for i, p in enumerate(inspect.signature(function).parameters.values())
    ]


def describe_class(name, cls):
    if issubclass(cls, Warning):
        yield name, {"kind": "warning", "bases": [base.__name__ for base in cls.__mro__[1:]]}
        return
    yield name, {"kind": "class", "parameters": [] if name in RESULTS else parameters(cls)}
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in sorted({*dir(cls), *fields}):
        if member.startswith("_") and member != "__len__":
            continue
        value = getattr(cls, member, None)
        if callable(value):
            yield f"{name}.{member}", {"kind": "function", "parameters": parameters(value)}
        else:
            yield f"{name}.{member}", {"kind": "attribute"}


def python_api():
    names = {}
    for prefix in ("", "tensor.", "plot.", "transforms."):
        module = getattr(tenar, prefix[:-1]) if prefix else tenar
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                names.update(describe_class(prefix + name, value))
            elif callable(value):
                names[prefix + name] = {"kind": "function", "parameters": parameters(value)}
            else:
                names[prefix + name] = {"kind": "attribute"}
    return names


def sktime_api():
    """Describe what is tenar's own in the forecaster. Its methods are sktime's."""
    forecaster = tenar.sktime.TenARForecaster
    return {"TenARForecaster": {"kind": "class", "parameters": parameters(forecaster)}}


def flags(parser, command="tenar"):
    """Describe each spelling of each flag. A positional argument is named by its position."""
    found, position = {}, 0
    for action in parser._actions:
        position += not action.option_strings
        for option in action.option_strings or [f"argument {position}"]:
            found[f"{command} {option}"] = {
                "nargs": action.nargs,
                "default": repr(action.default),
                "required": action.required,
                "choices": None if action.choices is None else list(action.choices),
            }
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= flags(subparser, f"{command} {name}")
    return found


def compiled_api():
    prototype = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    signature = prototype(("PyCapsule_GetName", ctypes.pythonapi))
    capsules = tenar.cython_api.__pyx_capi__
    header = Path(tenar.get_include(), "tenar", "cython_api.pxd").read_text("utf-8")
    constants = re.findall(r"^ +(TENAR_\w+) = (-?\d+)", header, re.MULTILINE)
    return {
        **{name: signature(capsule).decode() for name, capsule in sorted(capsules.items())},
        **{name: int(value) for name, value in constants},
    }


# What a sample gives


def rows(count, shape=SHAPE):
    """Return irregular values that need no random number generator."""
    return np.sin(np.arange(1.0, 1 + count * np.prod(shape)) ** 2).reshape(count, *shape)


def with_labels(values, first=0):
    time = pd.date_range("2000-01", periods=first + len(values), freq="MS")[first:]
    coords = {"time": time, "origin": ["north", "Zürich"], "goal": [10, 20, 30]}
    return xr.DataArray(values, coords, list(coords), name="trips")


def later_rows(name):
    values = rows(4)
    return with_labels(values, LENGTH) if "labelled" in name else values


def observe_fit(name, fit):
    exog = rows(4, (2,)) if "exog" in name else None
    updated = fit.update(later_rows(name), exog=exog)
    values = {
        "options": repr((fit.shape, fit.ranks, fit.method, fit.mode_ranks, fit.ridge)),
        "statistics": [fit.nobs, fit.objective, fit.loglik, fit.converged, fit.n_iter],
        "coefs": fit.coefs,
        "intercept": fit.intercept,
        "exog_coefs": fit.exog_coefs,
        "noise": fit.noise,
        "forecast": fit.forecast(4, exog=exog),
        "interval": fit.forecast_interval(4, exog=exog, plug_in=True),
        "updated": {"nobs": updated.nobs, "coefs": updated.coefs},
    }
    if "imputed" in name:
        values["filled"] = fit.filled[:8]
    if not re.search("imputed|ridge|lasso", name):
        values["stderr"] = fit.stderr()
    if "no-data" not in name:
        values["residuals"] = fit.residuals[:4]
    if "labelled" in name:
        values["table"] = fit.table(None)
    return values


def observe_process(name, process):
    if "wide" in name:  # its noise is stored as residuals, not as a matrix
        return {"intercept": process.intercept[0], "noise": process.noise[0, :8]}
    values = {
        "ranks": process.ranks,
        "coefs": process.coefs,
        "intercept": process.intercept,
        "noise": process.noise,
        "radius": process.spectral_radius(),
        "transition_matrices": process.transition_matrices(),
        "irf": process.irf(2, "orthogonal", impulse=(0, 1)),
        "simulate": process.simulate(2, seed=0, burn=5),
    }
    if "exog" not in name:
        values["forecast"] = process.forecast(later_rows(name), 2)
    return values


def observe_moments(name, moments):
    sizes = [len(moments), moments.order, *moments.shape]
    if "empty" in name:
        moments.update(rows(LENGTH))
    fit = tenar.fit(moments.update(later_rows(name)), tol=1e-12)
    return {"sizes": sizes, "nobs": fit.nobs, "coefs": fit.coefs, "forecast": fit.forecast(2)}


def observe_selection(name, selection):
    return {
        "choice": repr((selection.criterion, selection.ranks, selection.ridge)),
        "table": selection.table,
        "forecast": selection.fit.forecast(2),
    }


def observe_backtest(name, backtest):
    names = ("forecasts", "baseline_forecasts", "losses", "horizon", "mse", "diebold_mariano")
    values = {"table": backtest.table(), **{key: getattr(backtest, key) for key in names}}
    if "scored" in name:
        values |= {"scores": backtest.scores(), "by step": backtest.scores("step")}
    return values


def observe_auto(name, model):
    exog = {"exog": rows(4, (2,))} if "exog" in name else {}
    values = {
        "model": repr((model.shape, model.horizon, model.seasons, model.length)),
        "weights": model.weights,
        "table": model.table[["score", "weight"]],
        "members": [member.coefs for member in model.members[:2]],
        "forecast": model.forecast(4, **exog),
        "interval": model.forecast_interval(4, 0.2, **exog),
        "paths": model.simulate(4, 2, **exog),
        "recent": model.recent(2),
    }
    if not exog:
        newer = np.concatenate((model.recent(LENGTH), rows(4) + 10))
        values["later"] = model.forecast(2, history=newer)
    return values


def observe_tucker(name, model):
    values = {"loadings": model.loadings, "eigenvalues": model.eigenvalues, "core": model.core}
    return values | {"explained": model.explained, "interval": model.forecast_interval(3)}


def observe_term(name, term):
    fit = tenar.fit(with_labels(rows(LENGTH)), terms=[term], tol=1e-12)
    return {"lags": term.lags, "ridge": term.ridge, "forecast": fit.forecast(2)}


def observe_transforms(name, transforms):
    fits = [tenar.fit(rows(LENGTH) + 3, (), transform=each) for each in transforms]
    return {type(fit.transform[0]).__name__: fit.forecast(3) for fit in fits}


def observe_warnings(name, issued):
    return {type(warning).__name__: str(warning) for warning in issued}


def observe_sktime(name, forecaster):
    bounds = forecaster.predict_interval([1, 3], coverage=0.8)
    return {"forecast": forecaster.predict([1, 3]).to_numpy(), "interval": bounds.to_numpy()}


def observe_test(name, test):
    return {key: getattr(test, key) for key in ("name", "null", "statistic", "df", "pvalue")}


def observe_regressor(name, regressor):
    fit = tenar.fit(with_labels(rows(LENGTH)), (), exog=regressor)
    return {"exog_coefs": fit.exog_coefs, "forecast": fit.forecast(2)}


def observe_summary(name, summary):
    """The wording may change, so note only that there is text and a table."""
    return {"text": isinstance(summary, str) and bool(summary), "html": bool(summary._repr_html_())}


OBSERVERS = {
    "fit": observe_fit,
    "process": observe_process,
    "moments": observe_moments,
    "selection": observe_selection,
    "backtest": observe_backtest,
    "auto": observe_auto,
    "tucker": observe_tucker,
    "term": observe_term,
    "transforms": observe_transforms,
    "warnings": observe_warnings,
    "sktime": observe_sktime,
    "test": observe_test,
    "regressor": observe_regressor,
    "summary": observe_summary,
}


def flatten(key, value):
    """Yield (key, text, number or nested list of numbers) for each part of a value."""
    if isinstance(value, dict | pd.DataFrame):
        for name, part in value.items():
            yield from flatten(f"{key}/{name}", part)
    elif isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        yield from flatten(key, dict(enumerate(value)))
    elif isinstance(value, xr.DataArray):
        labels = [[dim, *map(str, value.get_index(dim))] for dim in value.dims]
        yield f"{key}/labels", repr([value.name, *labels])
        yield key, value.values.tolist()
    elif isinstance(value, pd.Series):
        if not isinstance(value.index, pd.RangeIndex):
            yield f"{key}/labels", repr(list(map(str, value.index)))
        yield key, value.tolist() if value.dtype.kind in "biuf" else repr(list(map(str, value)))
    else:
        yield key, np.asarray(value).tolist()


def observe(path):
    """Load a sample and use it. The first word of its name says what it is."""
    sample = tenar.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    values = OBSERVERS[path.stem.split("-")[0]](path.stem, sample)
    return dict(pair for key, value in values.items() for pair in flatten(key, value))


def searches():
    """Return where each start of some seeded searches lies after two sweeps."""
    x, values = rows(LENGTH, (2, 3, 2)), {}
    with warnings.catch_warnings(action="ignore"):
        for ranks, method, init, seed in [
            (1, "lse", None, 0),
            ((2, 1), "lse", "random", 1),
            ((1, 0, 1), "mle", "scalar", 2**40),
            (2, "mle", None, 3),
        ]:
            fit = tenar.fit(x, ranks, method=method, init=init, seed=seed, starts=24, max_iter=2)
            values[f"{ranks} {method} {init} {seed}"] = fit.starts["objective"].tolist()
    return values


# The samples


def write_samples(folder):
    def dump(name, value):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))

    def fit(data, ranks=1, **options):
        # A tight tolerance makes an update independent of the path that the solver takes.
        return tenar.fit(data, ranks, tol=1e-12, **options)

    truth = tenar.TenAR.random(SHAPE, noise="separable", seed=1)
    x = truth.simulate(LENGTH, seed=2) + 1
    labelled, gappy, constant = with_labels(x), x.copy(), x.copy()
    gappy[[3, 5, 40], [0, 1, 1], [2, 0, 1]] = np.nan
    constant[:, :, 1] = 2.0
    table = np.random.default_rng(3).standard_normal((LENGTH, 2))
    exog = [table, tenar.trend(), tenar.seasonal(3)]
    mask = np.abs(np.subtract.outer(range(3), range(3))) < 2
    terms = [
        tenar.Term([1, 2], "identity"),
        tenar.Term(1, ["diagonal", "mean"]),
        tenar.Term(3, "cells"),
        tenar.Term(4, [np.array([[0.0, 1], [1, 0]]), mask]),
    ]
    kinds = tenar.transforms
    chain = [kinds.Log(2), kinds.Deseason(4), kinds.Difference(), kinds.Standardise()]

    fits = {
        "lse": fit(x, (1, 0, 1)),
        "mle": fit(x, method="mle"),
        "proj": fit(x, 2, method="proj"),
        "lse-labelled": fit(labelled),
        "mle-labelled": fit(labelled, method="mle", exog=tenar.seasonal("quarter")),
        "exog": fit(x, exog=exog),
        "imputed": fit(gappy, missing="impute"),
        "constant": fit(constant),
        "ridge": fit(x, ridge=0.1),
        "mode-ranks": fit(x, mode_ranks=(2, 2)),
        "terms": fit(x, terms=terms),
        "terms-mle-constant": fit(constant, terms=terms[:2], method="mle"),
        "seasonal": fit(x, seasonal_ranks={3: 1}),
        "lasso": fit(x, lasso=0.02),
        "huber": fit(x, loss="huber"),
        "student-labelled": fit(labelled, loss="student", method="mle"),
        "transformed-labelled": fit(labelled + 9, transform=chain),
        "transformed-imputed": fit(gappy, missing="impute", transform="standardise"),
    }
    for name, result in fits.items():
        result.save(folder / f"fit-{name}.npz")
    fits["lse"].save(folder / "fit-no-data.npz", data=False)
    for name in ("mle", "lse-labelled", "exog", "terms", "transformed-labelled"):
        dump(f"fit-{name}", fits[name])

    models = {
        "plain": tenar.auto(x + 10, 2, season=None),
        "labelled": tenar.auto(with_labels(gappy + 10), 2, season=4),
        "exog": tenar.auto(x + 3 * table[:, :1, None], 2, season=None, exog=table),
        "calendar": tenar.auto(labelled + 10, 2, holidays="US", bounds=(0, 15)),
    }
    for name, model in models.items():
        model.save(folder / f"auto-{name}.npz")
    dump("auto-labelled", models["labelled"])

    factors = tenar.tucker(labelled, (1, 2), lags=0, transform="standardise")
    factors.save(folder / "tucker-labelled.npz")
    dump("tucker-imputed", tenar.tucker(gappy, (1, 2), lags=0, missing="impute", iterate=False))

    moments = tenar.Moments(SHAPE, 2)
    dump("moments-empty", moments)
    dump("moments-plain", moments.update(x[:25]).update(x[25:]))
    dump("moments-labelled", tenar.Moments(SHAPE, 1).update(labelled))

    coefs = [[[[[0.5, 0.1], [0.0, 0.4]], np.eye(3)]], []]
    dump("process-built", tenar.TenAR(coefs, np.eye(6) + 0.5, [1.0, 2.0, 3.0]))
    dump("process-random", tenar.TenAR.random(SHAPE, (2, 1), noise="separable", seed=4))
    dump("process-mle", fit(x, method="mle").process)
    process = fit(x).process
    dump("process-lse", process)
    _ = process.noise, process.spectral_radius()
    dump("process-lse-used", process)
    dump("process-lse-labelled", fit(labelled).process)
    dump("process-exog-init", fit(x, exog=exog, init=fits["mle"]).process)
    dump("process-imputed", fit(gappy, missing="impute").process)
    dump("process-moments", fit(moments).process)
    for name in ("terms", "terms-mle-constant", "seasonal"):
        fits[name].forecast(1)  # so that the pickle holds what a forecast has cached
        dump(f"process-{name}", fits[name].process)
    dump("process-wide", fit(rows(8, (33, 32)), ()).process)

    dump("selection", tenar.select(x, 2, 2, progress=False))
    dump("backtest", tenar.backtest(x, start=LENGTH - 6, horizon=2, progress=False))
    plan = {"start": LENGTH - 3, "horizon": 2, "window": 50, "alpha": 0.2, "season": 4}
    dump("backtest-scored", tenar.backtest(labelled, progress=False, **plan))
    dump("term-named", terms[1])
    dump("term-matrices", tenar.Term([1, 2], terms[3].factors, ridge=0.1))
    given = [kinds.Log(1), kinds.Sqrt(), kinds.BoxCox(0.5), kinds.Difference(2), kinds.Detrend(9)]
    dump("transforms-given", [*given, kinds.Smooth(0.3), kinds.Deseason(4), kinds.Standardise()])
    dump(
        "transforms-learnt", fit(x + 9, transform=["boxcox", *chain[1:2], "standardise"]).transform
    )
    classes = [getattr(tenar, name) for name in tenar.__all__ if name.endswith("Warning")]
    dump("warnings", [kind("text") for kind in classes])
    dump("test", fits["mle"].test_whiteness(3))
    dump("regressor-trend", tenar.trend())
    dump("regressor-seasonal", tenar.seasonal(3))
    dump("regressor-quarter", tenar.seasonal("quarter"))
    dump("summary", fits["mle"].summary())


def write_json(path, sections):
    """Write a mapping of mappings, with a line for each inner entry."""
    blocks = []
    for name, section in sections.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items()]
        blocks.append(f" {json.dumps(name)}: {{\n" + ",\n".join(lines) + "\n }")
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")


def write_sktime(folder):
    y = pd.DataFrame(rows(LENGTH, (6,)), pd.period_range("2000-01", periods=LENGTH, freq="M"))
    for model in ("auto", "fit"):
        forecaster = tenar.sktime.TenARForecaster(model, SHAPE).fit(y, fh=[1, 3])
        (folder / f"sktime-{model}.pickle").write_bytes(pickle.dumps(forecaster))
    return {"python": sktime_api()}


def write_package(folder):
    write_samples(folder)
    return {
        "python": python_api(),
        "flags": flags(build_parser()),
        "compiled": compiled_api(),
        "searches": searches(),
    }


def main():
    # sktime's pins need an environment apart, so its record is a folder of its own.
    with_sktime = sys.argv[1:] == ["sktime"]
    folder = Path(__file__).parent / (tenar.__version__ + "-sktime" * with_sktime)
    folder.mkdir()  # fails rather than overwrite a release's record
    api = (write_sktime if with_sktime else write_package)(folder)
    expected = {path.name: observe(path) for path in sorted(folder.iterdir())}
    write_json(folder / "expected.json", expected)
    versions = {module.__name__: module.__version__ for module in (tenar, np, pd, xr)}
    write_json(folder / "api.json", {"versions": versions, **api})


if __name__ == "__main__":
    main()
