"""From the command's arguments to the library's."""

import os
import zipfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import tenar
from tenar._cli.parser import FIT_OPTIONS, TABLE_OPTIONS
from tenar._cli.terms import read_term
from tenar._types import Data
from tenar._warnings import warn

NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")


def given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def refuse_unused(options: Namespace, names: tuple[str, ...], kind: str) -> None:
    for name in given(options, names):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")


def check_targets(options: Namespace) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {Path(path).resolve() for path in given(options, ("file", "exog", "history")).values()}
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
        return path.lower().endswith(".npz") or "meta.npy" in archive.namelist()


def read_series(options: Namespace, **defaults: Any) -> Data:
    """Read the file. `defaults` are for `read_csv`, where no flag says otherwise."""
    path, suffix = options.file, Path(options.file).suffix.lower()
    os.stat(path)
    reading = given(options, TABLE_OPTIONS)
    for name in {"modes", "value"} & set(reading):
        names = reading[name][0].split(",") if len(reading[name]) == 1 else reading[name]
        reading[name] = names[0] if name == "value" and len(names) == 1 else names
    if is_saved_fit(path):
        raise ValueError(
            f"{options.command} needs a series, not an .npz archive; use a table or .npy"
        )
    if suffix == ".npy":
        refuse_unused(options, (*TABLE_OPTIONS, "section"), "an .npy file")
        data = _read_npy(path)
    elif suffix in NETCDF:
        refuse_unused(options, (*TABLE_OPTIONS[3:], "section"), "a netCDF file")
        data = _read_netcdf(path, **reading)
    elif options.section is not None:
        refuse_unused(options, TABLE_OPTIONS, "a file from French's library")
        data = tenar.read_french(path, options.section)
    else:
        data = tenar.read_csv(path, **defaults | reading)
    return _between(data, options.first, options.last)


def read_gappy(options: Namespace) -> Data:
    """Read the file, and take any rows that it lacks as missing."""
    data = read_series(options, fill_value=np.nan)
    if options.fill_value is None and (count := int(np.isnan(data).sum())):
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


def _read_npy(path: str) -> Data:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a whole .npy file of numbers: {error}") from None


def _read_netcdf(path: str, time: str | None = None, modes: Any = None, value: Any = None) -> Data:
    import xarray as xr

    try:
        dataset = xr.load_dataset(Path(path).resolve())
    except (ValueError, OSError) as error:
        cause = str(error).partition(". ")[0]
        raise ValueError(
            f"cannot read {path} as netCDF (netCDF-4 needs tenar[files]): {cause}"
        ) from None
    names = list(dataset.data_vars)
    wanted = names if value is None else [value] if isinstance(value, str) else value
    if (value is None and len(names) != 1) or not set(wanted) <= set(names):
        raise ValueError(f"{path} holds the variables {names}; choose with --value")
    data = (
        dataset[wanted[0]]
        if len(wanted) == 1
        else dataset[wanted].to_dataarray().transpose(..., "variable")
    )
    if not data.dims:
        raise ValueError(f"the variable {wanted[0]!r} is a single number, not a series")
    first = time or ("time" if "time" in data.dims else data.dims[0])
    if not {first, *(modes or ())} <= set(data.dims):
        raise ValueError(f"--time and --modes must be among the dimensions {list(data.dims)}")
    data = data.transpose(first, *(modes or ()), ...)
    return data.rename(time="time_") if first != "time" and "time" in data.dims else data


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
    """Return the table of regressors, or None."""
    if options.exog is None:
        return None
    table = tenar.read_csv(options.exog, **given(options, ("dayfirst", "decimal", "encoding")))
    if table.ndim != 2:
        raise ValueError("--exog must be a table with one row for each time")
    return table.to_pandas()


def model_options(options: Namespace, table: Any) -> dict[str, Any]:
    parts = [] if table is None else [table]
    if options.trend:
        parts.append(tenar.trend())
    if options.seasonal is not None:
        parts.append(tenar.seasonal(options.seasonal))
    settings = {**given(options, FIT_OPTIONS), "exog": parts}
    if "terms" in settings:
        settings["terms"] = [read_term(text) for text in settings["terms"]]
    return settings
