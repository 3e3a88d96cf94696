"""One table gives one series, or one refusal, at any size and in any format."""

import csv
import io
import re
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar._cli import main

#: Each turns the cells of a row into some rows, written in its place.
DAMAGE = {
    "none": lambda row, header: [row],
    "blank line": lambda row, header: [[], row],
    "empty cells": lambda row, header: [[""] * len(row), row],
    "header again": lambda row, header: [header, row],
    "padding": lambda row, header: [[f" {cell} " for cell in row]],
    "padded quote": lambda row, header: [[row[0], ' "' + row[1].strip('"') + '"', *row[2:]]],
    "line break": lambda row, header: [[row[0], '"new\r\nshop"', *row[2:]]],
    "open quote": lambda row, header: [[row[0], '"shop', *row[2:]]],
    "repeat": lambda row, header: [row, row],
    "short": lambda row, header: [row[:-1]],
    "long": lambda row, header: [[*row, "1"]],
    **{
        cell: lambda row, header, cell=cell: [[*row[:-1], cell]]
        for cell in ["", "N/A", ": d", "7 p", "inf", "-nan", "1e999", "0x1", '"1,5"', "1.5", "007"]
    },
}
SPELLINGS = ["{:.3f}", "{:.0f}", "{:.1f}", "{:.6e}", "{:,.2f}"]


def outcome(path, **options):
    try:
        return tenar.read_csv(path, **options)
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize("seed", range(3 * len(DAMAGE)))
def test_a_large_file_reads_as_a_small_one_does(seed, tmp_path, monkeypatch):
    random, damage = np.random.default_rng(seed), list(DAMAGE)[seed % len(DAMAGE)]

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    delimiter, mark, spelling = one_of(*",;\t|"), one_of(*".,"), one_of(*SPELLINGS)
    shops = one_of(["A", "Zürich"], ['"A"', '"B"'], ["01", "02"], ["1.10", "1.20"])
    marks = str.maketrans(".,", ".," if mark == "." else ",.")
    values = random.uniform(1, one_of(999, 9999), (random.integers(210, 260), 2))
    header, rows = ["date", "shop", "sales"], []
    for day, pair in zip(pd.date_range("2020", periods=len(values)), values, strict=True):
        for shop, value in zip(shops, pair, strict=True):
            text = spelling.format(value).translate(marks)
            rows.append([f"{day:%Y-%m-%d}", shop, f'"{text}"' if delimiter in text else text])
    at = one_of(310, 310, random.integers(len(rows)))
    rows[at : at + 1] = DAMAGE[damage](rows[at], header)
    lines = [*one_of([], ["Sales", ""]), *map(delimiter.join, [header, *rows])]
    text = one_of("\n", "\r\n").join([*lines, *one_of([], [""], ["", "Source: made up"])])
    path = tmp_path / "sales.csv"
    path.write_bytes(text.encode(one_of("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    options = {"modes": "shop", "decimal": one_of(mark, mark, None), "fill_value": one_of(None, 0)}

    options["duplicates"] = "raise"
    small = outcome(path, **options)
    monkeypatch.setattr("tenar._readers.bulk.LEAST_BYTES", 0)
    if damage in ("none", "N/A", "7 p", "repeat"):  # these are not left to the general reader
        monkeypatch.delattr("tenar._readers.files.sheets_of")
    large = outcome(path, **options)
    if isinstance(small, str):
        assert large == small
    else:
        xr.testing.assert_identical(large, small)
    if damage == "none" and options["decimal"]:
        written = [float(spelling.format(value).replace(",", "")) for value in values.flat]
        assert_array_equal(large.values.ravel(), written)


@pytest.mark.parametrize("days", [50, 20_000])
def test_points_separate_thousands_at_any_size(days, tmp_path):
    values = np.random.default_rng(0).integers(1000, 999_999, (days, 2))
    table = pd.DataFrame(values / 1000, pd.date_range("1950", periods=days, name="date"), [*"ab"])
    table.to_csv(path := tmp_path / "sales.csv", float_format="%.3f")
    assert_array_equal(tenar.read_csv(path, decimal=","), values)


def test_a_flagged_number_shows_the_decimal_mark(tmp_path):
    (path := tmp_path / "flags.csv").write_text("year;a\n2020;1,5 p\n2021;2\n")
    assert_array_equal(tenar.read_csv(path), [[1.5], [2]])
    path.write_text("year;a\n2020;1,500 p\n2021;2\n")
    with pytest.raises(ValueError, match="decimal="):
        tenar.read_csv(path)


def test_lines_and_cells_may_be_long(tmp_path):
    limit, names = csv.field_size_limit(), ["a" * 140_000, "b; c" * 40_000]
    table = pd.DataFrame([[1.5, 2.5], [3.5, 4.5]], pd.Index([2020, 2021], name="year"), names)
    table.to_csv(path := tmp_path / "wide.csv")
    assert_array_equal(tenar.read_csv(path), table)
    assert csv.field_size_limit() == limit == 131_072


def workbook(rows):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize("decimal", [None, ","])
def test_true_numbers_take_no_decimal_mark(decimal, tmp_path):
    rows = [["year", "a", "b"], [2000, 1.125, "2,5"], [2001, "1.125", 0.5], [2002, 3, "1\xa0000,5"]]
    workbook(rows).save(path := tmp_path / "mixed.xlsx")
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    for series in (tenar.read_csv(path, decimal=decimal), tenar.from_long(frame, decimal=decimal)):
        assert_array_equal(series, [[1.125, 2.5], [1125, 0.5], [3, 1000.5]])
    frame.assign(a=Decimal("1.125"), b="2,5").to_parquet(path)
    assert_array_equal(tenar.read_csv(path, decimal=decimal)[0], [1.125, 2.5])


def test_a_workbooks_labels_are_text(tmp_path):
    rows = [[year, dose, 7] for year in (2000, 2001) for dose in (0.5, 1)]
    workbook([["year", "dose", "n"], *rows]).save(path := tmp_path / "doses.xlsx")
    assert list(tenar.read_csv(path, modes="dose")["dose"]) == ["0.5", "1"]


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
@pytest.mark.parametrize("part", [b"sheet1", b"Data"])
def test_each_sheet_answers_for_its_own_cells(cell, part, tmp_path):
    book = workbook([["year", "a"], [2000, 1.5], [2001, 2.5], [2002, 3.5]])
    from openpyxl.chart import BarChart

    book.copy_worksheet(book.active).sheet_state = "hidden"
    book.active["B3"] = cell
    book.create_chartsheet("Chart", 0).add_chart(BarChart())
    book.save(saved := io.BytesIO())
    path = tmp_path / "book.xlsx"
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            xml = re.sub(rb"(?<=worksheets/)sheet1", part, source.read(name))
            target.writestr(name.replace("worksheets/sheet1", f"worksheets/{part.decode()}"), xml)
    for sheet in (None, 1, "Sheet"):
        with pytest.raises(ValueError, match="cell B3"):
            tenar.read_csv(path, sheet=sheet)
    with pytest.raises(ValueError, match=r"not among the worksheets.*'Sheet'"):
        tenar.read_csv(path, sheet=0)
    assert_array_equal(tenar.read_csv(path, sheet="Sheet Copy"), [[1.5], [2.5], [3.5]])


DAYS = pd.date_range("2020", periods=6, name="date")
WIDE = pd.DataFrame(np.arange(12).reshape(6, 2) + 0.5, DAYS, ["a", "b"])


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.rename_axis(None),
        WIDE.tz_localize("Asia/Tokyo"),
        WIDE.set_axis(pd.Index(DAYS.date, name="date")),
        WIDE.reset_index(),
        WIDE.reset_index().set_axis([0, 1, 3, 4, 7, 9]),
    ],
    ids=["named", "unnamed", "zone", "dates", "no index", "filtered rows"],
)
@pytest.mark.parametrize("route", ["table", "batch", "polars"])
def test_what_pandas_wrote_is_read_with_its_index(frame, route, tmp_path):
    frame.to_parquet(path := tmp_path / "table.parquet")
    if route == "polars":
        table = pytest.importorskip("polars").read_parquet(path)
    else:
        table = (pa.Table if route == "table" else pa.RecordBatch).from_pandas(frame)
    for series in (tenar.read_csv(path), tenar.from_long(table), tenar.as_xarray(table)):
        assert_array_equal(series, WIDE)
        assert list(series.indexes[series.dims[0]].tz_localize(None)) == list(DAYS)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i4", "i8", "u2", "u4", "u8"])
@pytest.mark.parametrize("packing", [{}, {"scale_factor": np.float32(0.1), "add_offset": 20.0}])
def test_netcdfs_default_fill_value_is_missing(dtype, packing, tmp_path, capsys):
    values = np.ma.masked_equal(np.arange(20, 32).reshape(6, 2), 25)
    with pytest.importorskip("netCDF4").Dataset(path := tmp_path / "heat.nc", "w") as file:
        file.createDimension("time", 6)
        file.createDimension("place", 2)
        heat = file.createVariable("heat", dtype, ("time", "place"))
        heat.setncatts(packing)
        heat[:] = values
    assert main(["read", str(path)]) == 0
    assert "1 of 12" in capsys.readouterr().out
    with xr.open_dataarray(path) as opened:
        assert_allclose(tenar.as_xarray(opened), values.astype(float).filled(np.nan), rtol=1e-6)
