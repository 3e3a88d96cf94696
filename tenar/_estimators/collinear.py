"""Slices that are linear combinations of others, such as a row of totals."""

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._linalg import null_directions
from tenar._model.terms import Terms
from tenar._solver.engines import mode_grams
from tenar._solver.options import InfeasibleError
from tenar._threads import Workers
from tenar._types import Array


def _null_spaces(design: LaggedDesign, workers: Workers) -> list[Array]:
    """Return, for each mode, the combinations of its slices that are zero at every time."""
    return [null_directions(gram) for gram in mode_grams(design, workers)]


def _involved(design: LaggedDesign, mode: int, null: Array) -> str:
    positions = design.live[mode][np.abs(null).max(axis=1) > 1e-6]
    return design.labels.slices(mode, positions.tolist())


def least_norm(
    terms: Terms, design: LaggedDesign, workers: Workers
) -> tuple[Terms, tuple[str, ...]]:
    """Remove the part of each matrix that acts on nothing, and describe what was found."""
    factors, notes = list(terms.factors), []
    for mode, null in enumerate(_null_spaces(design, workers)):
        if null.size:
            factors[mode] = factors[mode] - factors[mode] @ null @ null.T
            notes.append(
                f"the slices {_involved(design, mode, null)} are collinear, so their "
                "coefficients are not identified; this is the minimum-norm fit"
            )
    return Terms(terms.ranks, tuple(factors)), tuple(notes)


def explain_singular_noise(design: LaggedDesign, failed: int, workers: Workers) -> InfeasibleError:
    """Return the error for an MLE that met a singular covariance in the given mode."""
    for mode, null in enumerate(_null_spaces(design, workers)):
        if null.size:
            return InfeasibleError(
                f"the noise covariance of {design.labels.modes[mode]} (mode {mode}) is singular, "
                f"because the slices {_involved(design, mode, null)} are collinear; drop one of "
                'them, or use method="lse"'
            )
    return InfeasibleError(
        f"the MLE does not exist: the noise covariance of {design.labels.modes[failed]} (mode "
        f"{failed}) is singular, because the model fits some of the data exactly. The data are "
        'noise-free, or too short for these ranks; use method="lse"'
    )
