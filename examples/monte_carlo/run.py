"""Run one of the paper's simulations and, given French's file, its study of the portfolios."""

import sys
from functools import reduce

import numpy as np
from monte_carlo import METHODS, criteria, fit_many

import tenar


def transition(coefs: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the Kronecker product of one term's matrices."""
    parts = np.split(coefs, np.cumsum(np.square(shape))[:-1])
    return reduce(np.kron, (part.reshape(k, k) for part, k in zip(parts, shape, strict=True)))


def simulation(runs: int = 100, shape: tuple[int, ...] = (3, 3, 3)) -> None:
    """Compare the estimators in the paper's Setting III, where the noise is separable."""
    process = tenar.TenAR.random(shape, noise="separable", seed=0)
    series = np.array([process.simulate(500, seed=run) for run in range(runs)])
    truth = process.transition_matrices()[0]
    for method in METHODS:
        coefs = fit_many(series, method=method, intercept=False)["coefs"]
        errors = [np.linalg.norm(transition(row, shape) - truth) for row in coefs]
        print(f"{method:4}  mean error {np.mean(errors):.4f}")


def portfolios(path: str) -> None:
    x = tenar.read_french(path).values[:666]
    x = x - x.mean(axis=0)
    for method in METHODS:
        objective = fit_many(x[None], method=method, intercept=False)["objective"][0]
        print(f"{method:4}  objective {objective:.7f}")
    for name in ("ic1", "ic2"):
        values = criteria(x, criterion=name, intercept=False)
        print(name, "chooses", min(values, key=values.get))


if __name__ == "__main__":
    simulation()
    for path in sys.argv[1:]:
        portfolios(path)
