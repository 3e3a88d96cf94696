"""The distribution of some entries of a series, given the rest.

For a Gaussian process their mean solves least squares in those entries alone. The equations are
the whitened innovations, and for the first p times, which have no past, each cell's deviation from
its mean. The normal matrix is the entries' precision, and it links only times at most p apart. So
it is factored as a band where that is cheap, and otherwise left to conjugate gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tenar._core.dense import kron, kron_times
from tenar._core.gaps import BandedPrecision
from tenar._core.machine import memory
from tenar._core.process import Dynamics
from tenar._extensions.impute.entries import Entries
from tenar._threads import Workers
from tenar._types import Array, Ranks, Shape

#: Conjugate gradients costs about this many passes of mode products, for a mean and its draws.
ITERATIVE_PASSES = 300


def band_pays(entries: Entries, shape: Shape, ranks: Ranks) -> bool:
    """Whether factoring the precision fits in memory, and is faster than conjugate gradients."""
    starts, lags = entries.starts.astype(float), 1 + np.count_nonzero(ranks)
    ends = starts[np.minimum(np.arange(entries.length) + len(ranks) + 1, entries.length)]
    heights, widths, used = np.diff(starts), ends - starts[:-1], len(entries.by_cell[0])
    size = heights @ widths + (2 * lags + 1.0) * used * entries.width
    work = heights @ widths**2 + lags * (lags + 1.0) * used**2 * entries.width
    one_pass = 2.0 * entries.length * entries.width * sum(size + 4 for size in shape)
    return bool(8 * size < memory() / 4 and work < ITERATIVE_PASSES * one_pass)


@dataclass(eq=False)
class Conditional:
    """The entries of a process with these terms, whose noise the `whitening` makes white.

    `spread` is each cell's standard deviation. Where it is zero, the entries stay as they are.
    """

    terms: Dynamics
    whitening: list[Array]
    entries: Entries
    spread: Array
    workers: Workers

    def __post_init__(self) -> None:
        self.prior = 1 / np.where(self.spread > 0, self.spread, np.inf)
        self.backward = self.terms.transposed()
        self.precisions = [matrix.T @ matrix for matrix in self.whitening]
        of_cells = kron(map(np.diag, self.precisions)) * (self.spread > 0)
        #: About the precision of each entry, given all the others.
        self.diagonal = of_cells[self.entries.cells]

    def slope(self, early: Array, innovations: Array) -> Array:
        """Return the right-hand side for the change that best cancels some errors."""
        return -self._adjoint(early * self.prior**2, kron_times(self.precisions, innovations))

    def factored(self, slope: Array, normals: Array) -> Array:
        """Return the change in the mean, and an error for each row of standard normals."""
        terms, entries = self.terms, self.entries
        used, positions = entries.by_cell
        units = np.zeros((len(used), entries.width))
        units[np.arange(len(used)), used] = self.spread[used] > 0
        lags = (0, *sorted(set(terms.lags)))
        # Row i of an image is what a unit in cell i, at that lag, adds to the whitened innovation.
        images, stack = [], np.zeros((len(lags), *units.shape))
        for block in stack:
            block[:] = units
            images.append(kron_times(self.whitening, terms.unexplained(stack, lags)))
            block[:] = 0
        band = BandedPrecision(entries.starts, positions, len(used), terms.order)
        band.add(np.diag(self.prior[used] ** 2), 0, 0, 0, terms.order)
        for i, lag in enumerate(lags):
            for nearer, image in zip(lags[: i + 1], self.workers.polled(images), strict=False):
                band.add(images[i] @ image.T, lag, nearer, terms.order, entries.length)
        values = np.vstack((slope, normals)).T.copy()
        band.solve(values, self.workers.poll)
        return values.T

    def iterated(self, slope: Array, seeds: Sequence[int], errors: Array) -> Array:
        """Do as `factored` by conjugate gradients, with an error for each seed, from `errors`."""
        order, transposes = self.terms.order, [matrix.T.copy() for matrix in self.whitening]

        def solve(task: int) -> Array:
            if task == 0:
                return self._conjugate_gradients(slope, np.zeros(len(slope)))
            rng = np.random.default_rng(seeds[task - 1])
            noise = rng.standard_normal((self.entries.length, self.entries.width))
            weighted = kron_times(transposes, noise[order:])
            target = self._adjoint(noise[:order] * self.prior, weighted)
            return self._conjugate_gradients(target, errors[task - 1].copy())

        return np.array(list(self.workers.map(solve, range(len(seeds) + 1))))

    def _conjugate_gradients(self, target: Array, values: Array) -> Array:
        inverse = 1 / np.where(self.diagonal > 0, self.diagonal, np.inf)
        residual = target - self._normal(values) if values.any() else target
        direction = inverse * residual
        size = float(residual @ direction)
        # Later rounds start from this answer, so each needs only to cut the error by a share.
        enough = max(1e-3 * size, 1e-6 * len(values))
        for _ in self.workers.polled(range(200)):
            if size <= enough:
                break
            image = self._normal(direction)
            step = size / (direction @ image)
            values += step * direction
            residual = residual - step * image
            previous, size = size, float(residual @ (inverse * residual))
            direction = inverse * residual + size / previous * direction
        return values

    def _normal(self, values: Array) -> Array:
        rows = np.zeros((self.entries.length, self.entries.width))
        rows.ravel()[self.entries.places] = values
        return -self.slope(rows[: self.terms.order], self.terms.innovations(rows))

    def _adjoint(self, early: Array, weighted: Array) -> Array:
        padded = np.concatenate((np.zeros_like(early), weighted, np.zeros_like(early)))
        out = np.concatenate((early, weighted))
        self.backward.subtract(padded, out, self.terms.lags)
        return out.ravel()[self.entries.places]
