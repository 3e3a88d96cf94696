"""Dirt to plant in real series. Each kind changes `x` in place, and returns the cells to score."""

import numpy as np

Generator = np.random.Generator


def _some(x: np.ndarray, rng: Generator) -> np.ndarray:
    """Return a fifth of the cells."""
    return rng.choice(x.shape[1], max(x.shape[1] // 5, 1), replace=False)


def _spell(x: np.ndarray, rng: Generator, length: int) -> slice:
    """Return some times in the last third of the series, which end before it does."""
    first = int(rng.integers(2 * len(x) // 3, len(x) - length - 2))
    return slice(first, first + length)


def wrong_entries(x: np.ndarray, rng: Generator) -> np.ndarray:
    for cell in (cells := _some(x, rng)):
        x[_spell(x, rng, 1), cell] *= rng.choice([0.01, 10, 100, 1000])
    return cells


def stock_outs(x: np.ndarray, rng: Generator) -> np.ndarray:
    for cell in (cells := _some(x, rng)):
        x[_spell(x, rng, int(rng.integers(2, 4 + len(x) // 50))), cell] = 0
    return cells


def lockdown(x: np.ndarray, rng: Generator) -> np.ndarray:
    x[_spell(x, rng, int(rng.integers(2, 4 + len(x) // 30)))] *= rng.uniform(0.05, 0.4)
    return np.arange(x.shape[1])


def late_launches(x: np.ndarray, rng: Generator) -> np.ndarray:
    for cell in (cells := _some(x, rng)):
        x[: int(len(x) * rng.uniform(0.3, 0.7)), cell] = 0
    return cells


def closures(x: np.ndarray, rng: Generator) -> np.ndarray:
    x[-int(len(x) * rng.uniform(0.05, 0.2)) :, cells := _some(x, rng)] = 0
    return np.setdiff1d(range(x.shape[1]), cells)


def explosion(x: np.ndarray, rng: Generator) -> np.ndarray:
    length, cell = int(rng.integers(2, 12)), rng.integers(x.shape[1])
    x[-length:, cell] *= 3.0 ** np.arange(1, length + 1)
    return np.delete(np.arange(x.shape[1]), cell)


def broken_peg(x: np.ndarray, rng: Generator) -> np.ndarray:
    length, cell = int(rng.integers(1, 6)), rng.integers(x.shape[1])
    x[:, cell] = 1 + 1e-7 * rng.integers(2, size=len(x))
    x[-length:, cell] = rng.uniform(2, 100, length)
    return np.delete(np.arange(x.shape[1]), cell)


def gaps(x: np.ndarray, rng: Generator) -> np.ndarray:
    x[rng.random(x.shape) < 0.05] = np.nan
    return np.arange(x.shape[1])


KINDS = (wrong_entries, stock_outs, lockdown, late_launches, closures, explosion, broken_peg, gaps)
