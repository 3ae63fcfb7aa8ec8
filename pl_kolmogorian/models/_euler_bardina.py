"""The damped Euler flow on the torus, with and without Bardina's filter."""

from ..problem import checks
from ._flow import Flow


class EulerBardina(Flow):
    """The equation that ``euler_bardina`` and ``damped_euler`` return."""

    conditions = "A damped Euler flow is divergence-free only with forcing=0."


def euler_bardina(
    max_wavenumber: float = 12,
    alpha: float = 1e-2,
    beta: float = 1.6,
    damping: float = 1e-4,
    noise: float = 2.5e-4,
    *,
    dimensions: int = 2,
    forcing: float = 0.0,
    forcing_wavenumber: int = 4,
) -> EulerBardina:
    """``∂V/∂t + w[(wV·∇) wV] + λV = -∇P``, with the filter ``w(p) = 1 / (1 + alpha ‖p‖^beta)``.

    The defaults are the paper's experiment. In two dimensions it is made at once at any
    ``max_wavenumber`` below ``2**26``: the tensor is built only when a method needs it.

    Args:
        max_wavenumber: ``Λ``; keeps the sine waves with ``‖p‖ <= Λ``.
        damping: ``λ``. At 0, a problem must give ``initial_variance``.
        dimensions: 2 or 3.
        forcing: ``F_0`` of a force ``F_0 sin(2π k ξ_2)`` along the first axis.
        forcing_wavenumber: its ``k``.

    >>> euler_bardina(max_wavenumber=2).wave_vectors.tolist()
    [[0, 1], [1, 0], [1, -1], [1, 1], [0, 2], [2, 0]]
    """
    return EulerBardina(
        max_wavenumber,
        dimensions,
        alpha=alpha,
        beta=beta,
        damping=checks.nonnegative("damping", damping),
        noise=noise,
        forcing=forcing,
        forcing_wavenumber=forcing_wavenumber,
    )


def damped_euler(
    max_wavenumber: float = 4,
    *,
    damping: float = 1.0,
    noise: float = 1.0,
    dimensions: int = 2,
    forcing: float = 0.0,
    forcing_wavenumber: int = 4,
) -> EulerBardina:
    """``∂V/∂t + (V·∇)V + λV = -∇P``: ``euler_bardina`` without its filter.

    Its strength ``J``, and so the quantum algorithm's cost, grows as a power of ``N``.

    >>> damped_euler(1.5, dimensions=3).size
    18
    """
    return euler_bardina(
        max_wavenumber,
        alpha=0.0,
        damping=damping,
        noise=noise,
        dimensions=dimensions,
        forcing=forcing,
        forcing_wavenumber=forcing_wavenumber,
    )
