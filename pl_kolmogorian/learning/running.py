"""Running Hadamard tests whose angles are torch tensors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pennylane as qp
import torch

from ..backends.devices import OnDemand, lower_for, open_device, require_room, warn_if_inexact
from ..backends.service import pooled
from ..circuits.algorithms.hadamard_test import measurement
from ..circuits.algorithms.plan import Plan
from ..errors import ProblemError
from ..methods.quantum import Quantum
from ..methods.quantum.run import narrower, with_shots
from ..numerics import memory
from ..numerics.arrays import add_at, plain
from ..problem import checks
from .tensors import DoubleFloats, tensor

DIFF_METHODS = ("auto", "adjoint", "backprop", "parameter-shift", "spsa")


class Runner:
    """A device and a gradient method that it has.

    Attributes:
        accuracy: the method's, with the device's own shots.
    """

    def __init__(self, method: Quantum, diff_method: str) -> None:
        unused = {"executor": None, "journal": None, "mitigation": "auto", "estimator": "sampling"}
        for name, default in unused.items():
            if getattr(method, name) not in (default, "none"):
                raise ProblemError(f"{name} serves solve() only. Leave it out for a layer.")
        warn_if_inexact(method.device)
        self._method = with_shots(method)
        self.accuracy = self._method.accuracy
        self.diff_method = self._resolved(checks.choice("diff_method", diff_method, DIFF_METHODS))

    def require_room(self, qubits: int) -> None:
        require_room(self._device, qubits, narrower(self._method))

    @cached_property
    def _device(self) -> qp.devices.Device:
        return open_device(self._method.device, self._method.seed)

    def __getstate__(self) -> dict[str, object]:
        # A simulator's state does not pickle, and is not worth copying.
        return {name: value for name, value in vars(self).items() if name != "_device"}

    def _resolved(self, diff_method: str) -> str:
        usable = ["parameter-shift", "spsa"]
        if self._method.shots is None:
            exact = (qp.devices.ExecutionConfig(gradient_method=m) for m in ("backprop", "adjoint"))
            usable[:0] = [c.gradient_method for c in exact if self._device.supports_derivatives(c)]
        if diff_method not in ("auto", *usable):
            how = f"on {self._device.name}" if self._method.shots is None else "with shots"
            raise ProblemError(
                f"diff_method {diff_method!r} is not possible {how}. Use {' or '.join(usable)}."
            )
        return usable[0] if diff_method == "auto" else diff_method

    def tapes(self, plans: Sequence[Plan]) -> list[qp.tape.QuantumScript]:
        """A tape for each test. Each plan's tests share the method's shots."""
        tapes = []
        with qp.QueuingManager.stop_recording():
            for plan in plans:
                for test, shots in zip(
                    plan.tests, self.accuracy.shots_for(plan.alphas), strict=True
                ):
                    require_room(self._device, len(test.wires), "Lower cutoff, or use Fock.")
                    tapes.append(
                        qp.tape.QuantumScript(test.gates(), [measurement(test)], shots=shots)
                    )
            # That one lowers for itself, after the shifts, which are fewer before lowering.
            return tapes if isinstance(self._device, OnDemand) else lower_for(self._device, tapes)

    def shifts(self, plans: Sequence[Plan]) -> int:
        """How many circuits the parameter-shift rule adds, if that is the gradient method."""
        if self.diff_method != "parameter-shift":
            return 0
        return sum(
            2 * len(gate.parameter_frequencies[0])
            for tape in self.tapes(plans)
            for gate in tape.operations
            if gate.data and qp.math.requires_grad(gate.data[0])
        )

    def measure(self, plans: Sequence[Plan]) -> tuple[torch.Tensor, dict[str, np.ndarray]]:
        """``Σ alpha ⟨Z⟩`` for each plan, and its errors by source."""
        tests = [test for each in plans for test in each.tests]
        owners = np.repeat(np.arange(len(plans)), [len(each.tests) for each in plans])
        tapes = self.tapes(plans)
        means = self.run(tapes)
        alphas = torch.stack([tensor(test.alpha) for test in tests]) if tests else means
        samples = zip(means.tolist(), (tape.shots.total_shots for tape in tapes), strict=True)
        variances = plain(alphas) ** 2 * [pooled([each])[1] for each in samples]
        errors = {
            source: np.array([each.errors[source] for each in plans])
            for source in ("lchs", "polynomial", "rounding")
        }
        errors["sampling"] = np.sqrt(add_at(len(plans), owners, variances))
        return add_at(len(plans), owners, alphas * means), errors

    def run(self, tapes: Sequence[qp.tape.QuantumScript]) -> torch.Tensor:
        """The expectation value of each tape."""
        if not tapes:
            return tensor(np.zeros(0))
        wanted = torch.is_grad_enabled() and self.diff_method != "spsa"
        if wanted and self.diff_method == "backprop":
            memory.require(
                sum(len(tape.operations) * 8 * 2 ** len(tape.wires) for tape in tapes),
                "Backpropagation, which keeps the state after most gates,",
                'Use lightning.qubit, whose diff_method="adjoint" keeps three states.',
            )
        diff_method = self.diff_method if wanted else None
        # Lightning answers in Python floats.
        with DoubleFloats():
            results = qp.execute(tapes, self._device, diff_method, interface="torch")
        return torch.stack([tensor(result) for result in results])
