"""From the command's arguments to the library's."""

import csv
import os
import re
import zipfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import tenar
from tenar._cli import arrays
from tenar._cli.parser import FIT_OPTIONS, TABLE_OPTIONS
from tenar._cli.terms import read_term
from tenar._types import Data
from tenar._warnings import warn


def given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def refuse_unused(options: Namespace, names: tuple[str, ...], kind: str) -> None:
    for name in given(options, names):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")


def check_targets(options: Namespace) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {Path(path).resolve() for path in given(options, ("file", "exog", "history")).values()}
    taken |= {Path(text).resolve() for text in getattr(options, "holidays", None) or ()}
    for name, path in given(options, ("output", "plot", "save")).items():
        target = Path(path).resolve()
        if target in taken:
            raise ValueError(f"--{name} {path} would overwrite a file that this command uses")
        if not target.parent.is_dir():
            raise ValueError(f"--{name} {path} is in a folder that does not exist")
        if name == "output" and target.suffix.lower() in (".xlsx", ".xls"):
            raise ValueError("--output writes text, CSV or JSON; for a spreadsheet use .csv")
        taken.add(target)


def is_saved_fit(path: str) -> bool:
    if not zipfile.is_zipfile(path):
        return path.lower().endswith(".npz")
    with zipfile.ZipFile(path) as archive:
        return "meta.npy" in archive.namelist()


def read_series(options: Namespace, **defaults: Any) -> Data:
    """Read the file. `defaults` are for `read_csv`, where no flag says otherwise."""
    path, suffix = options.file, Path(options.file).suffix.lower()
    os.stat(path)
    reading = given(options, TABLE_OPTIONS)
    if reading.get("modes") in (["none"], [""]):
        reading["modes"] = []
    # A table's reader splits a name at its commas only if no column has that name.
    is_array = suffix in (".npz", ".mat", *arrays.NETCDF)
    for name in {"modes", "value"} & set(reading) if is_array else ():
        names = reading[name][0].split(",") if len(reading[name]) == 1 else reading[name]
        reading[name] = (
            names[0] if name == "value" and len(names) == 1 else list(filter(None, names))
        )
    if is_saved_fit(path):
        raise ValueError(f"{options.command} needs a series, not a saved model")
    if suffix == ".npy":
        refuse_unused(options, (*TABLE_OPTIONS, "section"), "an .npy file")
        data = arrays.read_npy(path)
    elif suffix in (".npz", ".mat"):
        refuse_unused(options, ("modes", *TABLE_OPTIONS[3:], "section"), "an archive of arrays")
        data = arrays.read_archive(path, **reading)
    elif suffix in arrays.NETCDF:
        refuse_unused(options, (*TABLE_OPTIONS[3:], "section"), "a netCDF file")
        data = arrays.read_netcdf(path, **reading)
    elif options.section is not None:
        refuse_unused(options, TABLE_OPTIONS, "a file from French's library")
        data = tenar.read_french(path, options.section)
    else:
        if options.where:
            reading["where"] = _filters(options.where)
        data = tenar.read_csv(path, **defaults | reading)
    return _between(data, options.first, options.last)


def _filters(texts: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for text in texts:
        column, equals, label = text.partition("=")
        if not equals:
            raise ValueError(f"each of --where must be like unit=PC; got {text!r}")
        filters.setdefault(column, []).append(label)
    return filters


def read_whole(options: Namespace) -> Data:
    """Read the file, and take any rows that it lacks as missing, unless rows are events."""
    totals = options.duplicates == "count" or (options.duplicates == "sum" and options.freq)
    return read_series(options, fill_value=None if totals else np.nan)


def read_gappy(options: Namespace) -> Data:
    """Do as `read_whole`, and say so."""
    data = read_whole(options)
    is_table = "unused_columns" in getattr(data, "encoding", {})
    if is_table and options.fill_value is None and (count := int(np.isnan(data).sum())):
        warn(
            f"{count:,} of {data.size:,} values are absent or empty, and are read as missing; if "
            "an absent row means zero, pass fill_value=0",
            tenar.DataWarning,
        )
    return data


def read_history(options: Namespace, gappy: bool) -> Data | None:
    """Read newer data. The flags that describe a file apply to it too."""
    if options.history is None:
        return None
    ends = {} if is_saved_fit(options.file) else {"first": None, "last": None}
    read = read_gappy if gappy else read_series
    return read(Namespace(**{**vars(options), **ends, "file": options.history}))


def read_times(options: Namespace) -> list[Any] | None:
    return options.times and [int(text) if text.isdecimal() else text for text in options.times]


def _times(data: Data) -> Any:
    return None if isinstance(data, np.ndarray) else data.indexes.get(data.dims[0])


def as_time(text: str | None, data: Data) -> Any:
    """Read a time from the command line. Digits are a year if the data has it, else a position."""
    if text is None or not text.isdecimal():
        return text
    time = _times(data)
    years = getattr(time, "year", None)
    return text if years is not None and years[0] <= int(text) <= years[-1] else int(text)


def _between(data: Data, first: str | None, last: str | None) -> Data:
    if first is None and last is None:
        return data
    time = _times(data)
    try:
        if time is None or time.dtype.kind in "iuf":
            low, high = (None if text is None else int(text) for text in (first, last))
            span = (
                slice(low, high if high is None else high + 1)
                if time is None
                else time.slice_indexer(low, high)
            )
        else:
            span = time.slice_indexer(first, last)
    except (ValueError, TypeError, KeyError):
        given_ends = " and ".join(repr(end) for end in (first, last) if end)
        raise ValueError(
            f"--first and --last must be times like the data's; got {given_ends}"
        ) from None
    if not len(data[span]):
        raise ValueError("no time in the data lies between --first and --last")
    return data[span]


def read_exog(options: Namespace) -> Any:
    """Return the table of regressors, or None. For `auto` it may have a value for each cell."""
    if getattr(options, "exog", None) is None:
        return None
    reading = given(options, ("dayfirst", "decimal", "encoding"))
    automatic = options.command == "auto" or is_saved_fit(options.file)
    table = tenar.read_csv(options.exog, **reading, fill_value=np.nan if automatic else None)
    if table.ndim == 2 and not (automatic and table.name):
        return table.to_pandas()
    if not automatic:
        raise ValueError("--exog must be a table with one row for each time")
    # The regressors may be further columns of the data's own file.
    return (
        table.drop_sel(variable=options.value or [], errors="ignore")
        if "variable" in table.dims
        else table
    )


def read_holidays(options: Namespace) -> Any:
    if options.holidays is None:
        return None
    return tenar.holidays(
        [
            _events(text, options.encoding) if os.path.isfile(text) else text
            for text in options.holidays
        ]
    )


def _events(path: str, encoding: str | None) -> Any:
    """Read a date on each line, with or without a name, and with or without a header."""
    import pandas as pd

    try:
        lines = Path(path).read_text(encoding or "utf-8-sig").strip().splitlines()
        rows = list(csv.reader(lines, delimiter=max(",;\t", key=lines[0].count)))
    except (UnicodeError, LookupError, csv.Error):
        raise ValueError(
            f"--holidays {path} must be a CSV file of dates, in UTF-8 or as --encoding says"
        ) from None
    rows = [[cell.strip() or None for cell in row] for row in rows if any(map(str.strip, row))]  # type: ignore[misc]
    return pd.DataFrame(rows[not re.search(r"\d", lines[0]) :])


def read_bounds(texts: list[str]) -> Any:
    words = " ".join(texts).lower().replace(",", " ").split()
    if words in (["auto"], ["none"]):
        return "auto" if words == ["auto"] else None
    try:
        low, high = (None if word == "none" else float(word) for word in words)
    except ValueError:
        raise ValueError(
            f"--bounds must be like 0 1, 0 none, none or auto; got {' '.join(texts)!r}"
        ) from None
    return low, high


def model_options(options: Namespace, table: Any) -> dict[str, Any]:
    parts = [part for part in (table, read_holidays(options)) if part is not None]
    if options.trend:
        parts.append(tenar.trend())
    if options.seasonal is not None:
        parts.append(tenar.seasonal(options.seasonal))
    settings = {**given(options, FIT_OPTIONS), "exog": parts}
    if "terms" in settings:
        settings["terms"] = [read_term(text) for text in settings["terms"]]
    return settings
