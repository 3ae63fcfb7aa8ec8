"""Toffolis of an adder, a lookup and a multi-controlled gate, beside Qualtran's for the same sizes.

It needs ``pip install qualtran``. On both sides an AND is one Toffoli, and clearing it is free.
"""

import numpy as np
from qualtran import QUInt
from qualtran.bloqs.arithmetic import Add
from qualtran.bloqs.data_loading.qrom import QROM
from qualtran.bloqs.mcmt import MultiControlX
from qualtran.resource_counting import QECGatesCost, get_cost_value

from pl_kolmogorian.circuits.oracles.arithmetic import integers
from pl_kolmogorian.circuits.oracles.arithmetic.oracles import EqualDamping


def report(name, ours, theirs):
    count = get_cost_value(theirs, QECGatesCost()).total_t_and_ccz_count(ts_per_rotation=0)
    print(f"{name:32}{ours.cost().toffolis:8}{int(count['n_ccz']):10}")


if __name__ == "__main__":
    print(f"{'':32}{'ours':>8}{'Qualtran':>10}")
    for bits in (8, 52):
        report(f"adder, {bits} bits", integers.Add(bits, bits, False, False), Add(QUInt(bits)))
    for size in (16, 200):
        rows = np.random.default_rng(0).integers(1, 2**20, size)
        ours = integers.Lookup((size - 1).bit_length(), 20, tuple(rows.tolist()))
        report(f"lookup, {size} rows of 20 bits", ours, QROM.build_from_data(rows))
    for controls in (8, 51, 700):
        # It is one X with this many controls, and one with none.
        ours = EqualDamping(controls, 1.0)
        report(f"X with {controls} controls", ours, MultiControlX(cvs=(0,) * controls))
