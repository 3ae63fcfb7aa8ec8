"""``Val_λ`` for a rate that grows with the square of the wave vector."""

import numpy as np

from ....models.numbering import WaveRates
from ...gates.builder import address
from ...gates.loading import load
from ...gates.template import Template
from ...gates.workspace import Workspace
from .weights import room_to_unpack, square_of, unpack


class ViscousDamping(Template):
    """Leaves the ``"flag"`` at 1 with the probability ``(drag + viscous ‖p‖²) / α``, exactly.

    It draws a digit of ``‖p‖²`` by its place value, and copies that digit. So ``α`` is under twice
    the largest rate. The blank has the rate 0.
    """

    def __init__(self, rates: WaveRates) -> None:
        space, numbering = Workspace(), rates.numbering
        index, (flag,) = space.take(numbering.bits, "i"), space.take(1, "flag")
        p = room_to_unpack(space, index, numbering.x_bits)
        digits = space.work(1)
        space.mark_nonzero(index, digits[0])
        unpack(space, index, numbering.x_bits, p)
        places = numbering.max_square.bit_length()
        digits += square_of(space, p)[::-1][:places]
        values = np.append(rates.drag, rates.viscous * 2.0 ** np.arange(places))
        drawn = space.take(places.bit_length(), "junk")
        with space.undoing(0):
            load(space, drawn, range(len(values)), np.sqrt(values))
            for code in np.flatnonzero(values).tolist():
                space.x(flag, (*address(drawn, code), (digits[code], 1)))
        self._finish(space, alpha=float(values.sum()))
