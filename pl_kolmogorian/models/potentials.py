"""Langevin dynamics: overdamped motion in a well, and motion in potentials of any degree."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..problem import checks
from ..problem.equation import SDE
from ..problem.observables import Observable
from ..problem.sde import Entries, QuadraticSDE
from ..problem.text.expression import RESERVED, Reader, names_in
from ..problem.text.polynomial import Polynomial, derivative, written
from ..problem.text.variables import declared
from .rings import neighbours


class Langevin(QuadraticSDE):
    """The equation that ``langevin`` returns."""

    conditions = (
        "Langevin dynamics is divergence-free only with cubic=0: "
        "a gradient drift changes the potential, so only a quadratic one fits, as the damping."
    )

    def __init__(
        self,
        stiffness: ArrayLike,
        temperature: float,
        rotation: float,
        stirring: float,
        cubic: float,
    ) -> None:
        rates = np.atleast_1d(checks.positive_array("stiffness", stiffness))
        if rates.ndim != 1 or not rates.size:
            raise ProblemError(
                f"stiffness must be one number for each variable, not shape {rates.shape}. "
                "For a matrix, pass its eigenvalues, and work along its eigenvectors."
            )
        noise = 2 * checks.positive("temperature", temperature)
        rotation = checks.finite("rotation", rotation)
        stirring = checks.finite("stirring", stirring)
        self._cubic = checks.finite("cubic", cubic)
        if rotation and len(rates) < 2:
            raise ProblemError("rotation needs two variables or more. Lengthen stiffness.")
        if stirring and (len(rates) < 3 or rates.min() == rates.max()):
            raise ProblemError("stirring needs three variables or more, not all of one stiffness.")
        sites = np.arange(len(rates))
        triples = np.add.outer(sites[:-2], [[0, 1, 2], [1, 2, 0], [2, 0, 1]]).reshape(-1, 3)
        stirred = stirring * (rates[triples[:, 1]] - rates[triples[:, 2]])
        quadratic = Entries(
            np.concatenate([triples, np.column_stack([sites] * 3)]),
            np.concatenate([stirred, np.full(len(rates), -self._cubic)]),
        )
        pairs = np.add.outer(sites[:-1], [[0, 1], [1, 0]]).reshape(-1, 2)
        linear = Entries(pairs, rotation * (pairs[:, 1] - pairs[:, 0]) * rates[pairs[:, 1]])
        super().__init__(quadratic, rates, noise, size=len(rates), linear=linear)

    @property
    def potential(self) -> Observable:
        """``U``, as an observable."""
        weights = {2: self.damping / 2, 3: np.full(self.size, self._cubic / 3)}
        return Observable(
            {((i, power),): w for power, row in weights.items() for i, w in enumerate(row) if w}
        )


def langevin(
    stiffness: ArrayLike = (1.0, 2.0, 3.0),
    *,
    temperature: float = 0.5,
    rotation: float = 0.0,
    stirring: float = 0.0,
    cubic: float = 0.0,
) -> Langevin:
    """Overdamped Langevin dynamics in a harmonic well, with optional stirring and a cubic term.

    The equation is

        dX = (-∇U + g) dt + √(2T) dW,    U = U_0 + cubic Σ x_i³ / 3,    U_0 = Σ λ_i x_i² / 2.

    The extra drift ``g`` runs along the level sets of ``U_0``. It speeds up mixing, and leaves the
    Gibbs density ``exp(-U_0 / T)`` unchanged. With ``cubic=0`` the drift is divergence-free. For
    any other potential, use ``polynomial_langevin``.

    Args:
        stiffness: the numbers ``λ_i``, one for each variable. They are the equation's damping
            rates.
        temperature: the temperature ``T``. The noise rate is ``2T``.
        rotation: the strength of a linear part of ``g``. It adds
            ``rotation (∂_{i+1} U_0 - ∂_{i-1} U_0)`` to ``g_i``.
        stirring: the strength of a quadratic part of ``g``. It adds ``stirring ∇U_0 × x`` on every
            three neighbouring variables.
        cubic: the strength of the cubic term of ``U``, which needs the moving frame. The well then
            has a rim, and paths that cross it run off to infinity.

    Returns:
        A ``QuadraticSDE`` in the variables ``x0, x1, ...``. Its ``potential`` is ``U`` as an
        observable.

    Example:
        At equilibrium, each variable holds the mean energy ``T / 2``.

        >>> import pl_kolmogorian as plk
        >>> well = plk.models.langevin(stiffness=[1, 4], temperature=0.3)
        >>> problem = plk.Problem(well, well.potential, initial="stationary", time=0)
        >>> round(plk.solve(problem, plk.Fock(particles=2)).value, 6)
        0.3
    """
    return Langevin(stiffness, temperature, rotation, stirring, cubic)


def polynomial_langevin(
    potential: str = "x^4/4 - x^2/2",
    *,
    temperature: float = 0.25,
    friction: float | None = None,
    variables: Sequence[str] | None = None,
) -> SDE:
    """Langevin dynamics in a polynomial potential ``U`` that you write as text.

    Without ``friction`` the motion is overdamped:

        dX = -∇U dt + √(2T) dW.

    With the friction ``γ``, each variable also has a velocity:

        dX = V dt,    dV = (-∇U - γV) dt + √(2γT) dW.

    In both cases the density of ``X`` tends to one that is proportional to ``exp(-U / T)``.

    Args:
        potential: the polynomial ``U``. The default is a double well with minima at ``±1``.
        temperature: the temperature ``T``.
        friction: the friction ``γ``, or None for overdamped motion.
        variables: the names of the variables, in order. By default they are the names in
            ``potential``, sorted.

    Returns:
        An ``SDE`` whose parameters, which can be fitted by name, are ``temperature`` and any
        ``friction``. The velocity of ``x`` is named ``v_x``, and the velocities come last.

    Example:
        At ``x = 2`` the force ``x - x³`` is -6.

        >>> import pl_kolmogorian as plk
        >>> plk.models.polynomial_langevin("x^4/4 - x^2/2").drift([2.0]).tolist()
        [-6.0]
        >>> plk.models.polynomial_langevin("x^4/4 - x^2/2", friction=0.5).names
        ('x', 'v_x')
    """
    checks.instance("potential", potential, str, 'text, such as "x^4/4 - x^2/2"')
    if variables is None:
        variables = sorted(names_in(potential) - set(RESERVED), key=lambda name: (len(name), name))
    checks.instance("variables", variables, (list, tuple), 'a list, such as ["x", "y"]')
    if not variables:
        raise ProblemError(f"potential has no variable: {potential!r}.")
    energy = Reader(declared("variables", variables), {}).polynomial("potential", potential)
    forces = [_negated(derivative(energy, i), variables) for i in range(len(variables))]
    parameters = {"temperature": checks.positive("temperature", temperature)}
    if friction is None:
        drift = dict(zip(variables, forces, strict=True))
        return SDE(drift, parameters=parameters, noise="2*temperature")
    parameters["friction"] = checks.positive("friction", friction)
    drift = {name: f"v_{name}" for name in variables}
    for velocity, force in zip(list(drift.values()), forces, strict=True):
        if velocity in drift:
            raise ProblemError(f"variables: {velocity} is the name of a velocity. Choose another.")
        drift[velocity] = f"{force} - friction*{velocity}"
    noise = {f"v_{name}": "2*friction*temperature" for name in variables}
    return SDE(drift, parameters=parameters, noise=noise)


def phi4(
    size: int = 8,
    *,
    mass: float = -1.0,
    quartic: float = 1.0,
    coupling: float = 1.0,
    temperature: float = 0.25,
) -> SDE:
    """The φ⁴ field theory on a ring, with overdamped Langevin dynamics.

    The equation is ``dX = -∇U dt + √(2T) dW``, with the potential

        U = Σ (mass x_i² / 2 + quartic x_i⁴ / 4 + coupling (x_{i+1} - x_i)² / 2).

    Args:
        size: the number of sites on the ring.
        mass: the coefficient of the quadratic term. If it is negative, each site has two wells.
        quartic: the coefficient of the quartic term, 0 or more.
        coupling: the stiffness of the spring between neighbouring sites.
        temperature: the temperature ``T``.

    Returns:
        An ``SDE`` in the variables ``x0, x1, ...``. Its parameters, which can be fitted by name,
        are ``mass``, ``quartic``, ``coupling`` and ``temperature``.

    Example:
        Site 0 lies at the bottom of its well, so only the springs act on it.

        >>> import pl_kolmogorian as plk
        >>> plk.models.phi4(size=3).drift([1.0, 0.0, 0.0]).tolist()
        [-2.0, 1.0, 1.0]
    """
    parameters = {
        "mass": checks.finite("mass", mass),
        "quartic": checks.nonnegative("quartic", quartic),
        "coupling": checks.finite("coupling", coupling),
        "temperature": checks.positive("temperature", temperature),
    }
    drift = {
        f"x{i}": f"coupling*(x{before} - 2*x{i} + x{after}) - mass*x{i} - quartic*x{i}^3"
        for before, i, after in neighbours(size)
    }
    return SDE(drift, parameters=parameters, noise="2*temperature")


def _negated(polynomial: Polynomial, names: Sequence[str]) -> str:
    """As text, with every digit."""
    terms = (
        written(term, -w, names) if float(f"{w:g}") == w else f"{-w!r}*{written(term, 1, names)}"
        for term, w in polynomial.items()
    )
    return " + ".join(terms).replace("+ -", "- ") or "0"
