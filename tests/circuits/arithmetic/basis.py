"""Following many basis states through an operation of any width, and the flow's own formula."""

import math

import numpy as np

from pl_kolmogorian.circuits.gates.routine import Call


def follow(op, *inputs):
    """Run ``op`` on one basis state for each dict of register values in ``inputs``.

    A rotation must start from 0, and only the part that stays in 0 is followed. Returns each
    state's registers and amplitude. A wire is one integer, with a bit for each state.
    """
    routine, everyone = op.hyperparameters["routine"], 2 ** len(inputs) - 1
    wires, amplitudes = [0] * routine.width, np.ones(len(inputs))
    for n, values in enumerate(inputs):
        for role, value in values.items():
            for place, wire in enumerate(reversed(routine.registers[role])):
                wires[wire] |= (value >> place & 1) << n

    def run(routine, labels):
        for step in routine.steps:
            if isinstance(step, Call):
                run(step.routine, [labels[wire] for wire in step.wires])
                continue
            chosen = everyone
            for wire, value in step.controls:
                chosen &= wires[labels[wire]] if value else ~wires[labels[wire]]
            if step.kind == "X":
                wires[labels[step.target]] ^= chosen
                continue
            assert step.kind == "phase" or (step.kind == "RY" and not wires[labels[step.target]])
            factor = math.cos(step.angle.factor / (2 if step.kind == "RY" else 1))
            amplitudes[[n for n in range(len(inputs)) if chosen >> n & 1]] *= factor

    run(routine, range(routine.width))
    outputs = [
        {
            role: sum((wires[wire] >> n & 1) << place for place, wire in enumerate(register[::-1]))
            for role, register in routine.registers.items()
        }
        for n in range(len(inputs))
    ]
    assert not any(output.pop(role, 0) for output in outputs for role in ("work", "gathering"))
    return outputs, amplitudes


def images(op, *inputs):
    """The registers after an operation that only permutes basis states."""
    outputs, amplitudes = follow(op, *inputs)
    assert (amplitudes == 1).all()
    return outputs


def coefficient(p, a, alpha, beta):
    """``c_ijk`` for the modes of ``p``, ``±a`` and ``±(p - a)``, as the paper writes it."""
    b = (p[0] - a[0], p[1] - a[1])
    (j, j_sign), (k, k_sign) = (
        ((x, y), 1) if (x, y) > (0, 0) else ((-x, -y), -1) for x, y in (a, b)
    )
    coupling = (j[0] * k[1] - j[1] * k[0]) * (j[0] ** 2 + j[1] ** 2 - k[0] ** 2 - k[1] ** 2)
    if not coupling:
        return 0.0
    lengths = [math.hypot(*vector) for vector in (p, j, k)]
    divisor = math.prod(length * (1 + alpha * length**beta) for length in lengths)
    return j_sign * k_sign * math.pi / math.sqrt(2) * coupling / divisor
