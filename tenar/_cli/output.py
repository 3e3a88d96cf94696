"""Writing results as text, CSV or JSON, and plots to files."""

from __future__ import annotations

import json
import math
import re
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tenar._files import replacing

if TYPE_CHECKING:
    import pandas as pd


def written_times(past: pd.Index, future: pd.Series) -> list[str]:
    """Write a column of future times as briefly as they and the past ones allow."""
    import pandas as pd

    from tenar._calendar import format_times

    codes, times = pd.factorize(future)
    if isinstance(past, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex):
        past = past.as_unit(times.unit)  # which may reach further
    texts = format_times(past.append(times))[len(past) :]
    return [texts[code] for code in codes]


def emit(
    options: Namespace,
    text: Callable[[], str],
    table: Callable[[], pd.DataFrame],
    facts: dict[str, Any],
    key: str,
) -> None:
    """Write a result in the format asked for. JSON holds the facts, and the table under `key`."""
    ending = Path(options.output or "").suffix.lower().lstrip(".")
    form = options.format or (ending if ending in ("csv", "json") else "text")
    if form == "csv":
        cells = table().map(_inert).rename(columns=_inert)
        content = cells.to_csv(index=False, lineterminator="\n")
    elif form == "json":
        record = {**facts, key: table().to_dict("records")}
        content = json.dumps(_plain(record), indent=2, allow_nan=False, default=str) + "\n"
    else:
        content = text() + "\n"
    if options.output is None:
        show(content)
        return
    with replacing(options.output) as file:
        file.write(content.encode())


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula, by the usual leading apostrophe."""
    if isinstance(cell, str):
        # Some versions of Python leave a lone carriage return unquoted, and it would end the row.
        cell = re.sub(r"\r(?!\n)", "\r\n", cell)
    risky = isinstance(cell, str) and re.match(r"[\t\r]|\s*[-+=@]", cell)
    return f"'{cell}" if risky else cell


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def prepare_plot(path: str | None) -> None:
    """Refuse, before any work, a plot that could not be drawn."""
    if path is None:
        return
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot must end in .png, .svg or .pdf; got {path}")
    import tenar.plot  # noqa: F401

    sys.modules["matplotlib"].use("agg")


def save_plot(axes: Any, path: str) -> None:
    with replacing(path) as file:
        np.ravel(axes)[0].figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)
