"""Statistical offices' layouts, the options that settle any layout, and tables made at random."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar._cli import inputs, main
from tenar._cli.parser import build_parser

FOLDER = Path(__file__).parent / "layouts"
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))
WARNINGS = {
    "repeated_rows_day_type.csv": "exact copies",
    "stacked_frequencies.csv": "coarser",
    "month_13.csv": "coarser",
    "missing_marks.csv": r"'\(D\)'",
}


@pytest.mark.parametrize("name", EXPECTED)
def test_an_offices_layout(name):
    if name.endswith(".xlsx"):
        pytest.importorskip("python_calamine")
    case = EXPECTED[name]
    for flags in (case.get("options", []), *([case["also_with"]] if "also_with" in case else [])):
        options = build_parser().parse_args(["read", str(FOLDER / name), *flags])
        if name in WARNINGS:
            with pytest.warns(tenar.DataWarning, match=WARNINGS[name]):
                series = inputs.read_whole(options)
        else:
            series = inputs.read_whole(options)
        assert list(series.shape) == case["shape"]
        assert series.indexes["time"][0] == pd.Timestamp(case["first_time"])
        assert np.nansum(series) == pytest.approx(case["nansum"])


def test_a_pegged_rate_that_jumps_spoils_no_other_forecast():
    series = tenar.read_csv(FOLDER / "peg_then_jump.csv")
    forecast, smooth = tenar.auto(series, 1).forecast()[0], abs(series[-1] / series[-2] - 1) < 0.05
    assert_allclose(forecast.values[smooth], series[-1].values[smooth], rtol=0.1)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_text(text)
        return tenar.read_csv(tmp_path / "table.csv", **options)

    return read


def test_the_users_last_word(read):
    text = "1,2,3\n\nyear,a,b\n9,9,9\n2001,1.5,-9\n2002,x1,4.5\n"
    options = {"header": 2, "skip_rows": [3], "na_values": ["x1", -9]}
    assert_array_equal(read(text, **options), [[1.5, np.nan], [np.nan, 4.5]])
    assert read(text, **options, drop="a").encoding["unused_columns"] == ["a"]
    assert read(text, header=False, skip_rows=4, value="column3").name == "column3"
    assert read("day,shop,x\n1,A,2.5\n1,B,1\n2,A,4\n", modes=[], duplicates="sum").shape == (2, 1)
    levels = read(",n,n,s,s\nyear,a,b,a,b\n2001,1,2,3,4\n2002,5,6,7,8\n", header=[0, 1])
    assert_array_equal(levels[1], [[5, 6], [7, 8]])
    for options, message in [({"header": 9}, "beyond"), ({"skip_rows": -1}, "skip_rows")]:
        with pytest.raises(ValueError, match=message):
            read(text, **options)


def test_copies_are_kept_or_refused_on_request(read):
    text = "date,x\n2020-01-01,1.5\n2020-01-02,2.5\n2020-01-02,2.5\n"
    assert_array_equal(read(text, duplicates="sum"), [[1.5], [5]])
    with pytest.raises(ValueError, match=r"line 4.*repeated from line 3"):
        read(text, duplicates="raise")


@pytest.mark.parametrize("cell", ["#DIV/0!", "#REF!", "1.2.3", "12a", "inf", "l.O"])
def test_errors_and_slips_are_no_marks(read, cell):
    with pytest.raises(ValueError, match=r"line 3.*is not a number"):
        read(f"year,x\n2001,1.5\n2002,{cell}\n2003,2.5\n2004,3.5\n")


def test_a_hollow_grid_is_suspect(read):
    rows = (
        f"{2000 + t},s{s},n{(7 * t + s * s) % 20}.5%,{t}.5\n" for t in range(9) for s in range(3)
    )
    with pytest.warns(tenar.DataWarning, match="may be no mode"):
        read("year,shop,tag,x\n" + "".join(rows), fill_value=np.nan)


def test_sheets_are_stacked(capsys):
    pytest.importorskip("python_calamine")
    path = FOLDER / "numeric_sheet_name.xlsx"
    both = tenar.read_csv(path, sheet="all")
    assert both.dims == ("time", "sheet", "variable")
    assert_array_equal(both.sel(sheet="112"), tenar.read_csv(path, sheet=["112"])[:, 0])
    assert main(["read", str(path)]) == 1 and "--sheet all" in capsys.readouterr().err


def test_the_command_shows_what_was_left_out(capsys):
    assert main(["read", str(FOLDER / "missing_marks.csv"), "--drop", "1960"]) == 0
    shown = capsys.readouterr().out
    assert "'Not Available'" in shown and "2 rows below the data" in shown and "1960\n" in shown


def random_table(rng):
    """Return the text of a table in some publisher's dress, and the series that it holds."""

    def maybe(chance=0.3):
        return rng.random() < chance

    length, count = rng.integers(14, 50), rng.integers(2, 6)
    times = pd.date_range(
        "2001-01-01", periods=length, freq=(freq := str(rng.choice(["YS", "MS", "D"])))
    )
    values = rng.uniform(1, rng.choice([9, 999, 3000]), (length, count)).round(rng.choice([0, 2]))
    values[rng.random(values.shape) < 0.05 * maybe()] = np.nan
    forms = {"YS": ["%Y"], "MS": ["%Y-%m", "%Y%m", "%Y %b", "%YM%m"], "D": ["%Y-%m-%d", "%d %b %Y"]}
    stamps = list(times.strftime(str(rng.choice(forms[freq]))))
    if freq == "D" and maybe():
        stamps = [f"{day} 00:00 - {day} 23:59" for day in stamps]
    mark = rng.choice(["", "(D)", "***", "Not Available", "x", ":"])
    cells = [[mark if np.isnan(v) else f"{v:g}" for v in row] for row in values]
    names, title = [f"Area {'ABCDE'[i]}" for i in range(count)], rng.choice(["", "Period", "Time"])
    if freq == "MS" and maybe():
        stamps += ["2001", "2002"]
        cells += [["1.5"] * count] * 2
    layout = rng.choice(["wide", "long", "across"])
    if layout == "wide":
        head = [[title, *names]]
        if maybe():
            head = [["", *(n * (i % 2 == k) for i, n in enumerate(names))] for k in (0, 1)]
        head += [["Unit", *["Index"] * count], ["No. Obs", *[str(length)] * count]] * maybe()
        body = [[stamp, *row] for stamp, row in zip(stamps, cells, strict=True)]
    elif layout == "long":
        flags = ["kind", "source"] * maybe()
        head = [["Area", "Time", "Value", *flags]]
        body = [
            [name, stamp, cell, *rng.choice(["survey", "model", "guess"], len(flags))]
            for stamp, row in zip(stamps, cells, strict=True)
            for name, cell in zip(names, row, strict=True)
        ]
    else:
        extra = ["Change", "Change"] * maybe()
        head = [["Area", *stamps, *extra]]
        columns = zip(names, zip(*cells, strict=True), strict=True)
        body = [
            [name, *column, *(f"{rng.random():.1%}" for _ in extra)] for name, column in columns
        ]
    rows = [["Table 7: output"], ["Released 3 May 2031"], []] * maybe() + head + body
    rows += body[2:4] * maybe(0.2) + [[], ["Source: the office"]] * maybe()
    return "\n".join(map(rng.choice([",", "\t"]).join, rows)) + "\n", times, values


def test_a_random_table_gives_its_series_or_a_refusal(read):
    refused = 0
    for seed in range(400):
        text, times, values = random_table(np.random.default_rng(seed))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(exact copies|coarser|are read as missing)")
            try:
                series = read(text)
            except ValueError:
                refused += 1
                continue
        assert list(series.indexes["time"]) == list(times), seed
        assert_allclose(series, values, rtol=1e-5, err_msg=str(seed))
    assert refused < 20


def test_amounts_of_money_are_no_labels(read):
    text = "year,price,x\n2001,$5,1.5\n2002,$6,2.5\n2003,$7,3.5\n"
    with pytest.raises(ValueError, match=r"line 2, column 'price'.*drop="):
        read(text, fill_value=np.nan)
    assert read(text, drop="price").shape == (3, 1)


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("year,x\n2009-10,1\n2010-11,2\n2011-12,3\n2012-13,4\n", "2012"),
        ("land,2020,2021,2022e,2023f\nA,1,2,3,4\n", "2023"),
        ("month,x\nSep 2022,1\nOct 2022,2\nNov 2022 [p],3\nDec 2022 [p],4\n", "2022-12"),
        (";;x\n2019;Oktober;1\n2019;November;2\n2019;Dezember;3\n2020;Januar;4\n", "2020-01"),
        ("Table 1\n,,2019,2019,2020,2020\nLine,,Q3,Q4,Q1,Q2\n1,Output,1,2,3,4\n", "2020-04"),
    ],
)
def test_other_ways_to_write_times(read, text, last):
    series = read(text)
    assert series.indexes["time"][-1] == pd.Timestamp(last)
    assert_array_equal(series.values.ravel(), [1, 2, 3, 4])
