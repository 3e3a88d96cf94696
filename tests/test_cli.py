import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tenar
from tenar._cli import main


@pytest.fixture
def run(labelled, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    labelled.to_dataframe().to_csv("x.csv")
    labelled.to_netcdf("x.nc")
    np.save("x.npy", labelled.values)

    def command(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def test_demo(run):
    status, out, _ = run("demo")
    assert status == 0
    assert all(word in out for word in ("PROJ", "LSE", "MLE", "%", " ms", "2026-01"))


@pytest.mark.parametrize(
    "source", ["x.csv", "x.csv --time time --modes origin,goal --value trips", "x.nc", "x.npy"]
)
def test_every_kind_of_file_gives_the_librarys_forecast(run, labelled, source):
    status, out, err = run(f"forecast {source} --ranks 1:1,2:1 --method mle --steps 2 --format csv")
    assert (status, err) == (0, "")
    fit = tenar.fit(labelled, (1, 1), method="mle")
    table = pd.read_csv(io.StringIO(out))
    assert_allclose(
        table[["forecast", "lower", "upper"]].T,
        np.reshape([fit.forecast(2), *fit.forecast_interval(2)], (3, -1)),
    )
    assert ("2025-02,'=1+1,001," in out) == (source != "x.npy")


@pytest.mark.slow
def test_select_save_and_forecast(run):
    assert json.loads(run("select x.csv --max-order 2 --save m.npz --format json --plot s.svg")[1])[
        "ranks"
    ] == [1, 1]
    assert run("forecast m.npz --steps 3 --output f.json --plot f.png") == (0, "", "")
    assert json.loads(Path("f.json").read_text())["forecasts"][4]["origin"] == "=1+1"
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert "Lag 2, term 1: goal" in run("fit m.npz")[1]


@pytest.mark.slow
def test_model_options_reach_the_library(run, labelled, rng):
    prices = pd.DataFrame(
        {"price": rng.standard_normal(303)},
        pd.date_range("2000-01", periods=303, freq="MS", name="month"),
    )
    prices.to_csv("prices.csv")
    out = run(
        "forecast x.csv --exog prices.csv --trend --seasonal month "
        "--ridge 0.1 --mode-ranks 2,2 --steps 3 --format csv"
    )[1]
    fit = tenar.fit(
        labelled,
        exog=[prices, tenar.trend(), tenar.seasonal("month")],
        ridge=0.1,
        mode_ranks=(2, 2),
    )
    assert_allclose(
        pd.read_csv(io.StringIO(out))["forecast"],
        fit.forecast(3, exog=prices).values.ravel(),
        atol=1e-6,
    )
    assert "mode ranks" in run("fit x.csv --mode-ranks auto --ridge auto --last 2010")[1]


def test_backtest(run, labelled):
    record = json.loads(
        run("backtest x.csv --start 2020 --horizon 2 --baselines rw --format json")[1]
    )
    assert_allclose(
        [row["mse"] for row in record["models"]],
        tenar.backtest(labelled, start=240, horizon=2, baselines=["rw"]).mse,
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit .", "folder"),
        ("fit x.csv --ranks two", "like 2"),
        ("fit x.csv --time when", "when"),
        ("fit x.csv --output x.csv", "would overwrite"),
        ("fit x.csv --plot x.doc", ".png"),
        ("fit x.npy --time t", "does not apply"),
        ("fit x.nc --value sales", "trips"),
        ("fit x.csv --last 2000-02 --method mle", "--method lse needs fewer"),
        ("forecast x.csv --steps 0", "at least 1"),
        ("backtest x.csv --start never", "not a time"),
    ],
)
def test_a_mistake_gives_one_line(run, line, message):
    status, out, err = run(line)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.slow
@pytest.mark.parametrize(
    "file", ["oecd/oecd_long.csv", "taxi/midtown_od_daily_long.csv", "french/25_Portfolios_5x5.csv"]
)
def test_real_files(run, data_dir, file):
    status, out, _ = run(f"forecast {shlex.quote(str(data_dir / file))} --ranks auto --format csv")
    table = pd.read_csv(io.StringIO(out))
    assert status == 0
    assert ((table["lower"] < table["forecast"]) & (table["forecast"] < table["upper"])).all()


def test_transforms_and_history(run, labelled):
    assert run("fit x.csv --transform log:30 difference --last 2019 --save m.npz")[0] == 0
    out = run("forecast m.npz --history x.csv --times 2025-01 --format csv")[1]
    fit = tenar.fit(labelled[:240], transform=[tenar.transforms.Log(30), "difference"])
    assert_allclose(
        pd.read_csv(io.StringIO(out))["forecast"], fit.forecast(1, history=labelled).values.ravel()
    )
    assert "detrend:SPAN" in run("fit x.csv --transform detrend")[2]


@pytest.mark.slow
def test_structured_models(run, labelled):
    ring = np.roll(np.eye(3), 1, axis=1)
    pd.DataFrame(ring, *[labelled.origin.values] * 2).iloc[::-1].to_csv("ring.csv")
    terms = [tenar.Term([1, 2, 4], "identity"), tenar.Term(1, [ring, "diagonal"], 0.5)]
    for flags, options in [
        ("--terms 1-2,4:identity 1:ring.csv,diagonal:0.5", {"terms": terms}),
        ("--seasonal-ranks 12:1 --loss huber", {"seasonal_ranks": {12: 1}, "loss": "huber"}),
        ("--lasso 0.02", {"lasso": 0.02}),
    ]:
        table = pd.read_csv(io.StringIO(run(f"forecast x.csv {flags} --format csv")[1]))
        assert_allclose(
            table["forecast"], tenar.fit(labelled, **options).forecast(1).values.ravel()
        )
    assert "duplicate" in run("fit x.csv --terms 1:cells 1:identity")[2]


def test_times_may_be_years_or_dates_far_ahead(tmp_path):
    years = pd.Index(range(1980, 2020), name="year")
    values = np.random.default_rng(0).standard_normal((40, 2))
    pd.DataFrame(values, years, ["a", "b"]).to_csv(path := tmp_path / "years.csv")
    output = ["--output", str(tmp_path / "out.csv")]
    assert (
        main(["forecast", str(path), "--steps", "2", "--times", "2021", "2300-01-01", *output]) == 0
    )
    assert str(pd.read_csv(output[1]).iloc[-1, 0]).startswith("2300")


def test_responses_shares_and_causality_from_a_saved_fit(clear, tmp_path, capsys):
    fit, saved = tenar.fit(clear, (1, 1)), str(tmp_path / "fit.npz")
    fit.save(saved)

    def table(command, *flags):
        plot = ["--plot", str(tmp_path / f"{command}.png")]
        assert main([command, saved, *flags, *plot, "--output", str(tmp_path / "out.csv")]) == 0
        return pd.read_csv(tmp_path / "out.csv")

    responses = table("irf", "--steps", "3", "--impulse", "NA", "001", "--draws", "20")
    assert_allclose(responses.response, fit.irf(3, impulse=("NA", "001")).values.ravel())
    assert (responses.lower <= responses.upper).all()
    assert_allclose(
        table("irf", "--kind", "orthogonal").response, np.ravel(fit.irf(12, "orthogonal"))
    )
    assert_allclose(table("fevd", "--steps", "2").share, fit.fevd(2).values.ravel())
    assert len(table("causality")) == 3 * 2 + 4 * 3
    one = table("causality", "--caused", "d", "--causing", "001", "Zürich")
    assert_allclose(one.pvalue, fit.test_causality("d", ["001", "Zürich"], mode="goal").pvalue)
    assert main(["causality", saved, "--caused", "nowhere"]) == 1
    assert "must name different slices" in capsys.readouterr().err
