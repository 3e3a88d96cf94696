import gzip
import re
import sys
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tenar._readers import from_long, read_csv
from tenar._warnings import DataWarning

CLEAN = """\
month,city,good,sales
2020-01,Zürich,tea,1234.5
2020-01,Zürich,rice,2
2020-01,NA,tea,-3.25
2020-01,NA,rice,4
2020-02,Zürich,tea,5
2020-02,Zürich,rice,6
2020-02,NA,tea,7
2020-02,NA,rice,8
"""
HEADER, *ROWS = CLEAN.splitlines()
EXPECTED = xr.DataArray(
    [[[1234.5, 2], [-3.25, 4]], [[5, 6], [7, 8]]],
    {
        "time": pd.to_datetime(["2020-01", "2020-02"]),
        "city": ["Zürich", "NA"],
        "good": ["tea", "rice"],
    },
    name="sales",
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        series = read_csv(path, *columns, **options)
        assert series.dims[0] == "time"
        assert series.dtype == np.float64
        assert series.values.flags.c_contiguous
        return series

    return read


def with_column(name, cells):
    rows = (f"{row},{cell}" for row, cell in zip(ROWS, cells, strict=True))
    return "\n".join([f"{HEADER},{name}", *rows])


def with_times(*times, name="when"):
    return f"{name};a;b\n" + "".join(f"{time};0.5;1.5\n" for time in times)


SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "unmarked UTF-16": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308", 1),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "typeset minus": CLEAN.replace("-3", "\N{MINUS SIGN}3"),
    "padding": CLEAN.replace(",", " , "),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "margin": "".join(f",{line}\n" for line in ["Sales", HEADER, *ROWS]),
    "title": "Sales, by city\nExported:,2021-03-04\n\n" + CLEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "grouped header": "Where,Where,What,What\n" + CLEAN,
    "units": CLEAN.replace("sales\n", "sales\n,,,CHF\n"),
    "footer": CLEAN + "Total,,,1263.25\nSource: made up\n",
    "joined files": "\n".join([HEADER, *ROWS[:4], HEADER, *ROWS[4:]]),
    "times reversed": "\n".join([HEADER, *ROWS[4:], *ROWS[:4]]),
    "row numbers": "\n".join(f"{at or ''},{row}" for at, row in enumerate([HEADER, *ROWS])),
    "constant column": with_column("status", ["final"] * 8),
    "second name": with_column("unit", ["box", "bag"] * 4),
    "compound key": with_column("key", ["z.t", "z.r", "n.t", "n.r"] * 2),
    "notes": with_column("note", ["revised"] + [""] * 7),
}


@pytest.mark.parametrize("kind", SAME_TABLE)
def test_the_same_series_however_it_is_saved(read, kind):
    xr.testing.assert_identical(read(SAME_TABLE[kind]), EXPECTED)


def test_names_match_in_any_case_and_set_the_order(read):
    series = read(CLEAN, "MONTH", ["Good", "City"], "Sales")
    xr.testing.assert_identical(series, EXPECTED.transpose("time", "good", "city"))


def test_zip(tmp_path):
    path = tmp_path / "table.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("folder/table.csv", CLEAN)
        archive.writestr("__MACOSX/folder/._table.csv", "")
        archive.writestr("README.txt", "")
    xr.testing.assert_identical(read_csv(path), EXPECTED)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", CLEAN)
    with pytest.raises(ValueError, match="must hold one table"):
        read_csv(path)


def test_workbook(tmp_path, monkeypatch):
    path = tmp_path / "table.xlsx"
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Sales"])
    book.active.append(HEADER.split(","))
    for month, city, good, sales in (row.split(",") for row in ROWS):
        book.active.append([datetime.strptime(month, "%Y-%m"), city, good, float(sales)])
    notes = book.create_sheet("Notes")
    book.save(path)
    xr.testing.assert_identical(read_csv(path), EXPECTED)

    notes.append(["Made up"])
    book.save(path)
    for sheet in (None, 0, "Sheet"):
        xr.testing.assert_identical(read_csv(path, sheet=sheet), EXPECTED)
    book.copy_worksheet(book.active)
    book.save(path)
    for sheet in (None, 3, "Absent"):
        with pytest.raises(ValueError, match="sheet="):
            read_csv(path, sheet=sheet)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"tenar\[files\]"):
        read_csv(path)


def test_other_code_pages_are_asked_for(read):
    content = CLEAN.replace("Zürich", "Москва").encode("cp1251")
    with pytest.raises(ValueError, match=r"line 2.*encoding="):
        read(content)
    assert read(content, encoding="cp1251")["city"][0] == "Москва"


@pytest.mark.parametrize(
    "text",
    [
        "month,city,tea,rice\n2020-01,Zürich,1234.5,2\n2020-01,NA,-3.25,4\n"
        "2020-02,Zürich,5,6\n2020-02,NA,7,8",
        "city,good,2020-02,2020-01\nZürich,tea,5,1234.5\nZürich,rice,6,2\nNA,tea,7,-3.25\nNA,rice,8,4",
        "city,Zürich,Zürich,NA,NA\ngood,tea,rice,tea,rice\nmonth,,,,\n"
        "2020-01,1234.5,2,-3.25,4\n2020-02,5,6,7,8",
        ",Zürich,,NA,\nmonth,tea,rice,tea,rice\n2020-01,1234.5,2,-3.25,4\n2020-02,5,6,7,8",
    ],
    ids=["value columns", "times across", "header of two rows", "merged cells"],
)
def test_wide_layouts(read, text):
    series = read(text)
    np.testing.assert_array_equal(series, EXPECTED)
    for dim, expected in zip(series.dims, EXPECTED.dims, strict=True):
        np.testing.assert_array_equal(series[dim], EXPECTED[expected])


def test_plain_wide_table(read):
    text = ",001,002\n2020,1,2\n2021,3,\n"
    assert list(read(text)["variable"]) == ["001", "002"]
    np.testing.assert_array_equal(read(text), [[1, 2], [3, np.nan]])
    np.testing.assert_array_equal(read(text, value="001"), [[1], [3]])


@pytest.mark.parametrize("labels", [("001", "002"), ("7", "3"), ("=1+1", "<b>"), ("null", "None")])
def test_labels_are_kept_as_typed(read, labels):
    series = read(CLEAN.replace("tea", labels[0]).replace("rice", labels[1]))
    xr.testing.assert_identical(series, EXPECTED.assign_coords(good=list(labels)))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["2020-01-31", "2020/2/1"], ["2020-01-31", "2020-02-01"]),
        (["20200131", "20200201"], ["2020-01-31", "2020-02-01"]),
        (["31/01/2020", "01/02/2020"], ["2020-01-31", "2020-02-01"]),
        (["1/31/20", "2/1/20"], ["2020-01-31", "2020-02-01"]),
        (["31-Jan-20", "February 1, 2020"], ["2020-01-31", "2020-02-01"]),
        (["43861", "43862"], ["2020-01-31", "2020-02-01"]),
        (["202001", "202002"], ["2020-01", "2020-02"]),
        (["Jan 2020", "2020M02", "03/2020"], ["2020-01", "2020-02", "2020-03"]),
        (["Dec-99", "Jan-00"], ["1999-12", "2000-01"]),
        (["2020-Q1", "2020Q2", "2020 Q3", "Q4 2020"], ["2020-01", "2020-04", "2020-07", "2020-10"]),
        (["2020-W01", "2020-W02"], ["2019-12-30", "2020-01-06"]),
        (["1999", "2000.0"], ["1999", "2000"]),
        (["1/31/2020 12:30 AM", "1/31/2020 1:30 PM"], ["2020-01-31 00:30", "2020-01-31 13:30"]),
        (
            ["2020-03-29T00:00+01:00", "2020-03-30T00:00+02:00"],
            ["2020-03-28 23:00Z", "2020-03-29 22:00Z"],
        ),
        (
            ["2020-03-29T01:00+01:00", "2020-03-29T03:00+02:00"],
            ["2020-03-29 00:00Z", "2020-03-29 01:00Z"],
        ),
    ],
)
def test_dates(read, written, meant):
    times = read(with_times(*written, name="date")).indexes["time"]
    assert list(times) == list(pd.to_datetime(meant))


def test_counters(read):
    times = read(with_times(10, 9, 8)).indexes["time"]
    assert times.dtype == np.int64
    assert list(times) == [8, 9, 10]
    assert list(read(with_times(2000, 2001, name="step"))["time"]) == [2000, 2001]
    assert list(read('t,a\n999,1\n"1,000",2')["time"]) == [999, 1000]
    assert list(read("t;a\n0,5;1\n1;2")["time"]) == [0.5, 1]


def test_day_and_month_are_never_guessed(read):
    text = with_times("01/01/2020", "01/02/2020")
    with pytest.raises(ValueError, match=r"line 3.*'01/02/2020'.*dayfirst="):
        read(text)
    assert read(text, dayfirst=True).indexes["time"][1] == pd.Timestamp("2020-02-01")
    assert read(text, dayfirst=False).indexes["time"][1] == pd.Timestamp("2020-01-02")


def test_the_decimal_mark_is_never_guessed(read):
    text = "year;a\n2020;987\n2021;1.234\n"
    with pytest.raises(ValueError, match=r"line 3.*'1.234'.*decimal="):
        read(text)
    assert read(text, decimal=",")[1] == 1234
    assert read(text, decimal=".")[1] == 1.234


def test_repeated_rows(read):
    text = CLEAN + "2020-02,NA,tea,1\n"
    message = "line 10: (2020-02, city 'NA', good 'tea') is repeated from line 8; pass duplicates="
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text)
    assert read(text, duplicates="sum")[1, 1, 0] == 8
    assert read(text, duplicates="mean")[1, 1, 0] == 4


def test_absent_rows_differ_from_empty_cells(read):
    text = CLEAN.replace("2020-02,NA,tea,7\n", "").replace("rice,8", "rice,")
    with pytest.raises(ValueError, match=r"\(2020-02, city 'NA', good 'tea'\).*fill_value=0"):
        read(text)
    np.testing.assert_array_equal(read(text, fill_value=0)[1, 1], [0, np.nan])


def test_a_label_spelled_twice_is_pointed_out(read):
    text = CLEAN.replace("tea", "Tea", 1)
    with pytest.raises(ValueError, match="'Tea' and 'tea'"):
        read(text)
    with pytest.warns(DataWarning, match="'Tea' and 'tea'"):
        read(text, fill_value=0)


def test_codes_for_missing_data_are_pointed_out(read):
    with pytest.warns(DataWarning, match="-999"):
        read(CLEAN.replace("-3.25", "-999"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of data"),
        ("just words", {}, "no table"),
        ("\n".join(ROWS), {}, "no header"),
        (b"\x93NUMPY\x01\x00", {}, "neither text nor"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], {}, "cannot be unpacked"),
        (CLEAN.replace(",7", ",seven"), {}, "line 8, column 'sales': 'seven' is not a number"),
        (CLEAN.replace(",7", ",1e999"), {}, "line 8.*not a finite number"),
        (CLEAN.replace(",7", ',"7,5"'), {}, "line 8.*decimal="),
        (CLEAN.replace(",7", ",7,5"), {}, "line 8: '5' is in column 5"),
        (CLEAN.replace(",7", ',"7'), {}, "line 8: a quote"),
        (CLEAN.replace("2020-02", "2020-13"), {}, "line 6, column 'month': '2020-13'"),
        (CLEAN.replace("2020-01", "soon", 1), {}, "line 2, column 'month': 'soon'"),
        (CLEAN.replace("rice", "", 1), {}, "no row for.*fill_value=nan"),
        (CLEAN.replace("good", "city"), {}, "repeats 'city'"),
        (with_times(202011, 202012, 202013), {}, "'202013' is not a date"),
        (with_times("Jan-30", "Jan-31"), {}, "write the year in full"),
        (with_times("31/01/2020"), {"dayfirst": False}, "dayfirst=False"),
        ("year,month,a\n2020,1,0.5\n2020,13,0.7", {}, "line 3.*is not a date"),
        ("a,b\n0.5,0.1\n0.7,0.2", {}, "no column of times.*time="),
        ("t,a,b\n1,1,5\n1,1,6\n1,1,5", {"duplicates": "sum"}, "modes= and value="),
        (CLEAN, {"value": "profit"}, "value='profit' matches no columns.*'sales'"),
        (CLEAN, {"time": "month", "modes": "month"}, "named twice"),
        (CLEAN, {"duplicates": "first"}, "duplicates="),
        (CLEAN, {"decimal": ";"}, "decimal="),
        (CLEAN, {"encoding": "morse"}, "encoding="),
        (CLEAN, {"sheet": 0}, "sheet="),
    ],
)
def test_refusals_take_one_line(read, content, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("option", ["time", "modes", "fill_value", "dayfirst", "sheet"])
def test_options_of_the_wrong_type(read, option):
    with pytest.raises(TypeError, match=f"{option}="):
        read(CLEAN, **{option: object()})


def test_bad_sources(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_csv(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        read_csv(tmp_path)
    with pytest.raises(TypeError, match="DataFrame"):
        from_long(CLEAN)


@pytest.mark.parametrize(
    "restate",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("time"),
        lambda frame: frame.set_index("time", drop=False),
        lambda frame: frame.set_index(["time", "city", "good"]),
        lambda frame: frame.astype({"city": "category", "sales": "Float64"}),
        lambda frame: frame.astype(str),
        lambda frame: frame.assign(time=frame["time"].dt.to_period("M")),
        lambda frame: frame.assign(time=frame["time"].dt.date),
        lambda frame: frame.set_index(["time", "city", "good"])["sales"].unstack(
            ["city", "good"], sort=False
        ),
    ],
)
def test_from_long(restate):
    frame = restate(EXPECTED.to_dataframe().reset_index())
    before = frame.copy(deep=True)
    series = from_long(frame)
    xr.testing.assert_equal(series, EXPECTED)
    series[:] = 0
    pd.testing.assert_frame_equal(frame, before)


def test_from_long_keeps_the_type_of_labels():
    frame = pd.DataFrame({"t": [1, 1, 2, 2], "zone": [7, 3, 7, 3], "trips": [5, 6, 7, 8]})
    series = from_long(frame)
    assert series["zone"].values.tolist() == [7, 3]
    np.testing.assert_array_equal(series, [[5, 6], [7, 8]])


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("oecd/oecd_long.csv", {"time": 116, "indicator": 4, "country": 5}),
        ("oecd/longir.csv", {"time": 116, "Location": 5}),
        ("taxi/midtown_od_daily_long.csv", {"time": 3653, "pickup": 4, "dropoff": 4}),
    ],
)
def test_real_files(data_dir, name, sizes):
    series = read_csv(data_dir / name)
    assert list(series.sizes.items()) == list(sizes.items())
    frame = pd.read_csv(data_dir / name, dtype=str)
    np.testing.assert_array_equal(np.sort(series, axis=None), sorted(map(float, frame.iloc[:, -1])))
    xr.testing.assert_identical(from_long(frame), series)
