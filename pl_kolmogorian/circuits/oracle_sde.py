"""An equation whose drift only its oracles know."""

from typing import Any, NoReturn

from numpy.typing import ArrayLike

from ..problem import checks
from ..problem.errors import TooLargeError
from ..problem.lazy import LazySDE, checked_rates
from ..problem.sde import QuadraticSDE


class OracleSDE(LazySDE):
    """An equation of any size, to go with ``Oracles`` of your own. It holds no tensor.

    Nothing can check that its drift is divergence-free, and no classical method can solve it.

    Args:
        size: ``N``.
        damping: ``λ``, one rate or ``N``.
        noise: ``q``.

    >>> OracleSDE(10**12, damping=0.5)
    OracleSDE(size=1000000000000, damping=0.5, noise=1)
    """

    def __init__(self, size: int, damping: ArrayLike = 1.0, noise: float = 1.0) -> None:
        self._size = checks.integer("size", size, least=1)
        checks.positive_array("damping", damping)
        super().__init__(checked_rates(damping, self._size), checks.positive("noise", noise))

    @property
    def is_large(self) -> bool:
        return True

    def require_tensor(self) -> NoReturn:
        raise TooLargeError(
            "An OracleSDE holds no tensor. Use Quantum with your own oracles, in the slots or "
            "multiset encoding, or give the coefficients to a QuadraticSDE."
        )

    _tensor = require_tensor

    @property
    def stand_in(self) -> Any:
        """:meta private: It is taken on trust."""
        return QuadraticSDE({}, self.rates.min(), self.noise, size=1)
