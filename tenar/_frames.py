"""Tables of polars, Arrow and the like, as pandas frames."""

from typing import Any


def as_pandas(table: Any, indexed: bool = False) -> Any:
    """Return another library's table or column as a frame, and anything else as it is.

    Such tables have no index. If `indexed`, a lone column of dates becomes one.
    """
    library = type(table).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow", "narwhals"):
        return table
    import narwhals as nw
    import pandas as pd

    frame = nw.from_native(table, allow_series=True, pass_through=True)
    frame = frame.to_frame() if isinstance(frame, nw.Series) else frame
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        return table
    out = frame.to_pandas()
    dated = [name for name, dtype in frame.schema.items() if dtype in (nw.Date, nw.Datetime)]
    for name in dated:
        out[name] = pd.to_datetime(out[name])
    is_long = "unique_id" in out.columns
    return out.set_index(dated[0]) if indexed and len(dated) == 1 and not is_long else out
