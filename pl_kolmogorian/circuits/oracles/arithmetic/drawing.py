"""Drawing one of some sorted registers at random, with no junk."""

import math

from ...gates.builder import Register, equals
from ...gates.template import Template
from ...gates.workspace import Workspace
from .integers import compare, mark_equal


class DrawLast(Template):
    """Moves a value in ``m`` of ``n`` rising slots to the end, with amplitude ``√(m / n)``."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        *others, last = slots = [space.take(bits, "state") for _ in range(count)]
        # These are 1 from the drawn slot on.
        passed, same = space.work(count - 1), space.work(count - 1)
        for place in reversed(range(count - 1)):
            space.ry(_turn(place + 1), passed[place], _next_is_passed(passed, place))
        for place, wire in enumerate(passed):
            space.swap(slots[place], slots[place + 1], ((wire, 1),))
        start = len(space.steps)
        for slot, wire in zip(others, same, strict=True):
            mark_equal(space, slot, last, wire)
        # Every slot that held the drawn value gives this same result. So ``passed`` is now an even
        # sum over those places, which the result alone determines, and it can be cleared.
        with space.undoing(start):
            for place, wire in enumerate(passed):
                controls = (*_next_is_passed(passed, place), (same[place], 1))
                for run in range(1, place + 2):
                    reaches = ((same[place + 1 - run], 1),) if run > 1 else ()
                    space.ry(_turn(run - 1) - _turn(run), wire, controls + reaches)
                compare(space, others[place], last, wire)
        self._finish(space)


def _next_is_passed(passed: Register, place: int) -> tuple[tuple[int, int], ...]:
    return equals(passed[place + 1 : place + 2], 1)


def _turn(places: int) -> float:
    """The angle that puts ``places`` parts of the probability on 1, and one part on 0."""
    return 2 * math.atan(math.sqrt(places))
