"""What the library raises and warns."""

import inspect
import warnings


class ProblemError(ValueError):
    """An argument, an equation or a file is wrong.

    The message names what is wrong and says what to change. This is a ``ValueError``.

    Example:
        >>> import pl_kolmogorian as plk
        >>> try:
        ...     plk.Problem(plk.SDE({"x": "-x"}), "x", initial=[1.0], time=-1.0)
        ... except plk.ProblemError as error:
        ...     print(error)
        time must be zero or more, but it is -1.
    """


class TooLargeError(ValueError):
    """The work would not fit in memory, or is beyond another limit on its size.

    The message gives the size, and says how to make it smaller. This is a ``ValueError``.

    Example:
        A ring of 10¹⁵ variables can be described, but its coefficients cannot be listed.

        >>> import pl_kolmogorian as plk
        >>> ring = plk.models.lorenz96(10**15)
        >>> try:
        ...     ring.values
        ... except plk.TooLargeError:
        ...     print("too large to list")
        too large to list
    """


class TruncationWarning(UserWarning):
    """The value may be far from the true one, because the expansion was cut too short.

    ``Fock`` and ``Quantum`` expand the solution in polynomials, and keep those up to a cutoff. This
    warning says that the error from the rest is large or unknown, or that the expansion has failed.
    Raise ``cutoff`` or ``particles``, or compare with ``MonteCarlo``.

    Example:
        One particle keeps only the polynomials of degree 1, so it cannot represent ``x*y``.

        >>> import warnings
        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "x*y", initial=[0.5, 0.5, 0], time=1.0)
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     result = plk.solve(problem, plk.Fock(particles=1))
        >>> issubclass(caught[0].category, plk.TruncationWarning)
        True
    """


class ToleranceWarning(UserWarning):
    """A circuit may miss the tolerance that was asked for.

    There are two causes. Training may have moved a ``KolmogorianLayer`` to where its trained grid
    is no longer accurate enough. Or an oracle of your own may differ from the equation by more than
    the rounding that it declares.

    Example:
        This oracle holds a damping rate of 1.0001, where the equation has 1.

        >>> import warnings
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> triad = plk.models.triad(noise=2.0)
        >>> oracles = circuits.Oracles(
        ...     circuits.DriftValues(triad.indices, triad.values, size=3),
        ...     circuits.DriftPositions(triad.indices, size=3),
        ...     circuits.DampingRotation([1.0, 1.0, 1.0001]),
        ... )
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     op = plk.block_encoding(triad, cutoff=2, oracles=oracles)
        >>> caught[0].category.__name__
        'ToleranceWarning'
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this package, or into torch, which calls a layer."""
    frame, level, skipped = inspect.currentframe(), 1, (__name__.partition(".")[0], "torch")
    while frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in skipped:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
