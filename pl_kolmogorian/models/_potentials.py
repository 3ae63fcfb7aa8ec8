"""Langevin dynamics in potentials of any degree."""

from collections.abc import Sequence

from ..errors import ProblemError
from ..problem import checks
from ..problem.equation import SDE
from ..problem.text.expression import RESERVED, names_in
from ..problem.text.polynomial import Polynomial, derivative, written
from ..problem.text.reader import Reader
from ..problem.text.variables import declared
from ._sites import neighbours


def polynomial_langevin(
    potential: str = "x^4/4 - x^2/2",
    *,
    temperature: float = 0.25,
    friction: float | None = None,
    variables: Sequence[str] | None = None,
) -> SDE:
    """``dX = -∇U dt + √(2T) dW``, for a typed polynomial ``U``. Its law tends to ``exp(-U/T)``.

    ``temperature`` and ``friction`` are the equation's ``parameters``.

    Args:
        friction: ``γ``. With it, ``dX = V dt`` and ``dV = (-∇U - γV) dt + √(2γT) dW``. The
            velocity of ``x`` is named ``v_x``, and the velocities come last.
        variables: their names, in order. By default, those in ``potential``, sorted.

    >>> print(polynomial_langevin("x^4/4 - x^2/2").drift([2.0]))
    [-6.]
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
    """Overdamped motion of a ring ``x0, x1, ...`` in the potential

        U = Σ mass x_i²/2 + quartic x_i⁴/4 + coupling (x_{i+1} - x_i)²/2.

    A negative ``mass`` makes two wells. The four numbers are the equation's ``parameters``.

    >>> phi4(3).drift([1.0, 0.0, 0.0]).tolist()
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
