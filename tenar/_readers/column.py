"""A column of a table, which knows where each of its cells came from."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

#: How many distinct cells are examined to tell what a column holds.
SAMPLE_CELLS = 100
_PLAIN_LINES = re.compile(r"(?:-?(?:0|[1-9]\d*+)(?:[.,]\d++)?+(?:[eE][-+]?\d++)?+\n)++")


class Column:
    """Cells stored as ``distinct[codes]``, so that each distinct one is parsed only once.

    `distinct` is in order of first appearance. `place` says where a row is, for messages.
    """

    def __init__(
        self, name: str, codes: NDArray[np.intp], distinct: pd.Index, place: Callable[[int], str]
    ) -> None:
        self.name, self._coded, self.place = name, (codes, distinct), place

    @staticmethod
    def of(name: str, cells: Sequence[Any], place: Callable[[int], str]) -> "Column":
        """Make a column from a list or from a pandas Series or Index."""
        if isinstance(cells, list):
            cells = pd.Series(cells, dtype=object)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        if isinstance(distinct, pd.CategoricalIndex):
            distinct = pd.Index(distinct.to_list())
        return Column(name, codes, distinct, place)

    @property
    def codes(self) -> NDArray[np.intp]:
        return self._coded[0]

    @property
    def distinct(self) -> pd.Index:
        return self._coded[1]

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of the cells."""
        return self.distinct.dtype.kind

    @cached_property
    def head(self) -> list[str]:
        """The first of the distinct cells, as text."""
        return [str(cell).strip() for cell in self.distinct[:SAMPLE_CELLS].dropna()]

    @cached_property
    def looks_plain(self) -> bool:
        """Whether `head` has only plain numbers and gaps, which one match can show."""
        lines = "\n".join(set(self.head) - {"", "NA", "NaN", ".."}) + "\n"
        return _PLAIN_LINES.fullmatch(lines) is not None

    @cached_property
    def texts(self) -> list[str]:
        """The distinct cells as text, empty where they are missing."""
        cells = zip(self.distinct.to_list(), self.distinct.isna().tolist(), strict=True)
        return ["" if missing else str(cell).strip() for cell, missing in cells]

    def at(self, rows: NDArray[np.intp]) -> "Column":
        """Return some of the rows."""
        codes, used = pd.factorize(self.codes[rows])
        return Column(self.name, codes, self.distinct[used], lambda row: self.place(rows[row]))

    def mapped(self, cells: Sequence[Any], name: str | None = None) -> "Column":
        """Return the column with each distinct cell replaced."""
        new = self.of(self.name if name is None else name, cells, self.place)
        return Column(new.name, new.codes[self.codes], new.distinct, self.place)

    def error(self, position: int, problem: str) -> ValueError:
        """Return an error that points at the first occurrence of a distinct cell."""
        row = int(np.argmax(self.codes == position))
        text = self.texts[position]
        cell = repr(text if len(text) <= 40 else text[:40] + "...") if text else "an empty cell"
        return ValueError(f"{self.place(row)}, column {self.name!r}: {cell} {problem}")


class TextColumn(Column):
    """A column of a delimited file. Its distinct cells are found only if they are asked for.

    Values seldom repeat, so finding them would take longer than parsing every row.
    """

    kind = "O"

    def __init__(self, name: str, cells: pa.ChunkedArray, place: Callable[[int], str]) -> None:
        self.name, self.cells, self.place = name, cells, place

    @cached_property
    def _coded(self) -> tuple[NDArray[np.intp], pd.Index]:  # type: ignore[override]
        coded = self.cells.dictionary_encode().combine_chunks()
        written = coded.dictionary.to_numpy(zero_copy_only=False).tolist()
        codes, texts = coded.indices.to_numpy(), _trimmed(written)
        if texts == written:
            return codes, pd.Index(texts, object)
        column = Column.of(self.name, texts, self.place)
        return column.codes[codes], column.distinct

    @cached_property
    def head(self) -> list[str]:
        first = self.cells.slice(0, 2 * SAMPLE_CELLS).to_numpy().tolist()
        texts = list(dict.fromkeys(_trimmed(first)))
        is_enough = len(texts) >= SAMPLE_CELLS or len(first) == len(self.cells)
        return (texts if is_enough else self.distinct.to_list())[:SAMPLE_CELLS]

    def at(self, rows: NDArray[np.intp]) -> Column:
        return TextColumn(self.name, self.cells.take(rows), lambda row: self.place(rows[row]))


def _trimmed(texts: list[str]) -> list[str]:
    return list(map(str.strip if "".join(texts).isascii() else trim, texts))


def trim(text: str) -> str:
    """Remove a cell's padding, and store its accents in one way."""
    return unicodedata.normalize("NFC", text.strip())


def tidy(text: str) -> str:
    """Remove the differences that cannot be seen: kinds of space, and how accents are stored."""
    return trim(text.replace("\xa0", " ").replace("\u202f", " "))


@lru_cache(2**15)
def fold(text: str) -> str:
    """Reduce a name to what a reader would call the same name."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def listing(names: Sequence[object], limit: int = 8) -> str:
    """List names for a message, leaving out the end of a long list."""
    shown = ", ".join(map(repr, names[:limit]))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def names_of(columns: Sequence[Column]) -> str:
    return listing([column.name for column in columns])


def _joint_codes(columns: Sequence[Column], step: int = 1) -> tuple[NDArray[np.intp], int]:
    """Return a code for every `step`-th row's combination of cells, and a bound on the codes."""
    if not columns:
        return np.zeros(1, dtype=np.intp), 1
    codes, bound = columns[0].codes[::step].astype(np.intp), len(columns[0].distinct)
    for column in columns[1:]:
        codes *= len(column.distinct)
        codes += column.codes[::step]
        bound *= len(column.distinct)
        if bound > 8 * len(codes):
            codes, used = pd.factorize(codes)
            bound = len(used)
    return codes, bound


def count_combinations(columns: Sequence[Column], step: int = 1) -> int:
    codes, bound = _joint_codes(columns, step)
    used = np.zeros(bound, dtype=bool)
    used[codes] = True
    return int(np.count_nonzero(used))


def has_repeats(keys: Sequence[Column]) -> bool:
    if not keys or math.prod(len(key.distinct) for key in keys) < len(keys[0].codes):
        return True
    return count_combinations(keys) < len(keys[0].codes)


def determines(keys: Sequence[Column], column: Column) -> bool:
    if math.prod(len(key.distinct) for key in keys) < len(column.distinct):
        return False
    # Some of the rows are usually enough to show that they do not.
    steps = (101, 1) if len(column.codes) > 10**5 else (1,)
    return all(count_combinations([*keys, column], s) == count_combinations(keys, s) for s in steps)


def combined(columns: Sequence[Column]) -> Column:
    """Return one column whose cells are tuples of the texts of several."""
    codes = pd.factorize(_joint_codes(columns)[0])[0]
    firsts = np.unique(codes, return_index=True)[1]
    parts = (np.array(column.texts, dtype=object)[column.codes[firsts]] for column in columns)
    cells = pd.Index(list(zip(*parts, strict=True)), tupleize_cols=False)
    return Column(" / ".join(column.name for column in columns), codes, cells, columns[0].place)
