"""Any stochastic differential equation that is typed, or comes from another tool."""

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..numerics.arrays import is_traced, plain, require_constant
from . import checks
from .checks import checked_covariance, shown, suggestion
from .display import Line, equation_lines, latex_of, parameter_lines
from .importers.arrays import array_drift, array_noise, mat_equation
from .importers.fitted import OpinfModel, SindyModel, opinf_drift, sindy_drift
from .importers.symbolic import sympy_drift, without_sympy
from .polynomials import Coefficients, DriftRow, Polynomials, carefully, with_rows
from .tabulation import ITO, STRATONOVICH, gains_of, tabulated
from .text.expression import Reader, require_free
from .text.functions import Functions
from .text.noise import varying_noise
from .text.polynomial import Algebra, Polynomial, constant
from .text.time_coefficients import TIME, TimeCoefficients
from .text.variables import Variables, canonical, declared

if TYPE_CHECKING:
    from .importers.modules import ModuleWeights


class Inputs(NamedTuple):
    """The arguments of ``SDE``."""

    drift: Mapping[str, object]
    parameters: Mapping[str, object]
    noise: object
    diffusion: object
    calculus: str


class Options(TypedDict, total=False):
    """The arguments of ``SDE`` that every importer hands on, beside the noise."""

    parameters: Mapping[str, object] | None
    diffusion: object
    calculus: str


def changed_parameters(
    given: Mapping[str, object], changes: Mapping[str, object] | None
) -> dict[str, object]:
    """``given``, in its order, with ``changes`` to some of them."""
    changes = {} if changes is None else changes
    checks.instance("parameters", changes, Mapping, 'a dict such as {"a": 0.3}')
    merged = {canonical(name): value for name, value in given.items()}
    for name, value in changes.items():
        if not isinstance(name, str) or canonical(name) not in merged:
            advice = suggestion(str(name), merged) if merged else "This equation has none."
            raise ProblemError(f"parameters: {shown(name)} is not a parameter. {advice}")
        merged[canonical(name)] = value
    return merged


def _copied(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [_copied(item) for item in value]
    require_constant("A number in an equation", value)
    return np.array(plain(value)) if is_traced(value) or hasattr(value, "__array__") else value


class _DelayedAlgebra(Algebra):
    """It reads ``t`` as ``t + delay``."""

    def __init__(self, is_exact: bool, size: int, delay: float) -> None:
        super().__init__(is_exact, size)
        self._delay = delay

    def signal(self, operation: str, *arguments: Polynomial) -> Polynomial:
        found = super().signal(operation, *arguments)
        return found | constant(self._delay) if operation == TIME else found


class SDE:
    """A stochastic differential equation, written as text.

    The equation has a drift ``f``, additive noise with covariance ``Q``, and noise whose size ``G``
    may depend on the state:

        dX = f(X, t) dt + Q^½ dW + G(X, t) dW'.

    ``W`` and ``W'`` are independent Wiener processes, or Brownian motions. Over a short time
    ``dt``, ``X`` thus moves by ``f dt`` and by a Gaussian step of covariance ``(Q + G Gᵀ) dt``.

    The text may use the variables, the parameters, ``t`` and ``pi``. It may hold ``+ - * / ^``, the
    functions ``sqrt``, ``exp``, ``log``, ``sin``, ``cos``, ``tan``, ``sinh``, ``cosh`` and
    ``tanh``, their inverses from ``asin`` to ``atanh``, ``abs``, ``sign``, ``min`` and ``max``, and
    comparisons, whose value is 0 or 1. It is parsed, and never run as Python. SymPy expressions and
    symbols may stand in for text.

    Args:
        drift: the whole drift ``f``, with any damping, as ``{variable: text}``. The keys name the
            variables and set their order.
        parameters: numbers that the text refers to, as ``{name: value}``. They can later be
            replaced, fitted or trained by name.
        noise: the covariance ``Q`` per unit time, so a variance and not a standard deviation. It is
            one number for all variables, one for each variable as a list or by name, or a matrix.
            An entry may be text, and may depend on the variables and on ``t``.
        diffusion: the matrix ``G``. As a dict, ``{"v": "0.1*x"}`` adds ``0.1 x dW'_v`` to ``dv``,
            and each entry has a Wiener process of its own. Variables that share noise are written
            as ``N`` rows, with a column for each Wiener process.
        calculus: how the term with ``G`` is read, ``"ito"`` or ``"stratonovich"``.

    Raises:
        ProblemError: some text cannot be parsed or uses an unknown name, or ``noise`` is not a
            covariance.

    Example:
        This is a driven Duffing oscillator with noise on its velocity.

        >>> import pl_kolmogorian as plk
        >>> duffing = plk.SDE(
        ...     {"x": "v", "v": "a*cos(t) - v + x - x^3"}, parameters={"a": 3}, noise={"v": 0.5}
        ... )
        >>> print(duffing)
        dx = v dt
        dv = (a*cos(t) - v + x - x^3) dt + sqrt(0.5) dW_v
        a = 3
        >>> duffing.drift([2.0, 1.0], time=0)  # 3 - 1 + 2 - 8 = -4
        array([ 1., -4.])
    """

    #: What the variables are measured from, if this equation was made by ``about``.
    _origin: Mapping[int, float] = {}
    #: What the time is measured from, if it was made by ``since``.
    _delay = 0.0
    _centres: Mapping[int, list[float]] | None = None
    #: :meta private: Whether a problem takes the paper's choices where it makes none: the steady
    #: variance at the start and, wherever its conditions hold, the steady frame and the slots.
    has_papers_defaults = False
    #: :meta private: When a model is divergence-free, as a sentence.
    conditions = ""
    #: :meta private: Its functions of the variables; None if it is a polynomial in them.
    functions: Functions | None = None
    #: :meta private: Whether ``noise`` was given in the variables or ``t``, and so is among ``G``.
    has_varying_noise = False
    #: :meta private: Where its parameters lie in a torch module, if it was read from one.
    weights: "ModuleWeights | None" = None

    def __init__(
        self,
        drift: Mapping[str, object],
        *,
        parameters: Mapping[str, object] | None = None,
        noise: object = 0.0,
        diffusion: object = None,
        calculus: str = ITO,
    ) -> None:
        drift, parameters = without_sympy("drift", drift), without_sympy("parameters", parameters)
        noise, diffusion = without_sympy("noise", noise), without_sympy("diffusion", diffusion)
        checks.instance("drift", drift or None, Mapping, 'a dict such as {"x": "x - x^3"}')
        parameters = {} if parameters is None else parameters
        checks.instance("parameters", parameters, Mapping, 'a dict such as {"a": 0.3}')
        if isinstance(calculus, str):
            calculus = calculus.lower().replace("ô", "o").replace("ō", "o")
        self._calculus = checks.choice("calculus", calculus, (ITO, STRATONOVICH))
        require_free("drift", variables := declared("drift", drift))
        self._size, self._names = len(drift), tuple(drift)
        inputs = Inputs(drift, parameters, noise, diffusion, self._calculus)
        self._read(inputs, variables, {})
        # No later change to the caller's lists, dicts and arrays may reach this copy.
        self._inputs = Inputs._make(map(_copied, inputs))

    def _read(self, given: Inputs, variables: Variables, origin: Mapping[int, float]) -> None:
        algebra = _DelayedAlgebra(bool(origin), self.size, self._delay)
        reader = Reader(variables, given.parameters, origin, algebra)
        self._parameters, self._origin = reader.parameters, origin

        def row(name: str, text: object) -> Polynomial:
            if isinstance(text, DriftRow):
                return reader.placed(text.polynomial) if self._origin else {}
            return reader.polynomial(f"drift.{name}", text, True)

        rows = [row(*each) for each in given.drift.items()]
        self._centres = None if origin else copy.deepcopy(reader.algebra.centres)
        roots = varying_noise(given.noise, reader, self._calculus == STRATONOVICH)
        noise = 0.0 if roots else reader.numbers("noise", given.noise)
        covariance = checked_covariance("noise", noise, self._names)
        gains, self._given_gains = gains_of(given.diffusion, roots, reader)
        if roots:
            self.has_varying_noise = True
        typed = tabulated(rows, covariance, gains, self._calculus, reader)
        self._typed = typed if self._origin else with_rows(typed, given.drift.values())
        if typed.functions:
            self.functions = typed.functions

    @property
    def is_movable(self) -> bool:
        """:meta private: Whether ``about`` takes it: a typed polynomial, not yet moved."""
        return hasattr(self, "_inputs") and not self._origin and not self.functions

    @property
    def inputs(self) -> Inputs:
        """:meta private: All of it that can name a parameter, as it was typed."""
        return self._inputs if hasattr(self, "_inputs") else Inputs({}, {}, None, None, ITO)

    def centres(self) -> Mapping[int, list[float]]:
        """:meta private: By variable, the ``c`` of each ``x - c`` in the drift's text."""
        if self._centres is not None:
            return self._centres
        reader = Reader(self.variables, self.parameters)
        for text in self._inputs.drift.values():
            if isinstance(text, str):
                reader.polynomial("drift", text, True)
        return reader.algebra.centres

    def about(self, origin: Mapping[int, float]) -> Self:
        """:meta private: The equation of ``X - origin``, multiplied out with no rounding."""
        if not origin:
            return self
        moved = copy.copy(self)
        moved._read(self._inputs, self.variables, dict(origin))  # noqa: SLF001
        if moved.time_coefficients.content == (own := self.time_coefficients).content:
            # So that they are sampled for their pace only once.
            moved._typed = moved.coefficients._replace(time_coefficients=own)  # noqa: SLF001
        return moved

    def since(self, time: float) -> Self:
        """:meta private: The same equation, with ``t`` counted from ``time``."""
        if not time or not hasattr(self, "_inputs"):
            return self
        later = copy.copy(self)
        later._delay += time  # noqa: SLF001
        later._read(self._inputs, self.variables, self._origin)  # noqa: SLF001
        return later

    @classmethod
    def from_arrays(
        cls,
        *,
        constant: object = None,
        linear: object = None,
        quadratic: object = None,
        cubic: object = None,
        noise: object = 0.0,
        names: Iterable[str] | None = None,
        **options: Unpack[Options],
    ) -> "SDE":
        """Make an equation from the arrays of a polynomial drift of degree up to 3.

        Give any of the four arrays, each dense or SciPy sparse. The drift is

            f_i = c_i + Σ L_ij x_j + Σ H_ijk x_j x_k + Σ K_ijkl x_j x_k x_l.

        Args:
            constant: the vector ``c``, of shape ``(N,)``.
            linear: the matrix ``L``, of shape ``(N, N)``.
            quadratic: the tensor ``H``, of shape ``(N, N, N)`` or the Kronecker shape ``(N, N²)``.
            cubic: the tensor ``K``, of shape ``(N, N, N, N)`` or the Kronecker shape ``(N, N³)``.
            noise: the covariance of the additive noise per unit time, as for ``SDE``.
            names: the names of the variables. By default they are ``x0, x1, ...``.
            **options: ``parameters``, ``diffusion`` and ``calculus``, as for ``SDE``.

        Example:
            >>> import pl_kolmogorian as plk
            >>> print(plk.SDE.from_arrays(linear=[[1]], cubic=[[-1]], noise=0.5, names=["x"]))
            dx = (x - x^3) dt + sqrt(0.5) dW_x
        """
        drift = array_drift((constant, linear, quadratic, cubic), names)
        return SDE(drift, noise=array_noise(noise), **options)

    @classmethod
    def from_sympy(
        cls,
        drift: object,
        variables: Iterable[object] | None = None,
        *,
        noise: object = 0.0,
        **options: Unpack[Options],
    ) -> "SDE":
        """Make an equation from SymPy expressions.

        The symbol ``t`` is the time. Any other symbol that is not a variable is a parameter, and
        needs a value in ``parameters``.

        Args:
            drift: a dict from each variable to its expression, or a list or a column matrix of
                expressions.
            variables: the variables in order, if ``drift`` is a list or a column.
            noise: the covariance of the additive noise per unit time, as for ``SDE``.
            **options: ``parameters``, ``diffusion`` and ``calculus``, as for ``SDE``.
        """
        return SDE(sympy_drift(drift, variables), noise=noise, **options)

    @classmethod
    def from_pysindy(
        cls,
        model: SindyModel,
        *,
        noise: object = 0.0,
        names: Iterable[str] | None = None,
        **options: Unpack[Options],
    ) -> "SDE":
        """Make an equation whose drift is a model that PySINDy has fitted.

        Args:
            model: a fitted ``pysindy.SINDy``.
            noise: the covariance of the additive noise per unit time, as for ``SDE``.
            names: the names of the variables. By default they are the model's ``feature_names``.
            **options: ``parameters``, ``diffusion`` and ``calculus``, as for ``SDE``.
        """
        return SDE(sindy_drift(model, names), noise=noise, **options)

    @classmethod
    def from_opinf(
        cls,
        model: OpinfModel,
        *,
        noise: object = 0.0,
        names: Iterable[str] | None = None,
        **options: Unpack[Options],
    ) -> "SDE":
        """Make an equation whose drift is a reduced model from Operator Inference.

        Args:
            model: a fitted ``opinf.models.ContinuousModel``. The variables are its reduced
                coordinates.
            noise: the covariance of the additive noise per unit time, as for ``SDE``.
            names: the names of the variables. By default they are ``x0, x1, ...``.
            **options: ``parameters``, ``diffusion`` and ``calculus``, as for ``SDE``.
        """
        return SDE(opinf_drift(model, names), noise=noise, **options)

    @classmethod
    def from_mat(
        cls,
        path: str | os.PathLike[str],
        *,
        constant: str | None = None,
        linear: str | None = None,
        quadratic: str | None = None,
        cubic: str | None = None,
        noise: object = 0.0,
        names: Iterable[str] | None = None,
        **options: Unpack[Options],
    ) -> "SDE":
        """Make an equation from arrays in a MATLAB file, as ``from_arrays`` does.

        Each array is given by its name in the file, as in ``linear="A"``. A field of a struct is
        written ``"rom.A"``. A warning lists any arrays that were left unread and could be part of
        the equation.

        Args:
            path: the ``.mat`` file.
            constant: the name of the constant term.
            linear: the name of the matrix of the linear term.
            quadratic: the name of the tensor of the quadratic term.
            cubic: the name of the tensor of the cubic term.
            noise: the covariance of the noise as for ``SDE``, or the name of an array that holds
                it.
            names: the names of the variables, or the name of an array that holds them.
            **options: ``parameters``, ``diffusion`` and ``calculus``, as for ``SDE``.
        """
        drift, noise = mat_equation(path, (constant, linear, quadratic, cubic), noise, names)
        return SDE(drift, noise=noise, **options)

    @classmethod
    def from_torch(cls, module: object, size: int) -> "SDE":
        """Make an equation from a torch module that has the interface of torchsde.

        The module is run once, and its operations are written out as formulas in the variables
        ``x0, x1, ...``. Each weight becomes a parameter with its present value. A
        ``KolmogorianLayer`` with ``trainable="module"`` trains the module's own weights.

        Args:
            module: a module with the drift ``f(t, y)``, the diffusion ``g(t, y)``, and the
                attributes ``noise_type`` and ``sde_type``.
            size: the number of variables ``N``, where ``y`` has the shape ``(batch, N)``.

        Example:
            >>> import torch
            >>> import pl_kolmogorian as plk
            >>> class Phase(torch.nn.Module):
            ...     noise_type, sde_type = "diagonal", "ito"
            ...     def f(self, t, y): return 0.5 - torch.sin(y)
            ...     def g(self, t, y): return torch.full_like(y, 0.25)
            >>> print(plk.SDE.from_torch(Phase(), size=1))
            dx0 = (0.5 - sin(x0)) dt + 0.25 dW'_x0
        """
        from .importers.modules import ModuleText  # Loads torch.

        text = ModuleText(module, size)
        sde = SDE(
            text.drift, parameters=text.parameters, diffusion=text.diffusion, calculus=text.calculus
        )
        text.require_same(sde.drift, sde.extended)
        sde.weights = text.weights
        return sde

    def replace(
        self, *, parameters: Mapping[str, object] | None = None, noise: object = None
    ) -> "SDE":
        """Return the same equation with other values for its parameters or its noise.

        A noise or a parameter that was given as text is evaluated again with the new values, unless
        you replace it too.

        Args:
            parameters: new values for some of the parameters, as ``{name: value}``.
            noise: a new noise, in any form that ``SDE`` takes. None keeps the present one.

        Example:
            >>> import pl_kolmogorian as plk
            >>> sde = plk.SDE({"x": "-a*x"}, parameters={"a": 1}, noise="2*a")
            >>> sde.replace(parameters={"a": 3}).noise
            array([6.])
        """
        given = self._inputs
        changed = SDE(
            given.drift,
            parameters=changed_parameters(
                given.parameters, without_sympy("parameters", parameters)
            ),
            noise=given.noise if noise is None else noise,
            diffusion=given.diffusion,
            calculus=given.calculus,
        )
        if self.weights:
            changed.weights = self.weights
        return changed.since(self._delay).about(self._origin)

    @property
    def size(self) -> int:
        """The number of variables ``N``."""
        return self._size

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in order."""
        return self._names

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter, by name. Use ``replace`` to change one."""
        return MappingProxyType(self._parameters)

    @property
    def calculus(self) -> str:
        """How the diffusion term is read, which is ``"ito"`` or ``"stratonovich"``."""
        return self._calculus

    @property
    def noise(self) -> Any:
        """The covariance ``Q`` of the additive noise, or only its diagonal if the rest is 0.

        It is 0 if ``noise`` was given as text that depends on the variables or on ``t``, because
        such noise is stored as a part of the diffusion ``G``.
        """
        return self._typed.noise

    def drift(self, x: ArrayLike, time: float = 0.0) -> np.ndarray:
        """Evaluate the drift ``f(x, t)`` as it was typed, with no change of calculus.

        Args:
            x: one state or many, of shape ``(..., N)``.
            time: the time ``t``.

        Returns:
            An array of the same shape as ``x``.
        """
        x, products = self._states(x), self.time_coefficients(time)

        def about(origin: Mapping[int, float]) -> Polynomials:
            found = self.about(origin).extended
            return found.drift if self.calculus == ITO else found.stratonovich

        points = x.reshape(-1, self.size)
        if self.functions:
            points = self.functions.extend(points.T, products).T
        values = (
            carefully(about, points, products) if self.is_movable else about({})(points, products)
        )
        return values.reshape(x.shape)

    def _states(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        if x.shape[-1:] != (self.size,):
            raise ProblemError(f"x must have shape (..., {self.size}), not {x.shape}.")
        return x

    @property
    def coefficients(self) -> Coefficients:
        """:meta private: For what reads only polynomials. Any other equation is refused."""
        if self.functions:
            raise self.functions.refusal()
        return self._typed

    @property
    def extended(self) -> Coefficients:
        """:meta private: ``coefficients``, whose factors may be ``functions`` too."""
        return self._typed if self.functions else self.coefficients

    @property
    def time_coefficients(self) -> TimeCoefficients:
        """:meta private:"""
        return self._typed.time_coefficients

    @property
    def variables(self) -> Variables:
        """:meta private:"""
        return Variables(self.names)

    @property
    def is_large(self) -> bool:
        """:meta private: Whether its terms are better left unlisted."""
        return False

    @property
    def stand_in(self) -> Self:
        """:meta private: This, or if it is large, a small one that meets the same conditions."""
        return self

    @property
    def is_listed(self) -> bool:
        """:meta private: Whether arrays of length ``N`` can be had."""
        return True

    def require_listed(self) -> None:
        """:meta private: Raise ``TooLargeError`` unless ``is_listed``."""

    @property
    def content(self) -> list[object]:
        """:meta private: The numbers that its digest is made of."""
        found = self.extended
        return [
            found.drift,
            found.noise,
            found.gains,
            found.gain_places,
            found.time_coefficients.content,
            *([self.functions.calls] if self.functions else []),
        ]

    @property
    def default_variance(self) -> np.ndarray:
        """:meta private: That of each variable at the start, where a problem gives none."""
        return np.zeros(self.size)

    def require_default_variance(self) -> None:
        """:meta private: Raise unless ``default_variance`` is finite."""

    @property
    def quadratic_part(self) -> "SDE":
        """:meta private: What holds its drift: itself, unless only its noise is another."""
        return self

    @property
    def without_arithmetic(self) -> str | None:
        """:meta private: Why gates cannot compute its terms, as a clause. None if they can."""
        return "only the quadratic rings and the two-dimensional flows have them"

    @property
    def growth(self) -> str | None:
        """:meta private: Which term is known to grow as a power of ``N``, as a sentence."""
        return None

    def _lines(self) -> list[Line]:
        drift, is_stratonovich = list(self._inputs.drift.values()), self.calculus == STRATONOVICH
        lines = equation_lines(self.names, drift, self.noise, self._given_gains, is_stratonovich)
        return lines + parameter_lines({} if self.weights else self.parameters)

    def __str__(self) -> str:
        return "\n".join(line.text for line in self._lines())

    def _repr_latex_(self) -> str:
        return latex_of(self._lines())

    def __repr__(self) -> str:
        names = self.names if self.size <= 6 else (*self.names[:3], "...", self.names[-1])
        parameters = "".join(f", {name}={value:g}" for name, value in self._parameters.items())
        if self.weights:
            parameters = f", module={type(self.weights.module).__name__}"
        return f"SDE(size={self.size}, variables=({', '.join(names)}){parameters})"
