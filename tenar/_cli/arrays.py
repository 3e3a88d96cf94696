"""Files that hold arrays: NumPy's, MATLAB's and netCDF."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from tenar import _checks
from tenar._frames import without_default_fill
from tenar._types import Data

NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")


def read_npy(path: str) -> Data:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a whole .npy file of numbers: {error}") from None


def read_archive(path: str, time: str | None = None, value: Any = None) -> Data:
    """Read an array of an .npz or .mat file. `time` is the number of its time axis."""
    try:
        arrays = _load_mat(path) if path.lower().endswith(".mat") else _load_npz(path)
    except (
        ValueError,
        OSError,
        EOFError,
        LookupError,
        TypeError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(f"cannot read {path} as an archive of arrays: {error}") from None
    names = [name for name, array in arrays.items() if np.ndim(array) > 1 and np.size(array) > 1]
    if (value is None and len(names) != 1) or (value is not None and value not in names):
        raise ValueError(f"{path} holds the arrays {names}; choose one with --value")
    array = arrays[value or names[0]]
    if time is not None and time not in map(str, range(-array.ndim, array.ndim)):
        raise ValueError(f"--time must be the number of an axis of {array.shape}; got {time!r}")
    return np.moveaxis(array, int(time or 0), 0)


def _load_npz(path: str) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as archive:
        _checks.array_sizes(archive.zip)
        return dict(archive)


def _load_mat(path: str) -> dict[str, Any]:
    from scipy.io import loadmat, matlab, whosmat

    try:
        size = sum(np.prod(shape, dtype=float) for _, shape, _ in whosmat(path))
        _checks.room_for("its arrays", size, "save less in it")
        return {name: array for name, array in loadmat(path).items() if name[0] != "_"}
    except matlab.MatReadError as error:
        raise ValueError(str(error)) from None


def read_netcdf(path: str, time: str | None = None, modes: Any = None, value: Any = None) -> Data:
    import xarray as xr

    try:
        with xr.open_dataset(Path(path).resolve(), decode_coords="all") as lazy:
            _checks.room_for("its arrays", lazy.nbytes / 4, "open it with xarray and Dask")
            dataset = lazy.load()
    except (ValueError, OSError, OverflowError) as error:
        cause = str(error).partition(". ")[0]
        raise ValueError(
            f"cannot read {path} as netCDF (netCDF-4 needs tenar[files]): {cause}"
        ) from None
    names = [name for name, array in dataset.data_vars.items() if array.dtype.kind in "fiub"]
    # Bounds, masks and weights that no attribute marks as such.
    names = [n for n in names if not re.search(r"bnds|bounds", str(n))] or names
    names = [n for n in names if value or (time or "time") in dataset[n].dims] or names
    wanted = names if value is None else [value] if isinstance(value, str) else value
    if (value is None and len(names) != 1) or not set(wanted) <= set(names):
        raise ValueError(f"{path} holds the variables {names}; choose with --value")
    dataset = dataset.assign({name: without_default_fill(dataset[name]) for name in wanted})
    data = (
        dataset[wanted[0]]
        if len(wanted) == 1
        else dataset[wanted].to_dataarray().transpose(..., "variable")
    )
    if not data.dims:
        raise ValueError(f"the variable {wanted[0]!r} is a single number, not a series")
    first = time or _time_dims(data)[0]
    if not {first, *(modes or ())} <= set(data.dims):
        raise ValueError(f"--time and --modes must be among the dimensions {list(data.dims)}")
    data = data.transpose(first, *(modes or ()), ...)
    return data.rename(time="time_") if first != "time" and "time" in data.dims else data


def _time_dims(data: Any) -> list[Any]:
    """Return the dimensions that could be the time, the likeliest first."""
    dated = [dim for dim in data.dims if dim in data.coords and hasattr(data[dim], "dt")]
    return ["time"] if "time" in data.dims else dated or list(data.dims)
