"""The error of amplitude estimation and of sampling against queries, on the triad's test.

Each circuit runs once as gates. Its shots are then drawn many times, to measure the error.
"""

import numpy as np
import pennylane as qp

import pl_kolmogorian as plk
from pl_kolmogorian.circuits import AmplifiedTest
from pl_kolmogorian.circuits.algorithms.block_encoding import Generator
from pl_kolmogorian.methods.quantum.amplitude import fit, schedule

REPEATS = 400
RNG = np.random.default_rng(0)


def drawn(means, shots):
    chances = np.clip((1 + means) / 2, 0, 1)
    return 2 * RNG.binomial(shots, chances, (REPEATS, len(shots))) / shots - 1


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def against_queries():
    problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time=1.0)
    (test,) = plk.build(problem, plk.Quantum(3, 0.01, encoding="ranked")).operations
    measured, device = [qp.expval(qp.Z(test.registers["test"]))], qp.device("kolmogorian.sparse")
    print("   asked     queries     deepest    error error bar sampling's error at those queries")
    rows = []
    for error in np.geomspace(1e-2, 1e-4, 5):
        circuits = schedule(error)
        ops = [AmplifiedTest(test, power) for power, _ in circuits]
        means = np.array(device.execute([qp.tape.QuantumScript([op], measured) for op in ops]))
        shots, depths = np.array(circuits)[:, 1], [op.uses(Generator) for op in ops]
        values, bars, _ = np.array([fit(circuits, each) for each in drawn(means, shots)]).T
        queries, missed = shots @ depths, rms(values - means[0])
        sampled = rms(drawn(means[:1], np.array([queries // depths[0]])) - means[0])
        rows.append((queries, missed, sampled))
        print(
            f"{error:8.1e} {queries:11,} {depths[-1]:11,} {missed:8.1e} {rms(bars):9.1e} "
            f"{sampled:8.1e}"
        )
    logs = np.log(rows)
    amplitude, sampling = np.polyfit(logs[:, 0], logs[:, 1:], 1)[0]
    print(f"Slopes: amplitude estimation {amplitude:.2f}, sampling {sampling:.2f}.")


def worst_angles():
    """Just beside a multiple of π / depth, where the next deepest circuits are blind as well."""
    print("\nError over the one asked for: at random angles, at the worst found, and its error bar")
    for error in (1e-2, 1e-3, 1e-4, 1e-5):
        circuits = schedule(error)
        powers, shots = np.array(circuits).T
        depths = 2 * powers + 1

        def trial(angles, circuits=circuits, depths=depths, shots=shots):
            outcomes = drawn(np.cos(np.outer(angles, depths)), shots)
            values, bars, _ = np.array([fit(circuits, each) for each in outcomes]).T
            return rms(values - np.cos(angles)), rms(bars)

        mirrors = np.arange(depths[-1] // 4, depths[-1] // 2 + 1) * np.pi / depths[-1]
        sight = np.abs(np.sin(np.outer(mirrors, depths[-4:]))).max(axis=1)
        blindest = mirrors[np.argsort(sight)[:2]]
        worst, bar = max(trial([angle + side * error]) for angle in blindest for side in (1, 2))
        typical, _ = trial(RNG.uniform(0, np.pi, REPEATS))
        print(f"{error:8.0e} {typical / error:5.2f} {worst / error:5.2f} {bar / error:5.2f}")


if __name__ == "__main__":
    against_queries()
    worst_angles()
