"""Finding odd values, odd stretches, launches and closures.

The rules are our own. A run of zeros is odd if chance would hardly gather the cell's zeros so.
Otherwise each cell, less its season, is compared with its running median, at several widths. A
departure is odd if it is several times the largest that a stretch of that cell usually has, and if
it does not come again a season away, and if the cell then returns. So a lasting shift is not odd.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from tenar._core.filters import running_median, tally
from tenar._types import Array, Indices, Mask

#: Why a value is set aside, by its code. Zero is for a value that is kept.
KINDS = ("", "odd value", "odd stretch", "before launch", "closed")
VALUE, STRETCH, LAUNCH, CLOSED = 1, 2, 3, 4

#: A departure is odd beyond so many times the usual largest, and lasts while it is over `LASTS`.
ODD, LASTS = 3.5, 1.2

#: A departure of less than this share of a positive cell's level is never odd.
LEAST = 0.05

#: The first or last value has one neighbour, so it must be out by this factor, or as many limits.
WILD = 4

#: A run of zeros is odd if its chance is below this.
CHANCE = 1e-3

#: Newer values are judged beside at least this many earlier ones.
CONTEXT = 120

#: A cell has no rule but that for zeros until it has this many values.
FEWEST = 16


def odd_values(rows: Array, adjusted: Array, seasons: tuple[int, ...], settled: Any) -> Any:
    """Return a code of `KINDS` for each value. `adjusted` has had any known effects taken out.

    The first rows may have `settled` codes. Only the last of those are read again for departures.
    """
    kinds = np.zeros(rows.shape, np.int8)
    for cell, first, stop, kind in _runs_of_zeros(rows, seasons):
        kinds[first:stop, cell] = kind
    if len(rows) >= FEWEST:
        kinds[stray_negatives(rows)] = VALUE
        (first, kept), odd = reread(len(settled), seasons), np.zeros(rows.shape, bool)
        odd[first:] = _odd_departures(np.where(kinds > 0, np.nan, adjusted)[first:], seasons)
        odd[:kept] = np.isin(settled[:kept], (VALUE, STRETCH)) & (kinds[:kept] == 0)
        lasting = odd[1:] & odd[:-1]
        kinds[odd] = VALUE
        kinds[1:][lasting] = kinds[:-1][lasting] = STRETCH
    return kinds


def reread(settled: int, seasons: tuple[int, ...]) -> tuple[int, int]:
    """Return the first row that is read again beside newer ones, and the first that is judged."""
    context = max([CONTEXT, *(3 * period for period in seasons if period <= 200)])
    return (settled - context, settled - context // 2) if settled > context else (0, 0)


def runs(marked: Mask) -> tuple[Indices, Indices, Indices]:
    """Return the cell, the first time and the stop of each run of marks, in order of cell."""
    edges = np.diff(np.pad(marked.T, ((0, 0), (1, 1))), axis=1)
    cells, times = np.nonzero(edges)
    return cells[::2], times[::2], times[1::2]


def stray_negatives(rows: Array) -> Mask:
    """Mark the corrections in a series of amounts: lone negative values, in one time of 100."""
    negative = rows < 0
    rare = 100 * negative.sum(axis=0) <= len(rows)
    return negative & (rare.all() and not (negative[2:] & negative[1:-1] & negative[:-2]).any())


def _runs_of_zeros(rows: Array, seasons: tuple[int, ...]) -> Iterator[tuple[int, int, int, int]]:
    """Yield the cell, the first time, the stop and the kind of each odd run."""
    from scipy.special import gammaln

    zero = rows == 0
    unusual = np.median(zero.mean(axis=0)) < 0.05
    for cell in np.flatnonzero(zero.any(axis=0) & (rows > 0).any(axis=0)):
        times = np.flatnonzero(~np.isnan(rows[:, cell]))
        _, firsts, stops = runs(zero[times, cell, None])
        lengths, count = stops - firsts, len(times)
        others = count - lengths.sum()
        # Nights, weekends and off-seasons make runs that recur.
        usual = np.sort(np.append([0, 0, 0], lengths))[-3]
        for run in np.flatnonzero(lengths > 2 * usual):
            length, first, stop = lengths[run], times[firsts[run]], times[stops[run] - 1] + 1
            leads, trails = firsts[run] == 0, stops[run] == count
            chance = gammaln([count - length + 1, count - others + 1]).sum()
            chance -= gammaln([count + 1, count - length - others + 1]).sum()
            chance += np.log(len(lengths) if leads or trails else max(others, 1))
            # One value is a launch, and not a rare order, only if the other cells have few zeros.
            odd = (
                chance < np.log(CHANCE) if others > 1 else unusual and length == count - 1 and leads
            )
            if not odd or _recurs(zero[:, cell], first, stop, seasons):
                continue
            closed = trails and length >= max(3, count / 100)
            yield int(cell), first, stop, LAUNCH if leads else CLOSED if closed else STRETCH


def _recurs(zero: Mask, first: int, stop: int, seasons: tuple[int, ...]) -> bool:
    """Whether a run of zeros is there again a season away, as when a shop shuts each winter."""
    lags = [lag for period in seasons if period > stop - first for lag in (-period, period)]
    around = (zero[max(first + lag, 0) : max(stop + lag, 0)] for lag in lags)
    return any(2 * part.sum() > stop - first for part in around)


def _odd_departures(rows: Array, seasons: tuple[int, ...]) -> Mask:
    values, least, logged = stabilised(rows)
    plain = deseasoned(values, seasons)
    seen, odd = ~np.isnan(rows), np.zeros(rows.shape, bool)
    halves = [0, 1, 4, *(half for half in (13, 40, 121, 364) if 4 * half <= len(rows))]
    if len(rows) // 4 > 1.3 * halves[-1] and halves[-1] < 364:
        halves.append(len(rows) // 4)
    medians = [plain, *(running_median(plain, half) for half in halves[1:])]
    for inner, outer, near, far in zip(halves, halves[2:], medians, medians[2:], strict=False):
        departures = np.where(seen, near - far, np.nan)
        sizes = departures / np.fmax(usual_largest(departures, near, inner, outer), least)
        # In noisy cells, what befalls them all shows only in their median, which comes last.
        common = _median_of_cells(sizes)
        common /= np.fmax(usual_largest(common, common, inner, outer), 0.5)
        periods = [period for period in seasons[-1:] if period > outer]
        for cell, first, stop, peak in _odd_runs(np.hstack((sizes, common)), periods):
            cells = slice(cell, cell + 1) if cell < len(least) else slice(None)
            if first > 0 and stop < len(rows):
                found = _returns(plain[:, cells], first, stop, near[peak, cells], far[peak, cells])
            elif found := stop - first == 1 and inner == 0 and cell < len(least):
                size = departures[peak, cell] if logged[cell] else sizes[peak, cell]
                found = abs(size) > (np.log(WILD) if logged[cell] else WILD * ODD)
            odd[first:stop, cells] |= found
    return odd & seen


def _median_of_cells(sizes: Array) -> Array:
    ordered = np.sort(sizes[:, :: sizes.shape[1] // 50 + 1], axis=1)
    counts, times = (~np.isnan(ordered)).sum(axis=1), np.arange(len(sizes))
    middle = (ordered[times, (counts - 1) // 2] + ordered[times, counts // 2]) / 2
    return np.where(counts > 2, middle, np.nan)[:, None]


def stabilised(rows: Array) -> tuple[Array, Array, Mask]:
    """Return logs of the cells that are not negative, the least usual departure, and which."""
    counts, _, low, high = tally(rows)
    logged, sizes = (low >= 0) & (high > 0), np.sort(np.abs(rows), axis=0)
    zeros = (sizes == 0).sum(axis=0)
    typical = sizes[np.minimum((zeros + counts.astype(int)) // 2, len(rows) - 1), range(len(low))]
    typical = np.where(typical > 0, typical, 1)
    shift = np.maximum(0.03 * typical, (low == 0) & (zeros > counts / 100) & (typical < 30))
    shift = np.minimum(shift, typical)
    values = np.where(logged, np.log(np.abs(rows) + shift), rows / typical)
    # In a cell that is often zero, an ordinary value is no surprise.
    ordinary = np.where(logged, np.log1p(typical / shift), 1) * (zeros > 0.2 * counts)
    least = np.maximum(ordinary, np.where(logged, LEAST / ODD, 1e-3))
    return values, np.where(counts < FEWEST, np.inf, least), logged


def deseasoned(values: Array, seasons: tuple[int, ...]) -> Array:
    """Take out the median, over nearby cycles, of the longest season that has three of them."""
    for period in [p for p in seasons if 3 * p <= len(values) and p <= 350][-1:]:
        pattern = running_median(values - running_median(values, period // 2 + 1), 4, period)
        # A median of seasonal values is a rough level, so the pattern is found once more.
        level = running_median(values - pattern, max(period // 2, 4))
        values = values - running_median(values - level, 4, period)
    return values


def usual_largest(departures: Array, level: Array, inner: int, outer: int) -> Array:
    """Return, for each time, the largest departure of the median block, or of those around it.

    A smooth trend does not depart from its median at all, so its moves count too.
    """
    length, lag = len(departures), inner + 1
    count = int(np.clip(length // max(outer, 10), 5, 12))
    firsts = np.arange(count) * length // count
    sizes = np.abs(departures)
    sizes[lag:] = np.fmax(sizes[lag:], np.abs(level[lag:] - level[:-lag]) / 2)
    largest = np.fmax.reduceat(sizes, firsts)
    usual = running_median(largest, count)
    if count >= 8:
        usual = np.fmax(
            usual, running_median(np.pad(largest, ((3, 3), (0, 0)), "reflect"), 3)[3:-3]
        )
    return np.repeat(usual, np.diff(firsts, append=length), axis=0)


def _odd_runs(sizes: Array, periods: list[int]) -> Iterator[tuple[int, int, int, int]]:
    """Yield the cell, first time, stop and peak of each run of departures that has an odd one."""
    for sign in (1, -1):
        cells = np.flatnonzero((sign * sizes > ODD).any(axis=0))
        signed = np.nan_to_num(sign * sizes[:, cells])
        places, firsts, stops = runs(signed > LASTS)
        peaks = np.pad((signed > ODD).cumsum(axis=0), ((1, 0), (0, 0)))
        for run in np.flatnonzero(peaks[stops, places] > peaks[firsts, places]):
            own, first, stop = signed[:, places[run]], firsts[run], stops[run]
            peak = first + int(own[first:stop].argmax())
            spans = ((lag, period // 40) for period in periods for lag in (-period, period))
            again = (own[max(first + lag - s, 0) : max(stop + lag + s, 0)] for lag, s in spans)
            if all(part.max(initial=0) <= max(own[peak] / 3, LASTS) for part in again):
                yield cells[places[run]], first, stop, peak


def _returns(values: Array, first: int, stop: int, peak: Array, level: Array) -> bool:
    """Whether some cells have about one level on both sides of a run, far from its peak."""
    width = max(stop - first, 5)
    sides = (values[max(first - width, 0) : first], values[stop : stop + width])
    before, after = (running_median(side, width)[0] for side in sides)
    with np.errstate(divide="ignore", invalid="ignore"):
        depths = np.column_stack((peak - before, peak - after)) / (peak - level)[:, None]
    low, high = np.sort(running_median(depths, len(depths))[0])
    return bool(low > 0.6 and low > 0.75 * high)
