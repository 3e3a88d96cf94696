"""Terms as the command line writes them: ``LAGS[:KINDS[:RIDGE]]``."""

import re
from typing import Any

import numpy as np

import tenar

_FORM = re.compile(r"(\d+(?:[-,]\d+)*)(?::(.+?)(?::([\d.]+(?:e[-+]?\d+)?))?)?")


def read_term(text: str) -> tenar.Term:
    match = _FORM.fullmatch(text)
    if match is None:
        raise ValueError(
            f"each of --terms must be like 1-7,14:identity or 1:full,mean:0.5; got {text!r}"
        )
    spans = (part.split("-") for part in match[1].split(","))
    lags = [lag for ends in spans for lag in range(int(ends[0]), min(int(ends[-1]), 10**6) + 1)]
    kinds = [_kind(name) for name in (match[2] or "full").split(",")]
    return tenar.Term(lags, kinds[0] if len(kinds) == 1 else kinds, float(match[3] or 0))


def _kind(name: str) -> Any:
    """Return a kind's name, or the matrix in a file. A CSV file may have labels on both sides."""
    if name.lower().endswith(".npy"):
        return np.load(name, allow_pickle=False)
    if not name.lower().endswith(".csv"):
        return name
    import pandas as pd

    cells = pd.read_csv(name, header=None, dtype=str, keep_default_na=False).map(str.strip)
    labelled = not re.fullmatch(r"[-+.\deE]+|true|false", cells.iloc[0, 0], re.IGNORECASE)
    body = cells.iloc[1:, 1:] if labelled else cells
    words = body.map(str.lower)
    try:
        values = (
            words == "true" if words.isin(["true", "false"]).all(axis=None) else body.astype(float)
        )
    except ValueError as error:
        raise ValueError(
            f"{name} must hold a matrix of numbers, or of true and false: {error}"
        ) from None
    if labelled:
        return pd.DataFrame(values.to_numpy(), list(cells.iloc[1:, 0]), list(cells.iloc[0, 1:]))
    return values.to_numpy()
