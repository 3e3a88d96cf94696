"""Tables as their publishers lay them out, with made-up numbers; and the real ones, if at hand."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar._cli import main

NAN = np.nan

#: Each table with its dimensions after time, its first time, and its values at that time.
TABLES = {
    "row numbers": (
        '"","Var1","Var2","Freq"\n"1","A","2001",7.5\n"2","B","2001",3.5\n'
        '"3","A","2002",2.5\n"4","B","2002",9.5\n',
        ["Var1"], "2001", [7.5, 3.5],
    ),
    "names with codes": (
        "Country Name,Country Code,Series,2001 [YR2001],2002 [YR2002]\nAland,ALD,Growth,..,1.5\n"
        "Bland,BLD,Growth,4.1,4.2\nCland,CLD,Growth,..,..\n,,,,\nLast Updated: 01/15/2020,,,,\n",
        ["Country Name"], "2001", [NAN, 4.1, NAN],
    ),
    "flags and two spellings of the year": (
        "Area Code,Area,Year Code,Year,Unit,Value,Flag\n9,Aland,2001,2001,ha,1.5,A\n"
        "9,Aland,2002,2002,ha,2.5,I\n7,Bland,2001,2001,ha,3.5,I\n7,Bland,2002,2002,ha,4.5,A\n",
        ["Area"], "2001", [1.5, 3.5],
    ),
    "joined keys": (
        "freq,sex,geo\\TIME\t2001 \t2002 \nA,F,AA\t1.1 ep\t1.2 \nA,F,BB\t: d\t2.2 b\n"
        "A,M,AA\t3.1 \t: \nA,M,BB\t--\t4.2 p\n",
        ["sex", "geo"], "2001", [[1.1, NAN], [3.1, NAN]],
    ),
    "units": (
        "Country\tSubject\tUnits\tScale\t2001\t2002\n"
        + "".join(
            f"{c}\tOutput\tCrowns\tBillions\t1,5\t2\n{c}\tOutput\tGrowth\t\t2,5\t2\n"
            f"{c}\tPrices\tGrowth\t\tn/a\t2\n"
            for c in "AB"
        ),
        ["Country", "Subject / Units"], "2001", [[1.5, 2.5, NAN]] * 2,
    ),
    "a row of codes": (
        "sasdate,A,B\nTransform:,5,2\n"
        + "".join(f"{m % 12 + 1}/1/{2001 + m // 12},{m}.5,1\n" for m in range(14)),
        ["variable"], "2001-01", [0.5, 1],
    ),
    "a split time": (
        "city,Year,Month,sales\nA,2001,Dec,1\nA,2002,Jan,2\nB,2001,Dec,3\nB,2002,Jan,4\n",
        ["city"], "2001-12", [1, 3],
    ),
    "quarters": ("year,quarter,a,b\n2001,Q4,1,2\n2002,Q1,3,4\n", ["variable"], "2001-10", [1, 2]),
    "values named like times": (
        "date,hours,time spent\n2001-01-01,3,4\n2001-01-02,5,6\n", ["variable"], "2001", [3, 4],
    ),
    "places": (
        "Province,Country,Lat,Long,1/22/20,1/23/20\n,A,1.5,2.5,0,1\nEast,B,3.5,4.5,2,4\n"
        "West,B,5.5,6.5,1,1\n,C,7.5,8.5,3,3\n",
        ["Province / Country"], "2020-01-22", [0, 2, 1, 3],
    ),
    "coordinates": (
        "date,site,lat,rain\n2020-01-01,A,1.5,3.5\n2020-01-01,B,2.5,4.5\n"
        "2020-01-02,A,1.5,0.5\n2020-01-02,B,2.5,0.5\n",
        ["site"], "2020-01-01", [3.5, 4.5],
    ),
    "a flag with no telling name": (
        "year,site,x,rain\n"
        + "".join(
            f"{2000 + t},{s},{'abc'[(t + len(s)) % 3]},{t}.5\n"
            for t in range(20) for s in ("A", "BB")
        ),
        ["site"], "2000", [0.5, 0.5],
    ),
}  # fmt: skip

RIDES = """id,start,end,from,to,fare
1,2021-02-01 08:01,2021-02-01 08:11,N,S,5.5
2,2021-02-01 09:15,2021-02-01 09:30,N,S,7.0
3,2021-02-01 17:20,2021-02-01 17:41,S,N,1.5
4,2021-02-03 12:00,2021-02-03 12:31,S,,9.0
5,2021-02-03 18:45,2021-02-03 18:59,S,N,2.5
"""


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return write


@pytest.mark.parametrize("name", TABLES)
def test_a_publishers_layout(name, file):
    text, modes, first, values = TABLES[name]
    series = tenar.read_csv(file(text))
    assert (series.dims, series.indexes["time"][0]) == (("time", *modes), pd.Timestamp(first))
    assert_array_equal(series[0], values)


def test_events_are_counted_or_summed_by_period(file):
    options = {"time": "start", "modes": ["from", "to"], "freq": "D"}
    with pytest.warns(tenar.DataWarning, match="1 of 5.*line 5"):
        counts = tenar.read_csv(file(RIDES), duplicates="count", **options)
    assert_array_equal(counts, [[[2, 0], [0, 1]], [[0, 0], [0, 0]], [[0, 0], [0, 1]]])
    fares = tenar.read_csv(
        file(RIDES), "start", "from", "fare", duplicates="sum", freq="12h", where={"to": ["N", "S"]}
    )
    assert_array_equal(fares.T, [[12.5, 0, 0, 0, 0, 0], [0, 1.5, 0, 0, 0, 2.5]])
    assert tenar.read_csv(file(RIDES), "start", [], duplicates="count", freq="M").item() == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duplicates": "count"}, "name with modes=.*'from', 'to'"),
        ({"where": {"to": "W"}}, "asks for 'W'.*'S', 'N'"),
        ({"modes": "from", "duplicates": "count", "freq": "fortnight"}, "freq= must be"),
    ],
)
def test_bad_requests(options, message, file):
    with pytest.raises(ValueError, match=message):
        tenar.read_csv(file(RIDES), "start", **options)


def test_the_read_command(file, capsys):
    assert (
        main(
            [
                "read",
                file(TABLES["flags and two spellings of the year"][0]),
                "--where",
                "area=Aland",
            ]
        )
        == 0
    )
    out = capsys.readouterr().out
    assert re.search(r"2001 to 2002.*yearly.*0 of 2.*Year Code, Unit", out, re.DOTALL)


@pytest.fixture(scope="module")
def long(labelled):
    return labelled.to_series().reset_index()


@pytest.mark.parametrize("kind", ["parquet", "stata", "polars", "arrow"])
def test_other_kinds_of_table(kind, long, labelled, tmp_path):
    if kind in ("polars", "arrow"):
        make = (
            pytest.importorskip("polars").from_pandas
            if kind == "polars"
            else pytest.importorskip("pyarrow").table
        )
        series = tenar.from_long(make(long))
        wide = make(labelled[:, 0].to_pandas().reset_index())
        assert tenar.fit(wide, exog=wide.select(["time", "d"]), ranks=()).times.equals(
            labelled.indexes["time"]
        )
    else:
        getattr(long, f"to_{kind}")(
            tmp_path / "table",
            **({"version": 118, "write_index": False} if kind == "stata" else {}),
        )
        series = tenar.read_csv(tmp_path / "table")
    xr.testing.assert_equal(series, labelled)


def test_archives_of_arrays(x, tmp_path, capsys):
    from scipy.io import savemat

    np.savez(tmp_path / "a.npz", np.moveaxis(x, 0, 2))
    savemat(tmp_path / "a.mat", {"x": x, "n": 3})
    for arguments in ([str(tmp_path / "a.npz"), "--time", "2"], [str(tmp_path / "a.mat")]):
        assert main(["read", *arguments]) == 0
        assert re.search(r"300 steps.*\(3\).*\(4\)", capsys.readouterr().out, re.DOTALL)


def test_netcdf_with_bounds_and_a_models_calendar(x, tmp_path, capsys):
    pytest.importorskip("netCDF4")
    times = xr.date_range("2001", periods=20, freq="MS", calendar="360_day", use_cftime=True)
    variables = {"temp": (("time", "lat"), x[:20, 0]), "time_bnds": (("time", "nv"), x[:20, 1, :2])}
    xr.Dataset(variables, {"time": times}).to_netcdf(tmp_path / "x.nc")
    assert main(["auto", str(tmp_path / "x.nc"), "--format", "csv"]) == 0
    assert "\n2002-09-01,0," in capsys.readouterr().out


def test_archives_that_expand_too_far_are_refused(file, monkeypatch):
    monkeypatch.setattr("tenar._readers.text.memory", lambda: 1e6)
    content, packed = b"date,v\n" + b"2020-01-01,1\n" * 10**5, io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    for bomb in (gzip.compress(content), packed.getvalue()):
        with pytest.raises(ValueError, match="the limit here"):
            tenar.read_csv(file(bomb))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (rb'<row r="21"', b'<row r="3000000"', "row 3,000,000"),
        (rb"</sheetData>.*", b"", "cut short"),
        (rb'<c r="B5".*?</c>', b'<c r="B5"><f>1+2</f><v/></c>', "B5: a formula has no stored"),
        (rb'<c r="B5".*?</c>', b'<c r="B5" t="e"><v>#DIV/0!</v></c>', "B5: '#DIV/0!'"),
    ],
)
def test_damaged_workbooks(old, new, message, file):
    good, bad = io.BytesIO(), io.BytesIO()
    pytest.importorskip("openpyxl")
    pd.DataFrame({"t": range(20), "a": 0.5}).to_excel(good, index=False)
    with zipfile.ZipFile(good) as source, zipfile.ZipFile(bad, "w") as target:
        for name in source.namelist():
            xml = source.read(name)
            target.writestr(name, re.sub(old, new, xml, count=1) if "sheet1" in name else xml)
    with pytest.raises(ValueError, match=message):
        tenar.read_csv(file(bad.getvalue()))


@pytest.mark.slow
def test_real_downloads_against_pandas(data_dir):
    def check(name, expected, **options):
        series = tenar.read_csv(data_dir / "published" / name, fill_value=NAN, **options)
        assert_allclose(
            np.sort(series.values[~np.isnan(series.values)]), np.sort(expected.dropna())
        )
        return series.shape

    def pandas(name, **options):
        return pd.read_csv(data_dir / "published" / name, **options)

    def numbers(frame):
        return pd.Series(frame.to_numpy(float).ravel())

    for name, column, shape in [
        ("eurostat_sdmx_hpi.csv", "OBS_VALUE", (10, 3, 3, 38)),
        ("oecd_hur.csv", "Value", (239, 24)),
        ("owid_life.csv", "Life expectancy at birth (historical)", (313, 256)),
    ]:
        assert check(name, pandas(name)[column]) == shape
    assert check("faostat.csv", pandas("faostat.csv")["Value"])[:2] == (60, 2)
    for name, skipped, first, shape in [
        ("fredmd.csv", [1], 1, (787, 126)),
        ("jhu_confirmed.csv", [], 4, (66, 249)),
        ("txhousing.csv", [], 3, (187, 46, 4)),
        ("wdi_API_gdp.csv", range(4), 4, (57, 264)),
        ("yfinance.csv", [1, 2], 1, (717, 5, 3)),
    ]:
        assert check(name, numbers(pandas(name, skiprows=skipped).iloc[:, first:])) == shape
    cells = pandas("eurostat_sdg_08_10.tsv", sep="\t", dtype=str).iloc[:, 1:].stack()
    assert check(
        "eurostat_sdg_08_10.tsv", pd.to_numeric(cells.str.split().str[0], errors="coerce")
    ) == (23, 2, 40)


@pytest.mark.parametrize(
    ("text", "time", "second", "shape"),
    [
        ("date,day,night\n2020-01-01,10.5,4.2\n2020-01-02,12.1,3.9", None, "2020-01-02", (2, 2)),
        (
            "date,year,month,a\n2020-01-05,2020,1,4.2\n2020-02-05,2020,2,3.9",
            None,
            "2020-02-05",
            (2, 1),
        ),
        ("year,t,p\n2019,14.2,800.5\n2020,13.1,790.2", None, "2020", (2, 2)),
        ("year,period,a\n2019,Q01,1.5\n2019,Q02,2.5", ["year", "period"], "2019-04", (2, 1)),
        ("quarter,a,b\n201903,1,2\n201904,3,5", None, "2019-10", (2, 2)),
    ],
)
def test_columns_named_like_times(text, time, second, shape, file):
    series = tenar.read_csv(file(text), time)
    assert (series.indexes["time"][1], series.shape) == (pd.Timestamp(second), shape)


@pytest.mark.parametrize(
    "text",
    [
        "year,a,b\n2019,5%,3\n2020,6%,4\n2021,6%,5",
        "STATE,NAME,POP\n01,Alabama,490\n02,Alaska,73\n03,Arizona,729",
        "year,country,UNIT_MULT,value\n2019,A,3,950.5\n2020,A,6,1.2\n2019,B,3,800.5\n2020,B,6,1.1",
    ],
)
def test_no_column_that_matters_is_dropped_in_silence(text, file):
    with pytest.raises(ValueError, match=r"modes=|value="):
        tenar.read_csv(file(text))
