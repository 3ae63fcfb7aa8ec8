"""Running wide operations on the sparse device, and writing multisets independently."""

import numpy as np

from pl_kolmogorian.backends.sparse import SparseDevice


def packed(numbers, bits):
    """Registers that hold ``numbers``, as one number."""
    return int("0" + "".join(f"{number:0{bits}b}" for number in numbers), 2)


def sorted_registers(m, count):
    """The registers of the occupations ``m``: the modes from 1, rising, and then blanks."""
    modes = [mode + 1 for mode, many in enumerate(m) for _ in range(many)]
    return modes + [0] * (count - len(modes))


def value(m, count):
    return packed(sorted_registers(m, count), len(m).bit_length())


def images(op, inputs, width, outputs=None, ops=None):
    """For each input on the first ``width`` wires: ``{value of the first wires: amplitude}``.

    One run serves all the inputs, which extra wires tell apart. It checks the work wires too.
    """
    tags = [f"tag {n}" for n in range(len(inputs).bit_length())]
    initial = {tag << width | start: 1 for tag, start in enumerate(inputs)}
    state = SparseDevice().simulate(ops or [op], initial, [*tags, *op.wires[:width]])
    assert not any(state.values(op.registers.get("work", [])))
    assert state.error < 1e-10
    outputs, found = outputs or width, [{} for _ in inputs]
    for key, amplitude in state.to_dict([*tags, *op.wires[:outputs]]).items():
        found[key >> outputs][key % 2**outputs] = amplitude
    return found


def block(op, keys, ops=None):
    """``alpha`` times the block on the states ``keys``. No amplitude may reach any other."""
    columns = images(op, keys, len(op.registers["state"]), ops=ops)
    matrix = np.array([[column.pop(key, 0) for column in columns] for key in keys])
    assert all(abs(stray) < 1e-12 for column in columns for stray in column.values())
    return op.alpha * matrix


def assert_close(found, expected, tolerance=1e-12):
    keys = sorted({*found, *expected})
    np.testing.assert_allclose(
        [found.get(key, 0) for key in keys], [expected.get(key, 0) for key in keys], atol=tolerance
    )
