"""A column of a table, which knows where each of its cells came from."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Column:
    """Cells stored as ``distinct[codes]``, so that each distinct one is parsed only once.

    `distinct` is in order of first appearance. `place` says where a row is, for messages.
    """

    name: str
    codes: NDArray[np.intp]
    distinct: pd.Index
    place: Callable[[int], str]

    @classmethod
    def of(cls, name: str, cells: Sequence[Any], place: Callable[[int], str]) -> Self:
        """Make a column from a list of text or from a pandas Series or Index."""
        if isinstance(cells, list):
            cells = pd.Series(cells, dtype=object)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        if isinstance(distinct, pd.CategoricalIndex):
            distinct = pd.Index(distinct.to_list())
        return cls(name, codes, distinct, place)

    @cached_property
    def texts(self) -> list[str]:
        """The distinct cells as text, empty where they are missing."""
        cells = zip(self.distinct.to_list(), self.distinct.isna().tolist(), strict=True)
        return ["" if missing else str(cell).strip() for cell, missing in cells]

    def error(self, position: int, problem: str) -> ValueError:
        """Return an error that points at the first occurrence of a distinct cell."""
        row = int(np.argmax(self.codes == position))
        text = self.texts[position]
        cell = repr(text if len(text) <= 40 else text[:40] + "...") if text else "an empty cell"
        return ValueError(f"{self.place(row)}, column {self.name!r}: {cell} {problem}")


def tidy(text: str) -> str:
    """Remove the differences that cannot be seen: kinds of space, and how accents are stored."""
    return unicodedata.normalize("NFC", re.sub(r"[\xa0\u202f]", " ", text)).strip()


def fold(text: str) -> str:
    """Reduce a name to what a reader would call the same name."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def listing(names: Sequence[object], limit: int = 8) -> str:
    """List names for a message, leaving out the end of a long list."""
    shown = ", ".join(map(repr, names[:limit]))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"
