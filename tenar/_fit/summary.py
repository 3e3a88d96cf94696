"""What `Fit.summary` says."""

from collections.abc import Iterator

import numpy as np

from tenar._core.search import SAME_OPTIMUM
from tenar._core.terms import diverging_lags
from tenar._estimate.estimate import DENSE_CELLS, Estimate
from tenar._fit.table import deterministic_errors, significant
from tenar._inference.blocks import Block, blocks_of
from tenar._inference.covariance import Inference
from tenar._inference.doubts import causes
from tenar._report import Report, Section
from tenar._types import Array

#: Errors stand beside their entries up to `INLINE` slices, and beneath them up to `STACKED`.
#: A larger matrix is summarised by its `LISTED` strongest entries.
INLINE, STACKED, LISTED = 5, 10, 10

#: A diagonal is shown whole up to this length.
COLUMN = 40

#: A summary computes standard errors unasked up to this many coefficients; and for structured
#: terms, whose Jacobian is formed, up to this many multiplications.
QUICK_PARAMETERS, QUICK_PRODUCTS = 1500, 1e10

#: A process is near a unit root if a shock keeps this share over its longest lag.
NEAR_UNIT_ROOT = 0.97

METHOD_NAMES = {"proj": "projection", "lse": "least squares", "mle": "maximum likelihood"}


def available_errors(inference: Inference, cov_type: str | None) -> tuple[str | None, str]:
    """Return the kind of standard error to show, or None and the reason that there is none."""
    try:
        inference.check_available()
        cells, size = len(inference.sample.cells), inference.jacobian.size
        slow = size > QUICK_PARAMETERS or cells > DENSE_CELLS
        if inference.estimate.options.specification:
            slow = slow or inference.sample.nobs * cells * size * (size + cells) > QUICK_PRODUCTS
        if cov_type is None and slow:
            return None, 'standard errors are slow at this size; cov_type="classic" adds them'
        inference.covariance(cov_type or "classic")
    except ValueError as refusal:
        return None, str(refusal)
    return cov_type or "classic", ""


def summarise(
    estimate: Estimate, inference: Inference, cov_type: str | None, alpha: float, standardised: bool
) -> Report:
    cov_type, reason = available_errors(inference, cov_type)
    legend = f"{cov_type} standard errors are in brackets; * is significant at {100 * alpha:g}%"
    sections = [_heading(estimate, [*_model_facts(estimate), *_fit_facts(estimate)])]
    sections += _coefficients(
        estimate, *inference.view(cov_type, standardised), alpha, standardised
    )
    if estimate.sample.regressors.width:
        error = deterministic_errors(inference, cov_type) if cov_type else None
        sections.append(_regressors(estimate, error, alpha))
    notes = [
        *_cautions(estimate),
        *(inference.doubts(cov_type, *causes(standardised)) if cov_type else ()),
        *_scale_note(estimate, standardised),
        "a row is the response, and a column the lagged slice",
        reason or legend,
    ]
    return Report.of([*sections, Section.of_notes(notes)])


def overview(estimate: Estimate) -> Report:
    """Return what a notebook shows of a fit. It computes nothing."""
    facts = [*_model_facts(estimate), ("objective", f"{estimate.solution.objective:.6f}")]
    notes = [*_cautions(estimate), "for the coefficients, call summary()"]
    return Report.of([_heading(estimate, facts), Section.of_notes(notes)])


def _heading(estimate: Estimate, facts: list[tuple[str, str]]) -> Section:
    method = estimate.options.method
    title = f"Tensor autoregression, by {METHOD_NAMES[method]} ({method.upper()})"
    return Section(title, facts, header=False, labelled=2)


def _scale_note(estimate: Estimate, standardised: bool) -> Iterator[str]:
    if standardised:
        yield "the matrices are for slices of unit variance, and signed by their diagonals"
    elif any(v.max() > 100 * v.min() for v in estimate.sample.slice_variances()):
        yield "the slices differ greatly in size, so standardised=True gives a clearer view"


def _coefficients(
    estimate: Estimate, values: Array, errors: Array | None, alpha: float, standardised: bool
) -> Iterator[Section]:
    labels, blocks = estimate.labels, list(blocks_of(estimate))
    if scalars := [block for block in blocks if block.kind == "scalar"]:
        places = [block.span.start for block in scalars]
        cells = _column(values[places], None if errors is None else errors[places], alpha)
        rows = [[str(b.lag), b.form, cell] for b, cell in zip(scalars, cells, strict=True)]
        yield Section("Scalar terms", [["lag", "factors", "estimate"], *rows], labelled=2)
    for block in blocks:
        if block.kind == "scalar":
            continue
        subject = "each cell" if block.kind == "cells" else labels.modes[block.mode]
        form = f" ({block.form})" if block.form and block.kind != "cells" else ""
        title = f"Lag {block.lag}, term {block.term}{form}: {subject}"
        own, error = values[block.span], None if errors is None else errors[block.span]
        if block.kind in ("cells", "diagonal"):
            yield _listed(
                title, [str(row) for _, row, _ in block.entries(labels)], own, error, alpha
            )
            continue
        names = list(map(str, labels.values(block.mode)))
        matrix, error = (
            _placed(own, block, len(names)),
            error if error is None else _placed(error, block, len(names)),
        )
        if INLINE < len(matrix) <= STACKED and error is not None:
            yield _stacked(title, names, matrix, error, alpha)
        elif len(matrix) <= STACKED:
            yield _grid(title, names, matrix, error, alpha)
        else:
            spread, sample = np.ones(len(matrix)), estimate.sample
            if not standardised:
                spread[sample.live[block.mode]] = sample.slice_variances()[block.mode] ** 0.5
            yield _strongest(title, names, matrix, error, alpha, spread)


def _placed(values: Array, block: Block, size: int) -> Array:
    matrix = np.zeros((size, size))
    matrix[block.rows, block.columns] = values
    return matrix


def _column(values: Array, errors: Array | None, alpha: float) -> list[str]:
    size, row = float(np.abs(values).max()), None if errors is None else errors[None]
    return [_entry(values[None], row, alpha, 0, j, size) for j in range(len(values))]


def _listed(
    title: str, names: list[str], values: Array, errors: Array | None, alpha: float
) -> Section:
    """Show one coefficient for each slice or cell; of many, the least and the greatest."""
    rows = [[name, cell] for name, cell in zip(names, _column(values, errors, alpha), strict=True)]
    if len(rows) > COLUMN:
        order = np.argsort(values, kind="stable").tolist()
        title += f", the least and the greatest of {len(rows):,} (median {np.median(values):.3g})"
        rows = [rows[i] for i in order[: LISTED // 2] + order[-LISTED // 2 :]]
    return Section(title, [["", "estimate"], *rows])


def _model_facts(estimate: Estimate) -> Iterator[tuple[str, str]]:
    labels, sample, options = estimate.labels, estimate.sample, estimate.options
    span = ""
    if labels.time is not None:
        first = labels.when(sample.order) if len(labels.time) == sample.sums.count else "the start"
        span = f", from {first} to {labels.when(-1)}"
    modes = zip(labels.modes, labels.shape, strict=True)
    yield "modes", " x ".join(f"{name} ({size})" for name, size in modes)
    yield "observations", f"{sample.nobs}{span}"
    if estimate.absent is not None:
        yield "imputed values", f"{estimate.absent.sum()} of {estimate.absent.size}"
    if estimate.transformation:
        yield "transforms", ", then ".join(map(repr, estimate.transformation.chain.transforms))
    used = {lag: rank for lag, rank in enumerate(options.ranks, 1) if rank}
    if options.terms:
        yield "terms", f"{sum(options.counts)}, at lags up to {options.order}"
    else:
        yield "ranks", str(options.ranks if len(options.ranks) <= 6 else used)
    if seasons := {lag: rank for lag, rank in enumerate(options.seasonal_ranks, 1) if rank}:
        yield "seasonal ranks", f"{seasons}, multiplying the others"
    if options.lasso:
        values = estimate.terms.ravel()
        zeros = f"{np.count_nonzero(values == 0)} of {len(values)} entries are zero"
        yield "lasso", f"{options.lasso:g}; {zeros}"
    if sample.weights is not None:
        low = np.count_nonzero(sample.weights < np.median(sample.weights) / 2)
        yield "loss", f"{options.loss}; {low} times have under half the usual weight"
    if options.mode_ranks:
        yield "mode ranks", str(options.mode_ranks)
    if options.ridge:
        yield "ridge", f"{options.ridge:g}"
    yield (
        "coefficients",
        f"{estimate.n_parameters} free, and {sample.regressors.width} more in each cell",
    )


def _fit_facts(estimate: Estimate) -> Iterator[tuple[str, str]]:
    solution, options = estimate.solution, estimate.options
    yield "objective", f"{solution.objective:.6f}"
    yield "log-likelihood", f"{estimate.likelihood.value:.2f}, with {estimate.likelihood.noise}"
    radius = estimate.process.spectral_radius()
    verdict = "stationary" if radius < 1 else "not stationary"
    if radius < 1 and radius ** max(options.order, 1) > NEAR_UNIT_ROOT:
        verdict = "near a unit root, so tests may mislead; try differences"
    yield "spectral radius", f"{radius:.4f} ({verdict})"
    if options.method != "proj":
        reached = solution.start_outcomes[:, 0]
        state = "converged" if solution.converged else "did not converge"
        agreeing = np.count_nonzero(reached <= reached.min() + SAME_OPTIMUM)
        yield (
            "search",
            f"{state} in {solution.n_iter} sweeps; {agreeing} of {len(reached)} starts agree",
        )


def _cautions(estimate: Estimate) -> Iterator[str]:
    if not estimate.solution.converged:
        yield f"the fit did not converge within max_iter={estimate.options.max_iter}"
    if not estimate.sample.whole:
        yield estimate.describe_dead()
    yield from estimate.notes
    for lag in diverging_lags(estimate.terms):
        yield f"the terms at lag {lag} diverge and cancel"


def _number(value: float, size: float) -> str:
    """Format a value like others of a typical size."""
    return f"{value + 0:.3f}" if 0.02 <= size < 1e5 or size == 0 else f"{value + 0:.2e}"


def _entry(matrix: Array, errors: Array | None, alpha: float, i: int, j: int, size: float) -> str:
    if errors is None:
        return _number(matrix[i, j], size)
    mark = "*" if significant(matrix[i, j], errors[i, j], alpha) else " "
    return f"{_number(matrix[i, j], size)} ({_number(errors[i, j], size)}){mark}"


def _grid(
    title: str, names: list[str], matrix: Array, errors: Array | None, alpha: float
) -> Section:
    size, columns = float(np.abs(matrix).max()), range(len(names))
    rows = [
        [name, *(_entry(matrix, errors, alpha, i, j, size) for j in columns)]
        for i, name in enumerate(names)
    ]
    return Section(title, [["", *names], *rows])


def _strongest(
    title: str, names: list[str], matrix: Array, errors: Array | None, alpha: float, spread: Array
) -> Section:
    """List the entries with the largest effect, in standard deviations of the two slices."""
    effects = np.abs(matrix) * spread / spread[:, None]
    places = [divmod(k, len(names)) for k in np.argsort(-effects, axis=None)[:LISTED].tolist()]
    size = max(abs(matrix[place]) for place in places)
    rows = [[names[i], names[j], _entry(matrix, errors, alpha, i, j, size)] for i, j in places]
    title += f", the {LISTED} strongest entries of {len(names)} x {len(names)}"
    return Section(title, [["row", "column", "estimate"], *rows], labelled=2)


def _stacked(title: str, names: list[str], matrix: Array, errors: Array, alpha: float) -> Section:
    """Show a middling matrix with its errors beneath its entries, to keep it narrow."""
    size, rows = float(np.abs(matrix).max()), [["", *names]]
    for i, name in enumerate(names):
        marks = np.where(significant(matrix[i], errors[i], alpha), "*", " ")
        cells = zip(matrix[i], marks, strict=True)
        rows.append([name, *(f"{_number(value, size)}{mark}" for value, mark in cells)])
        rows.append(["", *(f"({_number(error, size)})" for error in errors[i])])
    return Section(title, rows)


def _regressors(estimate: Estimate, errors: Array | None, alpha: float) -> Section:
    regressors, coefs = estimate.regressors, estimate.regressor_coefs
    rows = [["", "least", "median", "greatest", *([] if errors is None else ["significant"])]]
    for i, (name, values) in enumerate(zip(regressors.names, coefs, strict=True)):
        size = float(np.abs(values).max())
        rows.append([name, *(_number(value, size) for value in np.quantile(values, [0, 0.5, 1]))])
        if errors is not None:
            clear = values[significant(values, errors[i], alpha)]
            rows[-1].append(f"{np.sum(clear > 0)} positive, {np.sum(clear < 0)} negative")
    return Section(f"Regressors, over the {coefs.shape[1]} cells", rows)
