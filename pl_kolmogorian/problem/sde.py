"""The quadratic equation, whose tensor is given, or is built only when it is asked for."""

import abc
import copy
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ..errors import ProblemError, TooLargeError, warn
from ..numerics import memory
from ..numerics.arrays import distinct_rows
from . import checks
from .display import Line, equation_lines, general_lines
from .equation import SDE, changed_parameters
from .polynomials import Coefficients, Polynomials
from .tabulation import ITO
from .text.time_coefficients import TimeCoefficients
from .text.variables import NumberedVariables, Variables

#: A tensor of about this many entries is built, and made into gates, in seconds.
FEW_ENTRIES = 2**18
#: Up to this size, an array with a number for each variable costs nothing.
FEW_VARIABLES = 2**20


class Entries(NamedTuple):
    """A sparse tensor from a model, whose indices are known to be in range. Repeats add up."""

    indices: np.ndarray
    values: np.ndarray


class QuadraticSDE(SDE):
    """A stochastic differential equation with damping, a quadratic drift and one noise rate.

    It is given by arrays, where an ``SDE`` is given by text:

        dX_i = (-λ_i X_i + Σ c_ijk X_j X_k + Σ b_ij X_j + F_i) dt + √q dW_i.

    Without ``c``, ``b`` and ``F``, the variables settle to the steady Gaussian, which has mean 0
    and the variances ``q / 2λ_i``. The rest of the drift, ``f``, is called divergence-free if it
    leaves that Gaussian unchanged, which means that ``Σ λ_i x_i f_i = 0`` and ``Σ ∂f_i/∂x_i = 0``.
    For such a drift the truncation error has a proven bound and the circuits are cheapest. Any
    other drift can be solved too.

    A ``Problem`` with this equation starts with the steady variances, unless you give
    ``initial_variance``.

    Args:
        coefficients: the tensor ``c``, as an ``(N, N, N)`` array, or as ``{(i, j, k): c}`` together
            with ``size``. Indices start at 0. The tensor is made symmetric in ``j`` and ``k``,
            which does not change the drift.
        damping: the rates ``λ_i``, as one number or as one for each variable. The default is 1. A
            rate may be 0, but not negative.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.
        size: the number of variables ``N``. It is needed only if ``coefficients`` is a dict.
        linear: the matrix ``b``, as an ``(N, N)`` array or as ``{(i, j): b}``. It acts in addition
            to the damping, and is divergence-free when ``λ_i b_ij = -λ_j b_ji``.
        forcing: the constant force ``F``, as ``N`` numbers or as ``{index: value}``.
        names: the names of the variables, for use in text. By default they are ``x0, x1, ...``.

    Raises:
        ProblemError: a shape or an index does not fit the size, or a number is not finite.

    Example:
        This is the drift ``(y z, x z, -2 x y)``, evaluated at ``(1, 2, 3)`` without its damping.

        >>> import pl_kolmogorian as plk
        >>> sde = plk.QuadraticSDE({(0, 1, 2): 1, (1, 0, 2): 1, (2, 0, 1): -2}, size=3)
        >>> sde.drift([1.0, 2.0, 3.0])
        array([ 6.,  3., -4.])

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, sections "Main results" and
        "Divergence-free condition".
    """

    _calculus, time_coefficients, has_papers_defaults = ITO, TimeCoefficients(), True

    def __init__(
        self,
        coefficients: object,
        damping: ArrayLike | None = None,
        noise: float = 1.0,
        *,
        size: int | None = None,
        linear: object = None,
        forcing: ArrayLike | Mapping[int, float] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._size, indices, values = _entries("coefficients", coefficients, size, axes=3)
        rates = checks.nonnegative_array("damping", 1.0 if damping is None else damping)
        self._damping = checks.per_variable("damping", rates, self._size)
        self._noise = checks.nonnegative("noise", noise)
        self._names = () if names is None else _checked_names(names, self._size)
        _, places, numbers = _entries(
            "linear", {} if linear is None else linear, self._size, axes=2
        )
        self._linear = scipy.sparse.coo_array((numbers, places.T), (self._size,) * 2)
        self._linear.sum_duplicates()
        self._linear.eliminate_zeros()
        self._linear.data.setflags(write=False)
        self._forcing = checks.vector("forcing", {} if forcing is None else forcing, self._size)
        self._indices, self._values = _symmetrised(indices, values)
        if damping is None and (own := self._linear.row == self._linear.col).any():
            name, rate = self.names[self._linear.row[own][0]], self._linear.data[own][0]
            warn(
                f"linear has a diagonal, and the default damping of 1 comes on top of it: {name} "
                f"has the rate {rate - 1:g}, not {rate:g}. Give damping=0 if linear is the whole "
                "linear drift, or damping=1 to keep both.",
                UserWarning,
            )

    @property
    def parameters(self) -> Mapping[str, float]:
        """An empty mapping, because an equation that is given by arrays has no named parameters."""
        return {}

    @property
    def damping(self) -> np.ndarray:
        """The damping rates ``λ_i``, as an array of shape ``(N,)``."""
        return self._damping

    @property
    def rates(self) -> Any:
        """:meta private: ``damping``, or what stands in for it at any size."""
        return self._damping

    @property
    def noise(self) -> float:
        """The noise rate ``q``, which is the same for every variable."""
        return self._noise

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in order."""
        return self._names or tuple(f"x{i}" for i in range(self.size))

    @property
    def indices(self) -> np.ndarray:
        """The ``(i, j, k)`` of each nonzero entry of the symmetric ``c``, as sorted rows."""
        return self._indices

    @property
    def values(self) -> np.ndarray:
        """The entry ``c_ijk`` for each row of ``indices``."""
        return self._values

    @property
    def linear(self) -> scipy.sparse.coo_array:
        """The matrix ``b`` of the linear drift, as a sparse array of shape ``(N, N)``."""
        return self._linear

    @property
    def forcing(self) -> np.ndarray:
        """The constant force ``F``, as an array of shape ``(N,)``."""
        return self._forcing

    @property
    def forces(self) -> Mapping[int, float]:
        """:meta private: ``F`` where it is not 0. A model knows a few such modes at any size."""
        return {i: float(self.forcing[i]) for i in np.flatnonzero(self.forcing).tolist()}

    @cached_property
    def strength(self) -> float:
        """The drift strength ``J``, the largest 2-norm of a slice of ``c`` with one index fixed."""
        slices = (np.bincount(self.indices[:, axis], self.values**2, 1) for axis in (0, 1))
        return float(np.sqrt(max(squares.max() for squares in slices)))

    @cached_property
    def channels(self) -> int:
        """The number of channels ``s``, the most variables that one product ``x_j x_k`` drives."""
        return int(np.bincount(distinct_rows(self.indices[:, 1:])[1]).max(initial=0))

    def drift(self, x: ArrayLike, time: float = 0.0) -> np.ndarray:
        """Evaluate the drift without its damping, ``Σ c_ijk x_j x_k + Σ b_ij x_j + F_i``.

        This differs from ``SDE.drift``, which evaluates all that was typed.

        Args:
            x: one state or many, of shape ``(..., N)``.
            time: has no effect, because this drift does not depend on the time.

        Returns:
            An array of the same shape as ``x``.
        """
        x = self._states(x)
        first, second, matrix = self._by_pair
        columns = x.reshape(-1, self.size).T
        total = matrix @ (columns[first] * columns[second])
        if self.linear.nnz:
            total += self.linear.tocsr() @ columns
        return total.T.reshape(x.shape) + self.forcing

    @cached_property
    def _by_pair(self) -> tuple[np.ndarray, np.ndarray, scipy.sparse.csr_array]:
        """The distinct products ``x_j x_k``, and the matrix from them to the drift."""
        pairs, column = distinct_rows(np.sort(self.indices[:, 1:]))
        entries = (self.values, (self.indices[:, 0], column))
        return pairs[:, 0], pairs[:, 1], scipy.sparse.csr_array(entries, (self.size, len(pairs)))

    def polynomials(self, damped: bool = True, forced: bool = True) -> Polynomials:
        """:meta private: The drift, with or without its damping and its forcing."""
        _, j, k = self.indices.T
        # The tensor is symmetric, so half of it does.
        tensors = [(self.indices[j <= k], (self.values * (1 + (j < k)))[j <= k])]
        tensors.append((np.column_stack(self.linear.coords), self.linear.data))
        if damped:
            damps = np.flatnonzero(self.damping)
            tensors.append((np.column_stack([damps, damps]), -self.damping[damps]))
        if forced:
            tensors.append((np.argwhere(self.forcing), self.forcing[self.forcing != 0]))
        return Polynomials.from_tensors(self.size, *tensors)

    @property
    def coefficients(self) -> Coefficients:
        """:meta private:"""
        drift, every = self.polynomials(), np.arange(self.size)
        noise, none = np.full(self.size, self.noise), np.empty((0, 2), np.int64)
        covariance = Polynomials.from_tensors(self.size, (every[:, None], noise))
        diagonal = np.column_stack([every, every])
        return Coefficients(
            drift,
            drift,
            noise,
            Polynomials.of([]),
            none,
            covariance,
            diagonal,
            self.time_coefficients,
        )

    @property
    def variables(self) -> Variables:
        """:meta private:"""
        if not self.is_large:
            return Variables(self.names, numbered=True)
        if self.size > sys.maxsize:
            raise ProblemError(
                "size must be below 2**63 for the variables to have names. Build a larger "
                "problem in Python, with Monomial and indices."
            )
        return NumberedVariables(self.size)

    @property
    def content(self) -> list[object]:
        """:meta private:"""
        linear = (*self.linear.coords, self.linear.data)
        return [self.indices, self.values, self.damping, self.noise, linear, self.forcing]

    @property
    def default_variance(self) -> np.ndarray:
        """:meta private:"""
        return self.noise / (2 * self.damping)

    def require_default_variance(self) -> None:
        """:meta private:"""
        if not self.rates.min():
            raise ProblemError(
                "initial_variance is needed where a damping rate is 0, since its default is "
                "the steady variance q / 2λ. Give a number, or 0 for an exact start."
            )

    def replace(
        self, *, parameters: Mapping[str, object] | None = None, noise: object = None
    ) -> "QuadraticSDE":
        """Return the same equation with another noise rate.

        Args:
            parameters: must be empty or None, because this equation has no named parameters.
            noise: the new noise rate ``q``. None keeps the present one.
        """
        changed_parameters({}, parameters)
        return self if noise is None else self.changed(checks.nonnegative("noise", noise))

    def changed(
        self,
        noise: float,
        damping: np.ndarray | None = None,
        drift: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> "QuadraticSDE":
        """:meta private: A plain equation like this. ``drift`` is ``(indices, values)``."""
        damping = self.damping if damping is None else damping
        entries = Entries(*(drift or (self.indices, self.values)))
        rest = {"linear": self.linear, "forcing": self.forcing, "names": self._names or None}
        return QuadraticSDE(entries, damping, noise, size=self.size, **rest)

    def _lines(self) -> list[Line]:
        if self.is_large:
            return general_lines(repr(self))
        return equation_lines(self.names, self.polynomials(), np.full(self.size, self.noise), {})

    def __repr__(self) -> str:
        low, high = self.rates.min(), self.rates.max()
        rates = f"{low:g}" if low == high else f"{low:g}..{high:g}"
        nonzeros = "" if self.is_large else f"nonzeros={len(self.values)}, "
        return (
            f"{type(self).__name__}(size={self.size}, {nonzeros}damping={rates}, "
            f"noise={self.noise:g})"
        )


def _symmetrised(indices: np.ndarray, values: np.ndarray) -> Entries:
    """The nonzeros of the tensor symmetrised in ``j, k``, sorted and read-only."""
    indices, places = distinct_rows(np.concatenate([indices, indices[:, [0, 2, 1]]]))
    values = np.bincount(places, np.tile(values / 2, 2)).astype(float)
    entries = Entries(indices[values != 0], values[values != 0])
    for array in entries:
        array.setflags(write=False)
    return entries


def _entries(
    field: str, tensor: Any, size: int | None, axes: int
) -> tuple[int, np.ndarray, np.ndarray]:
    """The size, indices and values of a tensor that is given as an array or as a dict."""
    if isinstance(tensor, Entries) and size is not None:
        return size, tensor.indices.reshape(-1, axes), checks.finite_array(field, tensor.values)
    if scipy.sparse.issparse(tensor):
        tensor = dict(tensor.todok().items())
    if not isinstance(tensor, Mapping):
        dense = checks.finite_array(field, tensor)
        if dense.ndim != axes or len(set(dense.shape)) != 1 or not dense.size:
            raise ProblemError(
                f"{field} must have shape ({', '.join('N' * axes)}), not {dense.shape}."
            )
        if size is not None and size != len(dense):
            raise ProblemError(f"size is {size}, but {field} has shape {dense.shape}.")
        return len(dense), np.argwhere(dense), dense[dense != 0]
    if size is None:
        raise ProblemError(f"size is needed when {field} is a dict: pass size=N.")
    size = checks.integer("size", size, least=1)
    memory.require(64 * size, f"An equation in {memory.count(size)} variables", "Lower size.")
    keys, values = [], []
    for key, value in tensor.items():
        if not isinstance(key, tuple) or len(key) != axes:
            raise ProblemError(
                f"{field}: each key must be ({', '.join('ijk'[:axes])}), not {key!r}."
            )
        place = f"{field}[{key}]"
        keys.append([checks.index(place, i, size) for i in key])
        values.append(checks.finite(place, value))
    return size, np.array(keys, dtype=int).reshape(-1, axes), np.array(values, dtype=float)


def _checked_names(names: Sequence[str], size: int) -> tuple[str, ...]:
    names = tuple(names)
    if not all(isinstance(name, str) for name in names) or {len(names), len(set(names))} != {size}:
        raise ProblemError(f"names must be {size} different strings, one for each variable.")
    return names


@dataclass(frozen=True)
class EqualRates:
    """Stands in for an array of ``size`` equal rates, which could not be held."""

    rate: float
    size: int

    def min(self) -> float:
        return self.rate

    max = min

    def __getitem__(self, modes: ArrayLike) -> np.ndarray:
        return np.full(np.shape(modes), self.rate)[()]


class LazySDE(QuadraticSDE, abc.ABC):
    """An equation with no linear drift, which is made at once at any size.

    Its tensor is refused if it does not fit. So then are its arrays of length ``N``, unless they
    are short, so that a method which needs the tensor fails at its first step.

    Args:
        damping: one rate, an array of ``N``, or what stands in for one. Already checked, as is
            ``noise``.
    """

    def __init__(self, damping: Any, noise: float) -> None:
        self._given_damping, self._noise, self._names = damping, noise, ()

    @property
    @abc.abstractmethod
    def is_large(self) -> bool: ...

    @abc.abstractmethod
    def require_tensor(self) -> None:
        """Raise ``TooLargeError`` unless the tensor fits."""

    @abc.abstractmethod
    def _tensor(self) -> Entries:
        """``c``, not yet symmetrised."""

    @property
    def forces(self) -> Mapping[int, float]:
        """:meta private:"""
        return {}

    @cached_property
    def _refusal(self) -> str | None:
        # Decided once: a Problem keeps its start in a form that depends on it.
        try:
            if self.size > FEW_VARIABLES:
                self.require_tensor()
        except TooLargeError as error:
            return str(error)
        return None

    @property
    def is_listed(self) -> bool:
        return self._refusal is None

    def require_listed(self) -> None:
        if self._refusal is not None:
            raise TooLargeError(self._refusal)

    @property
    def rates(self) -> Any:
        if not isinstance(given := self._given_damping, np.ndarray | float):
            return given
        if self.is_listed or np.ndim(given):
            return np.broadcast_to(given, (self.size,))
        return EqualRates(float(given), self.size)

    @cached_property
    def _table(self) -> Entries:
        self.require_tensor()
        return _symmetrised(*self._tensor())

    @property
    def indices(self) -> np.ndarray:
        return self._table.indices

    @property
    def values(self) -> np.ndarray:
        return self._table.values

    @cached_property
    def damping(self) -> np.ndarray:
        self.require_listed()
        return self.rates

    @cached_property
    def forcing(self) -> np.ndarray:
        self.require_listed()
        force = np.zeros(self.size)
        force[list(self.forces)] = list(self.forces.values())
        force.setflags(write=False)
        return force

    @cached_property
    def linear(self) -> scipy.sparse.coo_array:
        self.require_listed()
        return scipy.sparse.coo_array((self.size, self.size))

    @property
    def names(self) -> tuple[str, ...]:
        self.require_listed()
        return super().names

    def changed(
        self,
        noise: float,
        damping: np.ndarray | None = None,
        drift: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> QuadraticSDE:
        if drift is not None or damping is not None:
            return super().changed(noise, damping, drift)
        # With only another noise it is still this model, and keeps its arithmetic oracles.
        other = copy.copy(self)
        other._noise = checks.positive("noise", noise)  # noqa: SLF001
        return other


def checked_rates(damping: object, size: int) -> np.ndarray:
    """One rate, or one for each variable, as it was given."""
    rates = checks.nonnegative_array("damping", damping)
    return checks.per_variable("damping", rates, size) if rates.ndim else rates


def way_out(setting: str) -> str:
    """What to do about a model whose tensor does not fit."""
    return (
        f"Lower {setting}, or count the quantum circuit with resources(), whose arithmetic "
        "oracles need no tensor."
    )
