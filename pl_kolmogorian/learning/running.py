"""A layer's circuits: their plans, and running Hadamard tests whose angles are torch tensors."""

import copy
import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qp
import torch

from ..backends.devices import (
    OnDemand,
    lower_for,
    open_device,
    require_room,
    takes_templates,
    target_of,
    warn_if_inexact,
)
from ..backends.service import pooled
from ..circuits.algorithms.hadamard_test import measurement
from ..circuits.algorithms.plan import Plan, Product
from ..circuits.encodings.layout import Layout
from ..circuits.encodings.ranked.encoding import RankedEncoding, compiled_product
from ..circuits.encodings.ranked.matrix import WeightedMatrix, in_time, sensitivity
from ..circuits.gates.gate import angles_of
from ..circuits.gates.template import Template
from ..errors import ProblemError
from ..lchs.grid import Nodes
from ..methods.quantum import Quantum
from ..methods.quantum.planner import Planner
from ..methods.quantum.run import require_width, with_shots
from ..numerics import memory
from ..numerics.arrays import add_at, plain
from ..numerics.caching import cached
from ..problem.problem import Problem
from .point import Coordinate, FockCurve, Point, Stencil, stencil
from .quantities import Quantities
from .tensors import DoubleFloats, by_field, tensor

#: A derivative's error must be within the first share of it. A circuit is planned for the second.
NEEDED, _PLANNED = 0.008, 0.004
# As shares of the amplification: the least that a derivative is taken for before it is measured,
# and the finest tolerance, at which a derivative that still misses its share is as good as 0.
_GUESS, _FINEST = 0.02, 1e-7
# Where we choose the shots, no tolerance is a larger share of it than this.
_ROUGHEST = 0.02


class Runner:
    """A planner, a device, and a gradient method that the device has.

    Args:
        method: it names the frame.
        caller: names who trains, in a refusal.

    Attributes:
        accuracy: the method's, with the device's own shots.
        traces_angles: whether any equation's gradient comes through the angles of its circuits.
    """

    def __init__(self, problem: Problem, method: Quantum, diff_method: str, caller: str) -> None:
        unused = {"executor": None, "journal": None, "mitigation": "auto", "estimator": "sampling"}
        for name, default in unused.items():
            if getattr(method, name) not in (default, "none"):
                raise ProblemError(f"{name} serves solve() only. Leave it out for a layer.")
        warn_if_inexact(method.devices[0])
        self._method = with_shots(method)
        self.accuracy = self._method.accuracy
        _ = self._device  # Opened now, so that a paid or broken one is refused before any work.
        self.diff_method = self._resolved(diff_method)
        # Shifting each gate is only for those who ask: a circuit for each number takes far fewer.
        is_exact = self.diff_method in ("adjoint", "backprop") or diff_method == "parameter-shift"
        self.traces_angles = is_exact and self._method.shots is None
        self.planner = Planner(problem, method, caller)
        require_width(self._method, self.planner.least_qubits)

    @cached
    def _device(self) -> qp.devices.Device:
        return open_device(self._method.devices[0], self._method.seed)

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

    def traced_plans(self, layout: Layout, quantities: Quantities) -> list[Plan]:
        """One for each start and time, whose angles are functions of the quantities."""
        problem, noise, accuracy = quantities.base, quantities.scaled_noise, self.accuracy
        if (coefficients := quantities.coefficients) is not None:
            layout = layout.with_drift(*coefficients)
        if quantities.softness is not None:
            layout = layout.softened(quantities.softness, readout=quantities.soft_readout)
        scale, variance = 1 / quantities.damping, problem.initial_variance
        with qp.QueuingManager.stop_recording():
            state = layout.observable_state(problem.observable, noise, quantities.observable)
            readouts = [layout.readout_state(x, noise, variance) for x in quantities.starts]
            products = [
                layout.product(state, readout, time, accuracy.for_bounds, (noise, scale))
                for readout in readouts
                for time in quantities.scaled_times
            ]
        grid = quantities.half_grid
        return [Plan(each, accuracy, is_training=True, trained=grid) for each in products]

    def _tapes(self, plans: Sequence[Plan]) -> list[qp.tape.QuantumScript]:
        """A tape for each test. Each plan's tests share the method's shots."""
        # The parameter-shift rule moves one gate at a time.
        is_whole = takes_templates(self._device) and self.diff_method != "parameter-shift"
        tapes = []
        with qp.QueuingManager.stop_recording():
            for plan in plans:
                for test, shots in zip(
                    plan.tests, self.accuracy.shots_for(plan.alphas), strict=True
                ):
                    require_room(self._device, len(test.wires), "Lower cutoff, or use Fock.")
                    ops = [test] if is_whole else test.gates()
                    tapes.append(qp.tape.QuantumScript(ops, [measurement(test)], shots=shots))
            # That one lowers for itself, after the shifts, which are fewer before lowering.
            return tapes if isinstance(self._device, OnDemand) else lower_for(self._device, tapes)

    def shifts(self, plans: Sequence[Plan]) -> int:
        """How many circuits the parameter-shift rule adds, if that is the gradient method."""
        if self.diff_method != "parameter-shift":
            return 0
        return sum(
            2 * _frequencies(gate)
            for tape in self._tapes(plans)
            for gate in tape.operations
            if any(map(qp.math.requires_grad, angles_of(gate)))
        )

    def measure(self, plans: Sequence[Plan]) -> tuple[torch.Tensor, dict[str, np.ndarray]]:
        """``Σ alpha ⟨Z⟩`` for each plan, and its errors by source."""
        tests = [test for each in plans for test in each.tests]
        owners = np.repeat(np.arange(len(plans)), [len(each.tests) for each in plans])
        if self._is_direct and tests:
            means, shots = torch.stack([*map(self._run_directly, tests)]), [None] * len(tests)
        else:
            tapes = self._tapes(plans)
            means, shots = self._run(tapes), [tape.shots.total_shots for tape in tapes]
        alphas = torch.stack([tensor(test.alpha) for test in tests]) if tests else means
        samples = zip(means.tolist(), shots, strict=True)
        variances = plain(alphas) ** 2 * [pooled([each])[1] for each in samples]
        errors = {
            source: np.array([each.errors[source] for each in plans])
            for source in ("lchs", "polynomial", "rounding", "time_step")
        }
        errors["sampling"] = np.sqrt(add_at(len(plans), owners, variances))
        return add_at(len(plans), owners, alphas * means), errors

    @property
    def _is_direct(self) -> bool:
        """Whether it is lightning's adjoint method, on our own gates."""
        is_native = target_of(self._device).profile.gates == "native"
        return is_native and self.diff_method == "adjoint" and "lightning" in self._device.name

    def _run_directly(self, test: Template) -> torch.Tensor:
        """With plain angles. A tensor for each gate would take longer than the gates do."""
        require_room(self._device, len(test.wires), "Lower cutoff, or use Fock.")
        (gates, sources), wanted = test.plain_gates(), torch.is_grad_enabled()
        with qp.QueuingManager.stop_recording():
            (tape,) = lower_for(self._device, [qp.tape.QuantumScript(gates, [measurement(test)])])
        if not (wanted and sources and test.data[0].requires_grad):
            return tensor(self._device.execute(tape))
        angles = [sources.get(id(gate)) for gate in gates for _ in gate.data]
        tape.trainable_params = [n for n, angle in enumerate(angles) if angle]
        factors, places = map(np.array, zip(*filter(None, angles), strict=True))
        mean, derivatives = self._device.execute_and_compute_derivatives(tape)
        found = add_at(len(test.data[0]), places, factors * np.array(derivatives, float))
        return by_field([mean], lambda w: {"angles": w[0] * found}, {"angles": test.data[0]})[0]

    def _run(self, tapes: Sequence[qp.tape.QuantumScript]) -> torch.Tensor:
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


class CircuitCurve(FockCurve):
    """The closure is classical, with its derivatives. What is added to either comes from gates.

    Args:
        grid: half of a grid for the values, in place of the method's. It may be traced.
    """

    def __init__(self, point: Point, runner: Runner, grid: Nodes | None = None) -> None:
        super().__init__(point)
        self._runner, self._grid = runner, grid
        self._planner = copy.copy(runner.planner)
        self._planner.encode(point.expansion)
        # A circuit that measures a derivative is always in this encoding.
        own = self._planner.encoding
        self._ranked = (
            own if isinstance(own, RankedEncoding) else RankedEncoding(point.expansion, "auto")
        )
        self._stencils: dict[Coordinate, Stencil] = {}
        self._derivatives: dict[tuple[Coordinate, int], float] = {}

    @cached
    def products(self) -> list[Product]:
        with qp.QueuingManager.stop_recording():
            return self._planner.encoding.products(self._runner.accuracy, is_counted=False)[0]

    @cached
    def plans(self) -> list[Plan]:
        accuracy = self._runner.accuracy
        is_given = self._grid is not None or not isinstance(accuracy.grid, str)
        return self._planner.plans(accuracy, is_training=is_given, trained=self._grid).plans

    @cached
    def _measured(self) -> tuple[torch.Tensor, dict[str, np.ndarray]]:
        return self._runner.measure(self.plans)

    @property
    def values(self) -> np.ndarray:
        return self.point.closure + plain(self._measured[0])

    @property
    def errors(self) -> dict[str, np.ndarray]:
        return self._measured[1]

    def derivatives(
        self, stencil: Stencil, columns: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        derivatives, errors = np.transpose(
            [self._derivative(stencil, column) for column in columns]
        )
        return derivatives, errors + stencil.error(
            self.point.closure[columns], 0 * derivatives, derivatives
        )

    def gradient(self, weights: np.ndarray, fields: Collection[str]) -> dict[str, np.ndarray]:
        """Each derivative is measured once, and only if its weight is not 0."""
        found = {field: np.zeros(self._size(field)) for field in fields}
        for key in self._parts(fields, np.flatnonzero(weights).tolist()):
            coordinate, column = key
            if key not in self._derivatives:
                self._derivatives[key] = self._derivative(self._stencil(coordinate), column)[0]
            found[coordinate.field][coordinate.entry] += weights[column] * self._derivatives[key]
        return found

    def circuits(self, fields: Collection[str], is_rough: bool) -> int:
        """How many ``gradient`` takes, unless one must be run again. A rough count plans none."""
        return self._circuits(fields, range(len(self.point.base.time)), is_rough)

    def _circuits(self, fields: Collection[str], columns: Iterable[int], is_rough: bool) -> int:
        parts = self._parts(fields, columns)
        if is_rough:
            return len(parts)
        tries = (self._first_try(self._stencil(coordinate), column) for coordinate, column in parts)
        return sum(len(self._plan(generator, tolerance).tests) for generator, _, tolerance in tries)

    def _size(self, field: str) -> int:
        base = self.point.base
        arrays = {"initial": base.initial, "time": base.time, "observable": self.point.weights}
        return np.size(arrays.get(field, 0))

    def _parts(
        self, fields: Collection[str], columns: Iterable[int]
    ) -> list[tuple[Coordinate, int]]:
        """Each derivative, as its number and its time."""
        return [
            (Coordinate.of(field, entry), column)
            for field, column in itertools.product(fields, columns)
            for entry in ([column] if field == "time" else range(self._size(field)))
        ]

    def _stencil(self, coordinate: Coordinate) -> Stencil:
        if coordinate not in self._stencils:
            point, own = self.point, coordinate
            if coordinate.kind == "time":
                point, own = point.at(point.base.time[[coordinate.entry]]), Coordinate("time")
            self._stencils[coordinate] = stencil(point, own)
        return self._stencils[coordinate]

    def _derivative(self, stencil: Stencil, column: int) -> tuple[float, float]:
        generator, closure, tolerance = self._first_try(stencil, column)
        finest = _finest(generator)
        while True:
            plan = self._plan(generator, tolerance)
            with torch.no_grad():
                rest, errors = self._runner.measure([plan])
            derivative, error = closure + rest.item(), sum(each.item() for each in errors.values())
            has_shots = self._runner.accuracy.shots is not None
            if has_shots or error <= NEEDED * abs(derivative) or tolerance <= finest:
                return derivative, error
            tolerance = max(min(_PLANNED * abs(derivative), tolerance / 2), finest)

    def _first_try(self, stencil: Stencil, column: int) -> tuple[WeightedMatrix, float, float]:
        """The sensitivity's generator, the closure's derivative, and the first tolerance."""
        moved = list(zip(stencil.weights, (p.expansion for p in stencil.points), strict=True))
        is_time, accuracy = stencil.coordinate.kind == "time", self._runner.accuracy
        centre = self._ranked.matrix(float(self.point.problem.time[column]))
        generator = (in_time if is_time else sensitivity)(centre, moved)
        closure = float(stencil.derivative(lambda point: point.closure)[0 if is_time else column])
        scale = math.exp(generator.amplification)
        if accuracy.shots == "auto":
            # The same share of the amplification as the value has, and so about as many shots.
            own = max(self.products[column].amplification, accuracy.tolerance / _ROUGHEST)
            tolerance = accuracy.tolerance * scale / own
        else:
            guess = max(abs(closure), _GUESS * scale)
            tolerance = min(accuracy.tolerance / stencil.size, _PLANNED * guess)
        return generator, closure, max(tolerance, _finest(generator))

    def _plan(self, generator: WeightedMatrix, tolerance: float) -> Plan:
        accuracy = replace(self._runner.accuracy, tolerance=tolerance)
        if not isinstance(accuracy.grid, str):
            # A given grid was made for the value's spread and tolerance.
            accuracy = replace(accuracy, grid="fitted")
        with qp.QueuingManager.stop_recording():
            product = Product() if generator.is_idle else compiled_product(generator, accuracy)
            return Plan(product, accuracy)


def _finest(generator: WeightedMatrix) -> float:
    return _FINEST * math.exp(generator.amplification)


def _frequencies(gate: qp.operation.Operator) -> int:
    """How many an expectation value has in the gate's angle. A control adds the eigenvalue 0."""
    is_controlled = isinstance(gate, qp.ops.Controlled)
    is_phase = isinstance(gate.base if is_controlled else gate, qp.PhaseShift | qp.GlobalPhase)
    return 2 if is_controlled and not is_phase else 1
