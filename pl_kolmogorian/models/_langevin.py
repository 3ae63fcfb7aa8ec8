"""Overdamped motion in a potential well."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..problem import checks
from ..problem.observables import Observable
from ..problem.sde import Entries, QuadraticSDE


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
    """``dX = (-∇U + g) dt + √(2T) dW``, in the well ``U = Σ λ_i x_i²/2 + cubic Σ x_i³/3``.

    The drift ``g`` runs along the level sets of the quadratic well ``U_0``. It speeds up mixing,
    and leaves the Gibbs density ``exp(-U_0/T)`` as it is.

    Args:
        stiffness: ``λ``, one for each variable. It is the equation's damping.
        temperature: ``T``. The noise is ``2T``.
        rotation: adds ``rotation (∂_{i+1} U_0 - ∂_{i-1} U_0)`` to ``g_i``.
        stirring: adds ``stirring ∇U_0 × x`` to ``g``, on each three neighbouring variables.
        cubic: needs the moving frame. The well then has a rim, and paths that cross it blow up.

    >>> float(langevin([1, 4]).potential([2, 1]))
    4.0
    """
    return Langevin(stiffness, temperature, rotation, stirring, cubic)
