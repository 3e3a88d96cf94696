import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tenar._readers import read_csv, read_french
from tenar._readers.french import has_french_layout
from tenar._readers.rows import read_sheet

SIX = "SMALL LoBM,ME1 BM2,SMALL HiBM,BIG LoBM,ME2 BM2,BIG HiBM"
# Made-up numbers in the publisher's layout.
PUBLISHED = f"""\
This file was created using the 209912 CRSP database.
It holds returns, counts, and nothing real.

Missing data are indicated by -99.99 or -999.


  Value Weighted Returns -- Monthly
,{SIX}
200011,   1.00,   2.00,   3.00,   4.00,   5.00,   6.00
200012, -99.99,   8.00,   9.00,  10.00,   -999,  12.00


  Value Weighted Returns -- Annual
,{SIX}
  2000,   0.10,   0.20,   0.30,   0.40,   0.50,   0.60
  2001,   0.70,   0.80,   0.90,   1.00,   1.10,   1.20


  For portfolios formed in June
  Average of something, by day
,{SIX}
20001130,   1,   2,   3,   4,   5,   6

Copyright 2099 Eugene F. Fama and Kenneth R. French
"""


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "returns.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def one_row(names):
    return f"Date,{names}\n200001," + ",".join(map(str, range(names.count(",") + 1)))


def test_first_section(write):
    series = read_french(write(PUBLISHED))
    assert series.dims == ("time", "size", "book_to_market")
    assert list(series["size"]) == ["ME1", "ME2"]
    assert list(series["book_to_market"]) == ["BM1", "BM2", "BM3"]
    assert list(series.indexes["time"]) == list(pd.to_datetime(["2000-11", "2000-12"]))
    assert series.attrs["title"] == "Value Weighted Returns -- Monthly"
    assert series.dtype == np.float64
    assert series.values.flags.c_contiguous
    expected = [[[1, 2, 3], [4, 5, 6]], [[np.nan, 8, 9], [10, np.nan, 12]]]
    np.testing.assert_array_equal(series, expected)


@pytest.mark.parametrize(
    ("section", "start"),
    [(1, "2000-01-01"), ("ANNUAL", "2000-01-01"), (-1, "2000-11-30"), ("g, by day", "2000-11-30")],
)
def test_other_sections(write, section, start):
    assert read_french(write(PUBLISHED), section).indexes["time"][0] == pd.Timestamp(start)


@pytest.mark.parametrize(
    ("section", "error", "message"),
    [
        (3, ValueError, "section=3 matches no sections.*1: Value Weighted Returns -- Annual"),
        ("weighted", ValueError, "matches 2 sections"),
        (1.0, TypeError, "section="),
        (True, TypeError, "section="),
    ],
)
def test_bad_section(write, section, error, message):
    with pytest.raises(error, match=message):
        read_french(write(PUBLISHED), section)


def test_zipped_and_saved_again(write, tmp_path):
    expected = read_french(write(PUBLISHED))
    with zipfile.ZipFile(tmp_path / "returns.zip", "w") as archive:
        archive.writestr("returns.CSV", PUBLISHED.replace("\n", "\r\n"))
    xr.testing.assert_identical(read_french(tmp_path / "returns.zip"), expected)
    european = PUBLISHED.replace(",", ";").replace(".", ",")
    xr.testing.assert_identical(read_french(write(european, "utf-16")), expected)


def test_columns_are_placed_by_name(write):
    series = read_french(write(one_row("HiOP HiINV,LoOP LoINV,HiOP LoINV,LoOP HiINV")))
    assert series.dims == ("time", "profitability", "investment")
    np.testing.assert_array_equal(series[0], [[1, 3], [2, 0]])


@pytest.mark.parametrize(
    ("names", "mode"),
    [
        ("Mkt-RF,SMB,HML,RF", "factor"),
        ("Mom", "factor"),
        ("Agric,Food,Soda", "portfolio"),
        ("Lo 30,Med 40,Hi 30", "portfolio"),
        (SIX.removesuffix(",BIG HiBM"), "portfolio"),
    ],
)
def test_columns_that_are_no_grid(write, names, mode):
    series = read_french(write(one_row(names)))
    assert series.dims == ("time", mode)
    assert list(series[mode]) == names.split(",")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8.00", "8.0o", "line 10, column 'ME1 BM2': '8.0o' is not a number"),
        ("200012", "2000l2", "line 10, column 'date': '2000l2'"),
        ("200012", "200011", "line 10: the date 200011 is repeated"),
        ("12.00", "12.00, 13.00", "line 10: '13.00' is in column 8"),
        (f"Annual\n,{SIX}", "Annual", "line 14: French's layout has a row of distinct"),
    ],
)
def test_damage_is_located(write, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_french(write(PUBLISHED.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PUBLISHED, True),
        (PUBLISHED.replace(SIX, "a,b,c,d,e,f"), True),
        (one_row(SIX), True),
        (one_row("Mkt-RF,SMB"), True),
        (one_row("north,south"), False),
        ("month,place,value\n200001,a,1\n", False),
    ],
)
def test_the_layout_is_recognised(write, text, expected):
    assert has_french_layout(read_sheet(write(text))) is expected


def test_read_csv_recognises_the_layout(write):
    xr.testing.assert_identical(read_csv(write(PUBLISHED)), read_french(write(PUBLISHED)))


def test_read_csv_recognises_rearranged_portfolios(write):
    series = read_csv(write(f"{SIX},Date,Note\n1,2,3,4,5,-99.99,200001,checked"))
    np.testing.assert_array_equal(series, [[[1, 2, 3], [4, 5, np.nan]]])


@pytest.mark.parametrize("reader", [read_french, read_csv])
def test_missing_file(tmp_path, reader):
    with pytest.raises(FileNotFoundError):
        reader(tmp_path / "absent.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shape", "n_missing"),
    [
        ("32_Portfolios_ME_BEME_OP_2x4x4.csv", (750, 2, 4, 4), 0),
        ("25_Portfolios_5x5.csv", (1194, 5, 5), 0),
        ("100_Portfolios_10x10.CSV", (1161, 10, 10), 1448),
    ],
)
def test_real_files(data_dir, name, shape, n_missing):
    path = data_dir / "french" / name
    series = read_french(path)
    assert has_french_layout(read_sheet(path))
    assert series.shape == shape
    assert series.dims == ("time", "size", "book_to_market", "profitability")[: len(shape)]
    assert series.isnull().sum() == n_missing
    lines = [line for line in path.read_text().splitlines() if line[:6].isdigit()]
    plain = np.loadtxt(lines[: shape[0]], delimiter=",")[:, 1:]
    np.testing.assert_array_equal(series.fillna(-99.99), plain.reshape(shape))


@pytest.mark.slow
def test_every_real_section(data_dir):
    path = data_dir / "french" / "32_Portfolios_ME_BEME_OP_2x4x4.csv"
    lengths = [len(read_french(path, section)) for section in range(10)]
    assert lengths == [750] * 2 + [62] * 2 + [750] * 6
