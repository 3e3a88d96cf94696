"""Other libraries' tables and arrays, in the form that tenar reads."""

from typing import Any

import numpy as np

# What netCDF stores for a masked or unwritten value, in a variable that declares no _FillValue.
# Bytes are left alone, since their data often use every value.
_DEFAULT_FILLS = {
    "i2": -32767, "i4": -(2**31) + 1, "i8": -(2**63) + 2,
    "u2": 65535, "u4": 2**32 - 1, "u8": 2**64 - 2,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip
# pandas stores an index that has no name under this one.
_UNNAMED_INDEX = "__index_level_0__"


def as_pandas(table: Any, indexed: bool = False) -> Any:
    """Return another library's table or column as a frame, and anything else as it is.

    A table that pandas wrote gets its index back. In any other, if `indexed`, a lone column of
    dates becomes the index.
    """
    library = type(table).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow", "narwhals"):
        return table
    import narwhals as nw
    import pandas as pd
    import pyarrow as pa

    table = pa.table(table) if isinstance(table, pa.RecordBatch) else table
    frame = nw.from_native(table, allow_series=True, pass_through=True)
    frame = frame.to_frame() if isinstance(frame, nw.Series) else frame
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        return table
    out = frame.to_pandas()
    dated = [name for name, dtype in frame.schema.items() if dtype in (nw.Date, nw.Datetime)]
    dated = [name for name in out.columns if str(name) in dated]
    for name in dated:
        out[name] = pd.to_datetime(out[name])
    if _UNNAMED_INDEX in out.columns:  # polars reads pandas' files without their metadata
        out = out.set_index(_UNNAMED_INDEX).rename_axis(None)
    has_index = out.index.names != [None] or out.index.dtype.kind not in "iu"
    if indexed and len(dated) == 1 and not has_index and "unique_id" not in out.columns:
        return out.set_index(dated[0])
    return out


def without_default_fill(array: Any) -> Any:
    """Return a DataArray with NaN for netCDF's default fill value, which xarray leaves in."""
    stored = array.encoding
    is_zarr = "chunks" in stored
    if "dtype" not in stored or is_zarr or {"_FillValue", "_Unsigned"} & {*stored, *array.attrs}:
        return array
    dtype = np.dtype(stored["dtype"])
    if (fill := _DEFAULT_FILLS.get(dtype.str[1:])) is None or array.dtype.kind not in "iuf":
        return array
    import xarray as xr

    packing = {key: stored[key] for key in ("scale_factor", "add_offset") if key in stored}
    decoded = xr.decode_cf(xr.Dataset({"fill": ((), np.array(fill, dtype), packing)}))
    is_value = array != decoded["fill"].values
    return array if array.chunks is None and is_value.all() else array.where(is_value)
