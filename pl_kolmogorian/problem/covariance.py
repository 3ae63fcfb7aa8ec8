"""Covariances: of the noise, and of the start."""

from collections.abc import Sequence

import numpy as np

from ..errors import ProblemError
from . import checks

# What rounding may leave of a correlation's asymmetry, or of a negative eigenvalue.
_ROUNDING = 1e-10


def checked_covariance(field: str, value: object, names: Sequence[str]) -> np.ndarray:
    """From one number, one for each variable or a matrix: the diagonal, if that is all."""
    given, size = checks.finite_array(field, value), len(names)
    if given.ndim < 2:
        return checks.per_variable(field, checks.nonnegative_array(field, given), size)
    if given.shape != (size, size):
        raise ProblemError(
            f"{field} must be one number, {size} numbers or a {size} by {size} matrix. "
            f"It has shape {given.shape}."
        )
    # As correlations, so that the variables' units play no part.
    scales = np.sqrt(np.abs(np.diag(given)))
    scales = np.where(scales > 0, scales, 1e-150)
    with np.errstate(over="ignore"):
        correlations = np.clip(given / scales / scales[:, None], -1e6, 1e6)
    for i, j in np.argwhere(np.abs(correlations - correlations.T) > _ROUNDING):
        raise ProblemError(
            f"{field} must be symmetric, but it has {given[i, j]:g} for {names[i]} and "
            f"{names[j]}, and {given[j, i]:g} for {names[j]} and {names[i]}. It is a covariance: "
            "for amplitudes G, give G @ G.T."
        )
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < -_ROUNDING * size:
        shares = np.abs(vectors[:, 0])
        at_fault = ", ".join(names[i] for i in np.flatnonzero(shares > shares.max() / 4)[:6])
        raise ProblemError(
            f"{field} must be positive semidefinite, but it has the eigenvalue "
            f"{np.linalg.eigvalsh(given)[0]:.3g}: it gives a mix of {at_fault} a negative variance."
        )
    is_diagonal = np.count_nonzero(given) == np.count_nonzero(np.diag(given))
    return checks.finite_array(field, np.diag(given) if is_diagonal else (given + given.T) / 2)


def as_matrix(covariance: np.ndarray) -> np.ndarray:
    return covariance if covariance.ndim == 2 else np.diag(covariance)


def variances(covariance: np.ndarray) -> np.ndarray:
    return np.diag(covariance) if covariance.ndim == 2 else covariance


def root(covariance: np.ndarray) -> np.ndarray:
    """An ``R`` with ``R Rᵀ`` equal to the matrix, which may be singular."""
    scales = np.sqrt(np.diag(covariance))
    safe = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    # The symmetric root, which unlike the eigenvectors is the same on every machine.
    return scales[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
