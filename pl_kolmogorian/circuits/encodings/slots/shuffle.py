"""From one arrangement of the slots to the sum over all of them, with no list of those."""

from ...gates.template import Template
from ...gates.workspace import Workspace, shared
from ...oracles.arithmetic.drawing import DrawLast


class Shuffle(Template):
    """Takes slots in rising order to the normalised sum over their arrangements, with no junk.

    It takes ``O(p² bits + p³)`` gates, however the values repeat.
    """

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        state = space.take(count * bits, "state")
        for length in range(count, 1, -1):
            space.apply(shared(DrawLast, length, bits), state[: length * bits])
        self._finish(space)
