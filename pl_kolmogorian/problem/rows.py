"""A drift that arrives as numbers. It stays in arrays, and never meets the parser's limits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .errors import ProblemError
from .polynomials import Coefficients, Polynomials
from .text.polynomial import Polynomial


class Block(NamedTuple):
    """Adds ``Σ_m weights[i, m] Π x[factors[m]]`` to ``dx_i/dt``. A factor of -1 stands for 1."""

    weights: scipy.sparse.csr_array
    factors: np.ndarray


@dataclass(frozen=True, eq=False)
class Row:
    """One variable's drift, in place of its text. The fields are those of ``Polynomials``."""

    factors: np.ndarray
    weights: np.ndarray

    @property
    def polynomial(self) -> Polynomial:
        terms = (tuple(i for i in term if i >= 0) for term in self.factors.tolist())
        return dict(zip(terms, self.weights.tolist(), strict=True))


def rows_of(blocks: Sequence[Block]) -> list[Row]:
    """The sum of ``blocks``, with like terms merged, in order of degree."""
    width = max(block.factors.shape[1] for block in blocks)
    factors = np.concatenate([_padded(block.factors, width) for block in blocks])
    # Read as unsigned, -1 sorts last.
    factors = np.sort(factors.view(np.uint64), axis=1).view(np.int64)
    keys = np.column_stack([np.count_nonzero(factors >= 0, axis=1), factors])
    distinct, places = np.unique(keys, axis=0, return_inverse=True)
    ones = np.ones(len(keys)), (np.arange(len(keys)), places.ravel())
    merge = scipy.sparse.csr_array(ones, (len(keys), len(distinct)))
    weights = scipy.sparse.hstack([block.weights for block in blocks], format="csr") @ merge
    if not np.isfinite(weights.data).all():
        raise ProblemError("drift: like terms add up to a number that is too large to hold.")
    weights.eliminate_zeros()
    weights.sort_indices()
    terms = distinct[:, 1 : 1 + distinct[weights.indices, 0].max(initial=0)]
    spans = map(slice, weights.indptr[:-1], weights.indptr[1:])
    return [Row(terms[weights.indices[span]], weights.data[span]) for span in spans]


def with_rows(typed: Coefficients, drift: Iterable[object]) -> Coefficients:
    """``typed``, with the terms of each ``Row`` in ``drift`` added."""
    rows = {i: row for i, row in enumerate(drift) if isinstance(row, Row)}
    if not rows:
        return typed
    owners = np.repeat(list(rows), [len(row.weights) for row in rows.values()])

    def joined(first: Polynomials) -> Polynomials:
        parts: list[Polynomials | Row] = [first, *rows.values()]
        width = max(part.factors.shape[1] for part in parts)
        return Polynomials(
            first.count,
            np.concatenate([first.rows, owners]),
            np.concatenate([_padded(part.factors, width) for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([first.clocks, np.zeros_like(owners)]),
        )

    ito = joined(typed.drift)
    stratonovich = joined(typed.stratonovich) if typed.gains.count else ito
    return typed._replace(drift=ito, stratonovich=stratonovich)


def _padded(factors: np.ndarray, width: int) -> np.ndarray:
    padded = np.full((len(factors), width), -1, dtype=np.int64)
    padded[:, : factors.shape[1]] = factors
    return padded
