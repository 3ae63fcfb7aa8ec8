"""A product whose discrete choices are kept while its numbers move.

The whitening, the level weights and the time steps change no value, only its error and its cost.
So they stand while the error bounds hold, and a training step computes only the exponents and the
two states. Every angle is a differentiable function of those.

A choice that suits the value may not suit its derivative, as where a symmetry leaves a term at 0.
So the choices are made for a *probe* too: the system, moved well along the way that its numbers go.
"""

import abc
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...fock.expansion import Expansion
from ...frames.whitening import StretchedWhitening, Whitening
from ...lchs import magnus
from ...numerics.arrays import Array
from ..algorithms.plan import Product

if TYPE_CHECKING:
    from ...fock.adjoint import Adjoint

# A probe differs from its system by about this much, but by no more than so many nudges.
_PROBE, _MOST_NUDGES = 0.25, 300.0
_LOOKS = (0.13, 0.37, 0.61, 0.89)


class Sample(NamedTuple):
    """What the gates are made from. The first three may be traced.

    Attributes:
        exponents: those of the Magnus steps, with the earliest first, in the encoding's own form.
        observable, readout: on the whole basis. The observable leaves out what the frame says.
        error: that of the steps, over the amplification.
        softness: the soft cutoff, for an encoding whose exponents leave it out. May be traced.
    """

    exponents: Array
    observable: Array
    readout: Array
    error: float
    softness: Callable[[np.ndarray], Array] | None = None


class KeptProduct(abc.ABC):
    """An encoding's choices for one time. Where that time moves, they stretch with it.

    Attributes:
        axes, edges: the whitening, and the times between the steps, as they were chosen.
    """

    axes: Whitening
    edges: np.ndarray

    @abc.abstractmethod
    def sample(self, expansion: Expansion, time: float) -> Sample | None:
        """None if the expansion has terms or states for which there are no gates."""

    @abc.abstractmethod
    def product(self, sample: Sample) -> Product:
        """Its angles are functions of the traced ``sample``."""

    @abc.abstractmethod
    def _add_generator(
        self, adjoint: "Adjoint", times: np.ndarray, cotangents: np.ndarray, whitenings: np.ndarray
    ) -> None:
        """Hand on the cotangents of the generator at ``times``, in the form of the exponents."""

    def pull(self, adjoint: "Adjoint", time: float, cotangents: list[np.ndarray]) -> float:
        """Give ``adjoint`` the cotangents of a sample's arrays. It returns that of the time."""
        (of_exponents, of_observable, of_readout), axes = cotangents, self._axes(time)
        times, of_generator = magnus.pullback(self._edges(time), of_exponents)
        self._add_generator(adjoint, times, of_generator, np.array([*map(axes.at, times)]))
        last, rest = axes.at(time), np.append(0.0, of_observable[1:])
        adjoint.add_observable(np.array([time]), rest[None], last[None])
        adjoint.add_readout(of_readout, axes.at(0.0))
        return adjoint.of_motion(time, rest, last) + adjoint.of_duration(time, of_observable, last)

    def _axes(self, time: float) -> Whitening:
        return StretchedWhitening(self.axes, time / self.edges[-1])

    def _edges(self, time: float) -> np.ndarray:
        return self.edges * (time / self.edges[-1])


def states_in(expansion: Expansion, axes: Whitening, time: float) -> tuple[np.ndarray, np.ndarray]:
    """The observable, less what the frame says, and the readout."""
    observable = expansion.observable(time, axes.at(time))
    observable[0] = 0.0
    return observable, expansion.readout(axes.at(0.0))


def probe_of(own: magnus.Generator, nudged: magnus.Generator, time: float) -> magnus.Generator:
    """From a generator and the same at nudged numbers."""
    change = time * max(np.abs(nudged(s * time) - own(s * time)).max() for s in _LOOKS)
    nudges = _PROBE / max(change, _PROBE / _MOST_NUDGES)

    def probe(moment: float) -> np.ndarray:
        here = own(moment)
        return here + nudges * (nudged(moment) - here)

    return probe


def probe_state(own: np.ndarray, nudged: np.ndarray) -> np.ndarray:
    change = float(np.linalg.norm(nudged - own) / np.linalg.norm(own))
    return own + _PROBE / max(change, _PROBE / _MOST_NUDGES) * (nudged - own)


def exponents_of(generator: Callable[[float], np.ndarray], edges: np.ndarray) -> np.ndarray:
    steps = (magnus.step_of(generator, a, b - a) for a, b in itertools.pairwise(edges))
    return np.array([exponent for step in steps for exponent in step])
