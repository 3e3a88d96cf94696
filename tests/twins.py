"""Slow, obvious NumPy versions of the kernels and the estimators."""

from functools import reduce

import numpy as np
from scipy.linalg import null_space

import tenar


def kron(matrices):
    return reduce(np.kron, matrices, np.ones((1, 1)))


def transitions(fit):
    return fit.process.transition_matrices()


def simulated(shape, ranks, length, noise="separable", seed=0):
    process = tenar.TenAR.random(shape, ranks, noise=noise, seed=seed)
    return process, process.simulate(length, seed=seed + 1)


def unfold(tensor, mode):
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def mode_product(tensor, matrix, mode):
    return np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)


def others(series, matrices, mode):
    """Multiply a series along every mode but one, and unfold it along that one."""
    for other, matrix in enumerate(matrices):
        if other != mode:
            series = mode_product(series, matrix, other + 1)
    return unfold(series, mode + 1)


def lagged(x, order, regressors=None):
    """Return the series at lags 0 to `order`, with any regressors partialled out."""
    blocks = [x[order - lag : len(x) - lag] for lag in range(order + 1)]
    if regressors is None:
        return blocks
    z = regressors[order:]
    return [b - np.tensordot(z, np.tensordot(np.linalg.pinv(z), b, 1), 1) for b in blocks]


def mode_moments(blocks, lags, terms, mode):
    design = np.vstack(
        [others(blocks[lag], term, mode) for lag, term in zip(lags, terms, strict=True)]
    )
    return design @ design.T


def alternate(x, coefs, weighted, sweeps=300):
    """Run the paper's alternation from the given coefficients. Returns transition matrices."""
    blocks, shape = lagged(x, len(coefs)), x.shape[1:]
    terms = [(lag, list(term)) for lag, group in enumerate(coefs, 1) for term in group]
    roots = [np.eye(size) for size in shape]
    for _ in range(sweeps):
        for mode, size in enumerate(shape):
            response = others(blocks[0], roots, mode)
            design = np.vstack(
                [others(blocks[lag], list(map(np.matmul, roots, t)), mode) for lag, t in terms]
            )
            solution = np.linalg.lstsq(design.T, response.T)[0].T
            for i, (_, term) in enumerate(terms):
                term[mode] = solution[:, i * size : (i + 1) * size]
            if weighted:
                errors = response - solution @ design
                roots[mode] = np.linalg.inv(np.linalg.cholesky(errors @ errors.T / errors.shape[1]))
    return np.array([sum(kron(t) for lag, t in terms if lag == i) for i in range(1, len(blocks))])


def jacobian(x, coefs, regressors):
    """Return the dense (times, cells, parameters) Jacobian: terms first, then regressors."""
    order, cells = len(coefs), x[0].size
    rows, columns = [block.reshape(-1, cells) for block in lagged(x, order)], []
    for lag, group in enumerate(coefs, 1):
        for term in group:
            for mode, matrix in enumerate(term):
                for unit in np.eye(matrix.size).reshape(-1, *matrix.shape):
                    columns.append(rows[lag] @ kron([*term[:mode], unit, *term[mode + 1 :]]).T)
    columns += [np.outer(z, unit) for z in regressors[order:].T for unit in np.eye(cells)]
    return np.stack(columns, axis=2)


def covariance(x, fit, cov_type, regressors):
    """Return the covariance of all parameters, as the sandwich of dense matrices."""
    dense = jacobian(x, fit.coefs, regressors)
    errors = np.asarray(fit.residuals).reshape(fit.nobs, -1)
    weight = np.linalg.inv(kron(fit.noise)) if fit.method == "mle" else np.eye(errors.shape[1])
    weighted = weight @ dense
    hessian = meat = np.einsum("tip,tiq->pq", dense, weighted)
    if cov_type == "robust":
        scores = np.einsum("tip,ti->tp", weighted, errors)
        meat = scores.T @ scores
    elif fit.method == "lse":
        meat = np.einsum("tip,tiq->pq", dense, fit.noise @ dense)

    constraints, start, modes = [], 0, len(fit.shape)
    width, ends = sum(k * k for k in fit.shape), np.cumsum([0, *(k * k for k in fit.shape)])
    for group in fit.coefs:
        for a, b, mode in np.ndindex(len(group), len(group), modes):
            if (a == b and mode < modes - 1) or (a < b and modes == 2):
                row = np.zeros(len(hessian))
                for here, there in ((a, b), (b, a)):
                    row[start + here * width :][ends[mode] : ends[mode + 1]] = group[there][
                        mode
                    ].ravel()
                constraints.append(row)
        start += len(group) * width
    basis = null_space(np.array(constraints))
    bread = basis @ np.linalg.inv(basis.T @ hessian @ basis) @ basis.T
    return bread @ meat @ bread


def flat(nested):
    return np.concatenate([matrix.ravel() for lag in nested for term in lag for matrix in term])
