"""A drift from a fitted model: PySINDy's, or an operator-inference model of ``opinf``.

A PySINDy library's names for its terms are free text, and may be wrong. So each term is recognised
by its values, and a name counts only where the values bear it out.
"""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse

from ...errors import ProblemError
from ..checks import shown
from ..polynomials import DriftBlock, DriftRow, Polynomials
from ..text.expression import Reader
from ..text.functions import Functions
from ..text.polynomial import MAX_DEGREE, Algebra, Polynomial
from ..text.variables import Variables
from .arrays import checked_names, kinds, named_drift, real_array

# Of both signs and many sizes, so that neither abs(x) nor a clipped x passes for x.
_SCALES = np.repeat(10.0 ** np.arange(-4, 7), 4)
_DEGREES = {
    f"{name}Operator": degree
    for degree, name in enumerate(("Constant", "Linear", "Quadratic", "Cubic", "Quartic"))
}
_REFUSED = {
    "DiscreteModel": "it is a discrete-time model. Fit a ContinuousModel",
    "SteadyModel": "it is a steady model, with no time in it. Fit a ContinuousModel",
    "ParametricDiscreteModel": "it is a discrete-time model. Fit a continuous one",
    "InterpDiscreteModel": "it is a discrete-time model. Fit a continuous one",
    "_ParametricModel": "it is parametric. Pass model.evaluate(parameter)",
    "_BaseROM": "it is a whole ROM. Pass rom.model, whose variables are those of rom.encode(state)",
}


class _Library(Protocol):
    def transform(self, x: np.ndarray, /) -> np.ndarray: ...

    def get_feature_names(self, input_features: list[str], /) -> list[str]: ...


class SindyModel(Protocol):
    """What is read of a ``pysindy.SINDy``."""

    feature_library: _Library
    feature_names: Sequence[str]
    n_features_in_: int
    n_control_features_: int
    optimizer: object

    def coefficients(self) -> np.ndarray: ...


def sindy_drift(model: SindyModel, names: Iterable[str] | None) -> Mapping[str, object]:
    _require_explicit(model)
    size, library = model.n_features_in_, model.feature_library
    names = _own_names(model) if names is None else checked_names(names, size)
    weights = real_array("model: its coefficients", model.coefficients())
    # Terms that the fit thresholded to 0 may be anything.
    used = np.flatnonzero(weights.any(axis=0))
    found = _recognised(library, used, names, weights.shape[1])
    terms = Polynomials.of([{} if isinstance(each, str) else each for each in found])
    scaled = weights[:, used[terms.rows]] * terms.weights
    intercept = real_array("model: its intercept", getattr(model.optimizer, "intercept_", 0.0))
    constant = np.broadcast_to(intercept.reshape(-1, 1), (size, 1))
    blocks = [
        DriftBlock(scipy.sparse.csr_array(scaled), terms.factors),
        DriftBlock(scipy.sparse.csr_array(constant), np.empty((1, 0), np.int64)),
    ]
    texts = {term: each for term, each in zip(used, found, strict=True) if isinstance(each, str)}
    drift: dict[str, object] = {}
    for (name, row), own in zip(named_drift(blocks, names).items(), weights, strict=True):
        added = [f"{float(own[term])!r}*({text})" for term, text in texts.items() if own[term]]
        drift[name] = _as_text(row, added, names) if added else row
    return drift


def _as_text(row: DriftRow, added: list[str], names: list[str]) -> str:
    pairs = row.polynomial.items()
    terms = ["*".join([repr(weight), *(names[i] for i in term)]) for term, weight in pairs]
    return " + ".join(terms + added).replace("+ -", "- ")


def _require_explicit(model: SindyModel) -> None:
    """Raise unless ``model`` is a fitted ``dx/dt = f(x)``."""
    if "DiscreteSINDy" in kinds(model) or getattr(model, "discrete_time", False):
        raise ProblemError(
            "model is a discrete-time model: it gives the next state, not dx/dt. Fit a "
            "pysindy.SINDy in continuous time."
        )
    if "SINDy" not in kinds(model):
        raise ProblemError(f"model must be a fitted pysindy.SINDy, not a {type(model).__name__}.")
    if not hasattr(model, "n_features_in_"):
        raise ProblemError("model is not fitted. Call model.fit first.")
    if count := model.n_control_features_:
        inputs = list(model.feature_names)[model.n_features_in_ - count :]
        raise ProblemError(
            f"model has control inputs ({', '.join(inputs) or count}), and an SDE has none. Fit it "
            "without u, or type the equation with each input as a function of t."
        )
    rows = len(model.coefficients())
    if "SINDyPI" in kinds(model.optimizer) or rows != model.n_features_in_:
        raise ProblemError(
            f"model must give dx/dt for each of its {model.n_features_in_} variables, but it is "
            f"implicit or partial, with {rows} equations."
        )


def _own_names(model: SindyModel) -> list[str]:
    try:
        return checked_names(model.feature_names, model.n_features_in_)
    except ProblemError as error:
        raise ProblemError(
            f"model.feature_{error} Pass names=[...] to call the variables something else."
        ) from None


def _recognised(
    library: _Library, used: np.ndarray, names: list[str], count: int
) -> list[Polynomial | str]:
    """The polynomial or else the text of each ``used`` term, of the library's ``count``."""
    size = len(names)
    points = np.random.default_rng(0).normal(size=(len(_SCALES), size)) * _SCALES[:, None]
    probes = np.vstack([np.ones(size), 1 + np.eye(size), points])
    found: list[Polynomial | str] = []
    with np.errstate(all="ignore"):
        for term, values in zip(used, _values(library, probes, count).T[used], strict=True):
            polynomial = _monomial(values[0], values[1 : size + 1])
            if _fits(polynomial, probes, values):
                found.append(polynomial)
            elif named := _by_name(library, term, probes, values):
                is_text = isinstance(named, str)
                found.append(_renamed(str(named), names) if is_text else named)
            else:
                raise ProblemError(
                    f"model: the term {shown(str(library.get_feature_names(names)[term]))} is not "
                    "a polynomial in the variables, or the formula that its name says. Give it "
                    "its formula as its name."
                )
    return found


def _renamed(text: str, names: list[str]) -> str:
    return re.sub(r"\(x([0-9]+)\)", lambda match: f"({names[int(match[1])]})", text)


def _values(library: _Library, points: np.ndarray, count: int) -> np.ndarray:
    """Each term at each point, and NaN for a derivative."""
    # A weak or PDE library lists 1, then the terms of an inner library, then derivatives.
    inner = getattr(library, "function_library", library)
    first = int(inner is not library and getattr(library, "include_bias", False))
    table = np.full((len(points), count), np.nan)
    try:
        values = np.asarray(inner.transform(points))
        table[:, :first], table[:, first : first + values.shape[1]] = 1.0, values
    except (ValueError, IndexError, TypeError) as error:
        raise ProblemError(
            f"model: its {type(library).__name__} cannot be evaluated at single states ({error}). "
            "Fit with a PolynomialLibrary."
        ) from None
    return table


def _monomial(weight: float, doubled: np.ndarray) -> Polynomial:
    """The monomial that is ``weight`` where all is 1, and ``doubled`` where one variable is 2."""
    powers = np.rint(np.log2(doubled / weight))
    if not (np.all(powers >= 0) and powers.sum() <= MAX_DEGREE):
        return {}
    return {tuple(np.repeat(np.arange(len(powers)), powers.astype(int)).tolist()): float(weight)}


def _by_name(
    library: _Library, term: int, points: np.ndarray, values: np.ndarray
) -> Polynomial | str:
    """What its name says, in ``(x0), (x1), ...``, if that has these ``values``. Else nothing."""
    names = [f"x{i}" for i in range(points.shape[1])]
    text = library.get_feature_names([f"({name})" for name in names])[term]
    # PySINDy writes a product with no sign.
    text = re.sub(r"(?<=[0-9)])\s*(?=\()|(?<=[0-9)])\s+(?=[0-9a-z])", "*", text)
    algebra = Algebra(size=len(names))
    try:
        polynomial = Reader(Variables(names), {}, algebra=algebra).polynomial("model", text)
    except ProblemError:
        return {}
    if not algebra.calls:
        return polynomial if _fits(polynomial, points, values) else {}
    functions = Functions.of(algebra, [polynomial])
    own = functions.total(polynomial.items(), functions.extend(points.T))
    agrees = np.allclose(own, values, rtol=1e-8, atol=0, equal_nan=True)
    return text if agrees and np.isfinite(values).any() else {}


def _fits(polynomial: Polynomial, points: np.ndarray, values: np.ndarray) -> bool:
    terms = [weight * points[:, list(term)].prod(axis=1) for term, weight in polynomial.items()]
    gap = np.abs(np.sum(terms, axis=0) - values)
    return bool(terms) and bool(np.all(gap <= 1e-12 * np.abs(terms).sum(axis=0)))


class _Operator(Protocol):
    entries: np.ndarray | None

    def apply(self, state: np.ndarray, input_: None, /) -> np.ndarray: ...


class OpinfModel(Protocol):
    """What is read of an ``opinf.models.ContinuousModel``."""

    @property
    def operators(self) -> Sequence[_Operator]: ...


def opinf_drift(model: OpinfModel, names: Iterable[str] | None) -> dict[str, DriftRow]:
    name = type(model).__name__
    for kind, cause in _REFUSED.items():
        if kind in kinds(model):
            raise ProblemError(f"model: this {name} cannot be imported: {cause}.")
    if "ContinuousModel" not in kinds(model):
        raise ProblemError(f"model must be an opinf.models.ContinuousModel, not a {name}.")
    return named_drift([_block(operator) for operator in model.operators], names)


def _block(operator: _Operator) -> DriftBlock:
    name = type(operator).__name__
    if "InputMixin" in kinds(operator):
        raise ProblemError(
            f"model has control inputs, in its {name}, and an SDE has none. Fit it without them."
        )
    known = (degree for kind, degree in _DEGREES.items() if kind in kinds(operator))
    degree = next(known, getattr(operator, "polynomial_order", None))
    if degree is None:
        raise ProblemError(f"model: its {name} is not one of opinf's polynomial operators.")
    if (entries := operator.entries) is None:
        raise ProblemError(f"model is not fitted: its {name} has no entries. Call model.fit first.")
    size = entries.shape[0]
    weights = scipy.sparse.csr_array(entries.reshape(size, -1))
    weights.data = real_array(f"model: its {name}", weights.data).copy()
    # A compressed operator has a column for each i ≥ j ≥ ..., in dictionary order.
    falling = list(itertools.combinations_with_replacement(range(size)[::-1], degree))
    block = DriftBlock(weights, np.array(falling[::-1], dtype=np.int64))
    if weights.shape[1] != len(falling) or not _agrees(block, operator):
        raise ProblemError(
            f"model: its {name} does not act as the polynomial of degree {degree} in its entries."
        )
    return block


def _agrees(block: DriftBlock, operator: _Operator) -> bool:
    """A subclass, or another release, could read the same entries in another way."""
    x = np.random.default_rng(0).normal(size=block.weights.shape[0])
    products = x[block.factors].prod(axis=1)
    gap = np.abs(block.weights @ products - operator.apply(x, None))
    return bool(np.all(gap <= 1e-9 * (abs(block.weights) @ np.abs(products))))
