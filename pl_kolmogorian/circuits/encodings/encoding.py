"""What every encoding declares, and what it offers to the planner."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ...fock.expansion import Expansion
from ...frames.whitening import Priced
from ...lchs.accuracy import WALK_SHARE, Accuracy
from ..algorithms.plan import Product
from ..oracles.equation import Oracles
from .kept import KeptProduct
from .layout import Layout


class Encoding:
    """Puts an expansion on qubits, as a product of exponents between two states for each time.

    A subclass declares what it supports, and the planner refuses the rest. It gives ``product``,
    or a ``layout_kind``, or both. List it in ``ENCODINGS`` to make it known to ``Quantum``.
    """

    #: The frames that it works in, and those in which a layer can train through it.
    frames: ClassVar[Sequence[str]] = ("steady", "expanding", "moving", "carleman")
    trains_in: ClassVar[Sequence[str]] = ()
    #: Whether it takes only the paper's generator.
    needs_papers: ClassVar[bool] = False
    #: Whether it reaches the equation through oracles. If so, frames with sparse terms suit it.
    has_oracles: ClassVar[bool] = False
    #: What it uses for the paper's generator, which has exact bounds and may be traced.
    layout_kind: ClassVar[type[Layout] | None] = None
    #: The share of the tolerance that the bounds get where we choose the shots.
    share: ClassVar[float] = WALK_SHARE
    #: Once the products are made, a note for each oracle of the user's that could not be checked.
    unchecked: Sequence[str] = ()

    def __init__(self, expansion: Expansion, oracles: Oracles | str) -> None:
        self.expansion, self.oracles = expansion, oracles
        self._layout_kind = self.layout_kind if expansion.frame.is_papers else None

    @property
    def notes(self) -> list[str]:
        """What a reader of a result must know of how it was made."""
        return []

    @property
    def least_qubits(self) -> int:
        """A quick lower bound on a circuit's width, so that a device can refuse at once."""
        expansion, kind = self.expansion, self._layout_kind
        return kind.least_qubits(expansion.problem.sde, expansion.truncation) if kind else 0

    def priced(self, time: float) -> Priced | None:
        """An estimate of the amplification, if one can be had before the product is made."""
        return None

    def adds_nothing(self, time: float) -> bool:
        """Whether the value is the closure, though ``product`` may still make a circuit."""
        return False

    def product(self, time: float, accuracy: Accuracy, is_counted: bool) -> Product:
        """That for one time. If it ``is_counted``, no circuit will be made of it."""
        raise NotImplementedError

    def norms(self, time: float, like: Any) -> tuple[float, float, float]:
        """About the amplification, the spectral width and ``∫ ‖antisym K‖``.

        They are for the choices of ``like``, which ``priced`` gave at nearby numbers. So they are
        smooth, and give a layer's costs their derivatives. An encoding that trains has them.
        """
        raise NotImplementedError

    def priced_to_train(self, time: float) -> Priced | None:
        """``priced``, for gates with traced angles. None if the value needs no circuit."""
        return self.priced(time)

    def kept(self, priced: Any, nudged: Expansion, allowed: float) -> KeptProduct:
        """Choices that last, from what ``priced_to_train`` gave. An encoding that trains has them.

        Args:
            nudged: the expansion, with each trained number moved a little.
            allowed: what the time steps may add to the value.
        """
        raise NotImplementedError

    def layout(self, accuracy: Accuracy) -> Layout:
        """The ``layout_kind``, with oracles as precise as ``accuracy`` needs."""
        problem, limit = self.expansion.problem, self.expansion.truncation.limit
        assert self._layout_kind is not None
        layout = self._layout_kind.for_problem(problem, limit, self.oracles)
        self.unchecked = layout.unchecked
        layout.set_precision(problem, accuracy.for_oracles)
        return layout

    def products(
        self, accuracy: Accuracy, is_counted: bool, skips_idle: bool = True
    ) -> tuple[list[Product], np.ndarray]:
        """One for each of the problem's times, and the closure that each adds to.

        If it ``skips_idle``, a time at which a circuit would add nothing gets none.
        """
        problem, frame = self.expansion.problem, self.expansion.frame
        times = np.atleast_1d(problem.time).tolist()
        if self._layout_kind:
            layout = self.layout(accuracy)
            readout, observable = (
                layout.start_state(problem),
                layout.observable_state(problem.later),
            )
            notes = layout.count_notes(problem, readout, self.oracles) if is_counted else []
            made = [layout.product(observable, readout, t, accuracy.for_bounds) for t in times]
            closure = np.full(len(times), layout.offset(problem))
            return [each._replace(notes=notes) for each in made], closure
        # Every time is checked before any is made.
        is_counted = is_counted and self.has_oracles
        for time in (distinct := dict.fromkeys(times)):
            if (priced := self.priced(time)) and is_counted:
                accuracy.require_countable(priced.amplification)
            elif priced:
                accuracy.require_modest(priced.amplification, priced.deviation, time)
        if not is_counted:
            accuracy.require_known_frame(frame.step_errors)
        found = {time: Product() for time in distinct if skips_idle and self.adds_nothing(time)}
        found |= {t: self.product(t, accuracy, is_counted) for t in distinct if t not in found}
        pairs = zip(map(found.__getitem__, times), frame.step_errors.tolist(), strict=True)
        return [p._replace(time_step=p.time_step + e) for p, e in pairs], self.expansion.closure
