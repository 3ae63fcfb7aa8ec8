"""An object of every public class, in each of its inner forms, and a use for it.

To store a release's pickles, run this file with that release on ``PYTHONPATH``, and give the folder
to write. Each object is pickled when new, and again after its use if that left something in it.
``gave.json`` holds what the use gave. Only public names are used, and nothing else from ``tests``.
"""

import inspect
import json
import lzma
import pickle
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qp
import torch

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits import arithmetic, multiset

M, Fock, Quantum = plk.models, plk.Fock, plk.Quantum
SPARSE = "kolmogorian.sparse"
FOCK = Fock(particles=3)
SLOTS = Quantum(particles=2, tolerance=1e-2, encoding="slots", device=SPARSE)
RANKED = Quantum(particles=3, tolerance=1e-2, encoding="ranked")
STENCIL = {(1, -1): 1, (-2, -1): -1}
#: By name, a function that makes the object and one that uses it.
PANEL = {}


def add(kind, use, **makers):
    PANEL.update({f"{kind}-{name}": (make, use) for name, make in makers.items()})


def triad(observable="z", initial=(0.5, 0.5, 0), time=0.5, **settings):
    return plk.Problem(M.triad(**settings), observable, list(initial), time)


def unequal():
    return triad(damping=[1, 2, 3], coefficients=(1, 1, -1))


def logistic():
    numbers = {"r": 1.0, "s": 0.3}
    sde = plk.SDE({"x": "r*x - x^2"}, parameters=numbers, noise=0.01, diffusion={"x": "s*x"})
    return plk.Problem(sde, "x", [0.5], 1.0)


def driven():
    return plk.Problem(plk.SDE({"x": "cos(2*t)/2 - x - t*x^2"}, noise=0.1), "x", [0.3], 0.6, 0.05)


def undamped():
    return plk.Problem(M.triad(damping=0, noise=0.2), "z", [0.3, 0.3, 0], 0.5, 0.2)


def bardina(reach=1.5, **settings):
    return M.euler_bardina(reach, **{"alpha": 1, "damping": 1, "noise": 1} | settings)


def forced():
    sde = bardina(alpha=0.01, noise=0.1, forcing=0.3, forcing_wavenumber=1)
    return plk.Problem(sde, "x1", {2: 0.25}, 0.4)


def ring():
    return plk.Problem(M.lorenz96(4), "x0", {1: 0.6, 3: 0.5}, 0.2)


def use_equation(sde):
    x = np.cos(np.arange(sde.size)) / 4
    problem = plk.Problem(sde, plk.Monomial({0: 1}), x, 0.1)
    solved = plk.solve(problem, Fock(particles=2)).value
    return [list(sde.names), dict(sde.parameters), sde.drift(x, 0.3), solved]


def use_large(sde, oracles="auto"):
    problem = plk.Problem(sde, plk.Monomial({1: 1}), {0: 0.5}, 0.1)
    counted = plk.resources(problem, Quantum(particles=2, tolerance=0.1, oracles=oracles))
    return [sde.size, sde.noise, {"at most": [counted.queries, counted.toffolis]}]


def use_problem(problem):
    return plk.solve(problem, FOCK).value


def use_result(result):
    fields = "value errors time qubits queries circuits shots raw_value notes frame closure"
    assert type(result.method).__name__ in str(result)
    kept = [getattr(result, name) for name in [*fields.split(), "amplification", "encoding"]]
    return [kept, type(result.method).__name__]


add(
    "equation",
    use_equation,
    typed=lambda: logistic().sde,
    driven=lambda: driven().sde,
    functions=lambda: plk.SDE({"x": "exp(-t)*sin(a*t) - x^3"}, parameters={"a": 2}, noise="a/10"),
    stratonovich=lambda: plk.SDE({"x": "-x"}, diffusion={"x": "x/2"}, calculus="stratonovich"),
    correlated=lambda: plk.SDE({"x": "y - x^3", "y": "-y"}, noise=[[0.3, 0.1], [0.1, 0.2]]),
    arrays=lambda: plk.SDE.from_arrays(constant=[1, 0], linear=[[-1, 1], [0, -2]], noise=0.1),
    quadratic=lambda: unequal().sde,
    forced=lambda: plk.QuadraticSDE({}, [1, 1], size=2, linear=[[0, 1], [-1, 0]], forcing=[1, 0]),
    burgers_hopf=partial(M.burgers_hopf, 4),
    damped_euler=partial(M.damped_euler, 1.5, dimensions=3),
    euler_bardina=bardina,
    forced_flow=lambda: forced().sde,
    four_wave_mixing=partial(M.four_wave_mixing, 2),
    langevin=partial(M.langevin, rotation=0.5),
    lorenz96=partial(M.lorenz96, 4, forcing=2),
    navier_stokes=partial(M.navier_stokes, 1.5),
    orszag_mclaughlin=M.orszag_mclaughlin,
    phi4=partial(M.phi4, 2),
    polynomial_langevin=partial(M.polynomial_langevin, friction=1),
    thermal_navier_stokes=partial(M.thermal_navier_stokes, 1.5, dimensions=2),
    three_wave_mixing=M.three_wave_mixing,
)
add("equation", use_large, long_ring=partial(M.lorenz96, 10**9), large_flow=partial(bardina, 256))
add(
    "equation",
    lambda sde: use_large(sde, arithmetic.ring_oracles(10**6, STENCIL)),
    oracle=partial(circuits.OracleSDE, 10**6),
)
add(
    "problem",
    use_problem,
    triad=triad,
    times=partial(triad, "x^2 + y*z", time=[0, 0.25, 0.5]),
    typed=logistic,
    variance=driven,
    covariance=lambda: replace(undamped(), initial_variance=0.1 + np.eye(3) / 5),
    sparse_start=ring,
    correlation=lambda: plk.Problem(M.triad(), plk.Correlation("z", "z"), "stationary", 0.5),
    stationary=lambda: plk.Problem(plk.SDE({"x": "-x - x^3/4"}, noise=0.5), "x^2", "stationary", 0),
)
add(
    "observable",
    lambda observable: use_problem(plk.Problem(bardina(), observable, [0.3, 0.2, 0.4, 0.1], 0.3)),
    monomial=partial(plk.Monomial, {0: 1, 2: 1}),
    linear=partial(plk.Linear, [1, 0, -2, 0.5]),
    sparse=partial(plk.Linear, {1: 2.0}),
    sum=lambda: 2 * plk.Monomial({0: 2}) + plk.Linear({1: 1}) - 0.3,
    velocity=lambda: bardina().velocity_at([0.1, 0.2], 0, filtered=True),
    correlation=lambda: plk.Correlation(plk.Monomial({0: 1}), "x0 + x1"),
)

METHODS = {
    "fock": partial(Fock, 3),
    "fock_moving": partial(Fock, particles=3, frame="moving"),
    "fock_expanding": partial(Fock, particles=3, frame="expanding"),
    "fock_tolerance": partial(Fock, tolerance=1e-2),
    "monte_carlo": partial(plk.MonteCarlo, 200, 0, step=0.01),
    "controlled_paths": partial(plk.MonteCarlo, 200, 0, step=0.01, control=Fock(particles=2)),
    "qdrift": partial(plk.QDrift, 50, 0, steps=50),
    "active_modes": partial(plk.ActiveModes, 3, Fock(particles=3)),
    "slots": partial(replace, SLOTS),
    "ranked_shots": partial(replace, RANKED, shots=1000, seed=0, device=SPARSE),
    "own_grid": lambda: replace(RANKED, grid=plk.lchs_grid(2, 1e-3), coherent=False),
}
add("method", lambda method: plk.solve(triad(), method).value, **METHODS)
add(
    "result",
    use_result,
    **{name: lambda make=make: plk.solve(triad(), make()) for name, make in METHODS.items()},
    times=lambda: plk.solve(replace(logistic(), time=[0.5, 1.0]), FOCK),
    ranked_moving=lambda: plk.solve(logistic(), RANKED),
    amplitude=lambda: plk.solve(triad(), replace(RANKED, estimator="amplitude", seed=0)),
)


def use_calibration(found, problem=triad, method=FOCK):
    value = found.value.nodes if found.quantity == "grid" else found.value
    kept = [found.quantity, value, found.figures, found.history]
    if found.quantity == "parameters":
        kept += [found.values, found.errors, found.correlation]
    return [kept, plk.solve(problem(), method, calibration=found).value]


TIMES, ERROR = [0.3, 0.6, 1.0], [1e-3] * 3
add(
    "calibration",
    use_calibration,
    noise=lambda: plk.calibration.fit_noise(triad(), FOCK, TIMES, [-0.096, -0.102, -0.073], ERROR),
    least_noise=lambda: plk.calibration.least_noise(triad(), Quantum(3, 1e-2), 10**5),
    cutoff=lambda: plk.calibration.choose_cutoff(triad(), Quantum(3, 1e-2), 4e-3),
)
add(
    "calibration",
    partial(use_calibration, method=RANKED),
    grid=lambda: plk.calibration.tune_grid(triad(), Quantum(3, 1e-2), 6, "fitted", steps=3),
)
add(
    "calibration",
    partial(use_calibration, problem=logistic),
    fit=lambda: plk.calibration.fit(logistic(), TIMES, {"x": [0.6, 0.7, 0.83]}, ["r"], 1e-2),
    any_noise=lambda: plk.calibration.fit_noise(
        logistic(), FOCK, TIMES, [0.572, 0.637, 0.712], ERROR
    ),
)


def use_program(program):
    """It runs without shots, so that no stream of random numbers matters."""
    tapes = [tape.copy(shots=None) for tape in program.tapes]
    means = qp.execute(tapes, qp.device(SPARSE))
    shots = [tape.shots.total_shots for tape in program.tapes]
    return [program.combine(means), {"at most": [program.qubits, program.queries]}, shots]


def built(problem, method, **changes):
    return lambda: plk.build(problem(), replace(method, **changes))


add(
    "program",
    use_program,
    ranked_steady=built(triad, RANKED),
    ranked_nodes=built(partial(triad, time=[0, 0.3]), RANKED, coherent=False, shots="auto"),
    ranked_moving=built(logistic, RANKED),
    ranked_expanding=built(undamped, RANKED, frame="expanding", particles=2),
    slots_paper=built(triad, SLOTS),
    slots_cutoff=built(unequal, SLOTS, particles=None, cutoff=3),
    slots_arithmetic=built(ring, SLOTS, oracles="arithmetic"),
    slots_moving=built(driven, SLOTS, particles=3, tolerance=3e-3),
    slots_expanding=built(undamped, SLOTS, frame="expanding"),
    slots_nodes=built(driven, SLOTS, particles=3, tolerance=3e-3, coherent=False),
    slots_forced=built(forced, SLOTS, frame="steady"),
    multiset=built(partial(triad, time=0.2), SLOTS, encoding="multiset"),
    amplitude=built(triad, RANKED, particles=2, estimator="amplitude", tolerance=0.02),
    amplitude_expanding=built(
        undamped, RANKED, estimator="amplitude", frame="expanding", particles=2
    ),
)


def use_cost(cost):
    return [cost.num_wires, cost.toffolis, cost.rotations, cost.work_qubits, cost.t_gates]


def use_resources(found):
    names = "qubits work_qubits queries toffolis rotations t_gates circuits shots total_toffolis"
    assert "Toffolis" in str(found)
    parts = {name: use_cost(part) for name, part in found.parts.items()}
    counts = [getattr(found, name) for name in names.split()]
    return [counts, parts, use_cost(found.cost), found.totals, found.notes, found.method.tolerance]


def counted(problem, method, **changes):
    return lambda: plk.resources(problem(), replace(method, **changes))


add(
    "resources",
    use_resources,
    slots=counted(triad, SLOTS),
    ranked=counted(triad, RANKED),
    ranked_moving=counted(logistic, RANKED),
    slots_general=counted(undamped, SLOTS, frame="expanding"),
    multiset=counted(triad, SLOTS, encoding="multiset", estimator="amplitude"),
    arithmetic=counted(lambda: plk.Problem(bardina(256), "x1", {0: 0.5}, 0.1), SLOTS),
    forced_arithmetic=counted(forced, SLOTS, frame="steady", oracles="arithmetic"),
)
add("resources", use_cost, cost=lambda: plk.block_encoding(M.triad(), 2).cost())
add(
    "resources",
    lambda found: [found.qubits, found.distance, found.seconds, str(found)],
    physical=lambda: plk.resources(triad(), SLOTS).physical(),
)


def use_operation(op):
    """Its count, and one number that depends on every amplitude that it leaves."""
    spread = [qp.RY(0.7 + place / 3, wire) for place, wire in enumerate(op.wires[:4])]
    state = qp.device(SPARSE).simulate([*spread, op]).to_dict(op.wires)
    mixed = sum(amplitude * np.cos(key % 1009) for key, amplitude in state.items())
    registers = {role: wires.tolist() for role, wires in op.registers.items()}
    return [op.alpha, op.error, registers, use_cost(op.adjoint().cost()), mixed.real, mixed.imag]


def slots():
    return circuits.Slots(M.triad(), 2)


def sets():
    return multiset.Multiset(M.triad(), 2)


def evolution(layout):
    return circuits.LCHS(layout, plk.lchs_grid(0.5, 1e-2), 0.2, 1e-3)


def hadamard_test(layout, readout=circuits.ReadoutState, observable=circuits.ObservableState):
    left, right = readout(layout, [0.5, 0.5, 0]), observable(layout, plk.Monomial({2: 1}))
    return circuits.HadamardTest(left, evolution(layout), right)


def short_test():
    layout = slots()
    left, right = circuits.ReadoutState(layout, [0.5, 0.5, 0]), plk.Monomial({2: 1})
    right = circuits.ObservableState(layout, right)
    return circuits.HadamardTest(left, circuits.SlotsDrift(layout), right)


def tables():
    sde = M.triad()
    return circuits.Oracles(
        circuits.DriftValues(sde.indices, sde.values / 2**0.5, 3),
        circuits.DriftPositions(sde.indices, 3),
        circuits.DampingRotation(sde.damping),
    )


add(
    "operation",
    use_operation,
    block_slots=lambda: plk.block_encoding(unequal().sde, 3),
    block_multiset=lambda: plk.block_encoding(M.triad(), 2, "multiset"),
    block_arithmetic=lambda: plk.block_encoding(M.lorenz96(4), 2, oracles="arithmetic"),
    controlled=lambda: circuits.SlotsDrift(slots()).adjoint().controlled(["c"], [0]),
    fault_tolerant=lambda: circuits.SlotsDrift(slots()).fault_tolerant(),
    traced=lambda: circuits.ReadoutState(slots(), torch.tensor([0.5, 0.2, 0.1]).double()),
    lchs=lambda: evolution(slots()),
    amplified_test=lambda: circuits.AmplifiedTest(short_test(), 1),
    damping_rotation=partial(circuits.DampingRotation, [1, 2, 3]),
    damping_values=partial(circuits.DampingValues, [1, 2, 3]),
    drift_positions=lambda: tables().drift_positions,
    drift_values=lambda: tables().drift_values,
    grover_iterate=lambda: circuits.GroverIterate(short_test()),
    hadamard_test=lambda: hadamard_test(slots()),
    simulation=lambda: circuits.HamiltonianSimulation(circuits.SlotsGenerator(slots()), 0.2, 1e-2),
    linear_values=partial(circuits.LinearValues, [[0, 1], [-1, 0]]),
    observable_state=lambda: circuits.ObservableState(slots(), plk.Monomial({0: 1, 2: 1})),
    observable_values=partial(circuits.ObservableValues, [1, -2, 0.5]),
    readout_state=lambda: circuits.ReadoutState(slots(), [0.5, 0.5, 0]),
    slots_damping=lambda: circuits.SlotsDamping(slots()),
    slots_generator=lambda: circuits.SlotsGenerator(slots()),
    walk=lambda: circuits.Walk(circuits.SlotsGenerator(slots())),
    equal_damping=partial(arithmetic.EqualDamping, 3, 1.0),
    flow_positions=partial(arithmetic.EulerBardinaPositions, 1.5),
    flow_values=partial(arithmetic.EulerBardinaValues, 1.5, 1, 1.6, 6),
    point_velocity=partial(arithmetic.PointVelocity, 1.5, 1, 1.6, [0.1, 0.2], 0, 6),
    ring_positions=partial(arithmetic.RingPositions, 6, STENCIL),
    ring_values=partial(arithmetic.RingValues, 6, STENCIL),
    sparse_values=lambda: arithmetic.SparseValues(arithmetic.Consecutive(6), {1: 0.6, 4: -0.8}),
    backward_transition=lambda: multiset.BackwardTransition(sets()),
    forward_transition=lambda: multiset.ForwardTransition(sets()),
    left_isometry=lambda: multiset.LeftIsometry(sets()),
    right_isometry=lambda: multiset.RightIsometry(sets()),
    multiset_damping=lambda: multiset.MultisetDamping(sets()),
    multiset_generator=lambda: multiset.MultisetGenerator(sets()),
    multiset_observable=lambda: multiset.MultisetObservable(sets(), plk.Monomial({2: 1})),
    multiset_readout=lambda: multiset.MultisetReadout(sets(), [0.5, 0.5, 0]),
)


def use_layout(layout, *parts):
    """An entry of the drift, through new gates. Those may change, and the entry may not."""
    readout, drift, observable = parts
    left, right = readout(layout, {0: 0.5, 1: 0.5}), observable(layout, plk.Monomial({2: 1}))
    test = circuits.HadamardTest(left, drift(layout), right)
    tape = qp.tape.QuantumScript([test], [qp.expval(qp.Z(test.registers["test"]))])
    return test.alpha * qp.execute([tape], qp.device(SPARSE))[0]


def use_oracles(oracles, problem):
    return plk.solve(problem(), replace(SLOTS, oracles=oracles)).value


ON_SLOTS = circuits.ReadoutState, circuits.SlotsDrift, circuits.ObservableState
ON_MULTISET = multiset.MultisetReadout, multiset.MultisetDrift, multiset.MultisetObservable
add(
    "layout",
    lambda layout: use_layout(layout, *ON_SLOTS),
    slots=slots,
    slots_cutoff=lambda: circuits.Slots(unequal().sde, 3),
    slots_arithmetic=lambda: circuits.Slots(M.orszag_mclaughlin(), 2, oracles="arithmetic"),
)
add(
    "layout",
    lambda layout: use_layout(layout, *ON_MULTISET),
    multiset=sets,
    multiset_cutoff=lambda: multiset.Multiset(unequal().sde, 3),
)
add("oracles", partial(use_oracles, problem=triad), tables=tables)
add("oracles", partial(use_oracles, problem=ring), ring=lambda: arithmetic.ring_oracles(4, STENCIL))
add(
    "oracles",
    lambda oracles: [oracles.rounding, use_large(bardina(3), oracles)],
    flow=partial(arithmetic.euler_bardina_oracles, 3, 1, 1.6, 1, 1, precision=12),
)
add(
    "numbering",
    lambda found: [found.bits, [found.value(n) for n in range(6)], found.mode(found.value(4))],
    consecutive=partial(arithmetic.Consecutive, 6),
    wave_vectors=partial(arithmetic.WaveVectors, 3),
)
add(
    "kolmogorian",
    lambda found: [found.occupations, found.matrix() @ np.cos(np.arange(found.matrix().shape[1]))],
    cutoff=lambda: plk.Kolmogorian(unequal().sde, 4),
    particles=lambda: plk.Kolmogorian(M.three_wave_mixing(), particles=2),
)
add(
    "grid",
    lambda grid: [grid.nodes, grid.weights.real, grid.weights.imag, grid.spread, grid.error_bound],
    fitted=partial(plk.lchs_grid, 1.0, 1e-2),
    low_somma=partial(plk.lchs_grid, 0.5, 0.1, "low-somma"),
)
ERRORS = "ConsentError DeviceError ProblemError TooLargeError ToleranceWarning TruncationWarning"
add("error", str, **{name: partial(getattr(plk, name), "The cause.") for name in ERRORS.split()})


def refusal():
    try:
        plk.Kolmogorian(logistic().sde, 2)
    except plk.ProblemError as error:
        return error


add("error", str, conditions=refusal)


def use_layer(layer):
    layer.zero_grad()
    (value := layer()).sum().backward()
    return [value, {name: parameter.grad for name, parameter in layer.named_parameters()}]


def layer_of(problem, method, *trainable):
    return plk.KolmogorianLayer(problem(), method, trainable)


def moved(make):
    """The layer away from its start, so that one which forgot its state would show."""
    layer = make()
    with torch.no_grad():
        for name, parameter in layer.named_parameters():
            parameter += 1e-4 if name in ("raw_nodes", "raw_weights") else 0.05
    return layer


def use_state(make, state):
    (layer := make()).load_state_dict(state)
    return use_layer(layer)


SHARED = "noise", "time", "initial", "observable", "cutoff"
LAYERS = {
    "steady_fock": partial(layer_of, triad, Fock(3), *SHARED, "damping", "drift"),
    "steady_slots": partial(layer_of, partial(triad, time=0.2), Quantum(2, 1e-2), "noise"),
    "steady_ranked": partial(layer_of, triad, RANKED, "noise", "grid"),
    "moving_fock": partial(layer_of, logistic, FOCK, *SHARED, "r"),
    "moving_ranked": partial(layer_of, logistic, RANKED, "r"),
}
for name, make in LAYERS.items():
    add("layer", use_layer, **{name: partial(moved, make)})
    add("state", partial(use_state, make), **{name: lambda make=make: moved(make).state_dict()})


def _plain(thing):
    return thing.tolist() if hasattr(thing, "tolist") else dict(thing)


def used(name, thing):
    """What its use gives, as JSON holds it. The cutoffs are low on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plk.TruncationWarning)
        return json.loads(json.dumps(PANEL[name][1](thing), default=_plain))


def public_classes():
    modules = {"": plk, "circuits.": circuits, "arithmetic.": arithmetic, "multiset.": multiset}
    found = {
        at + name: getattr(each, name) for at, each in modules.items() for name in each.__all__
    }
    return {name: kind for name, kind in found.items() if inspect.isclass(kind)}


def write(folder, name):
    thing = PANEL[name][0]()
    new = pickle.dumps(thing, protocol=4)
    gave = used(name, thing)
    forms = {name: new}
    # A program that was run holds PennyLane's own tapes, so one of those is enough.
    if not name.startswith("program") or name == "program-ranked_steady":
        after = pickle.dumps(thing, protocol=4)
        if len(after) > len(new) + 20 and not name.startswith("operation"):
            forms[f"{name}.used"] = after
    for stem, content in forms.items():
        (folder / f"{stem}.pickle.xz").write_bytes(lzma.compress(content))
    classes = [label for label, kind in public_classes().items() if isinstance(thing, kind)]
    return {"classes": classes, "gave": gave}


def write_records(folder, records):
    lines = (f"{json.dumps(name)}: {json.dumps(records[name])}" for name in sorted(records))
    (folder / "gave.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    write_records(folder, records := {name: write(folder, name) for name in PANEL})
    held = {label for record in records.values() for label in record["classes"]}
    if missing := sorted(set(public_classes()) - held):
        sys.exit(f"The panel has no {', '.join(missing)}.")
