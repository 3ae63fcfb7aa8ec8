"""The triad at cutoff 3 on a local copy of an IBM machine, with its noise, over ten seeds.

    python benchmarks/ibm_noise.py [--machine FakeTorino] [--shots N] [--tolerance E] [--coherent]

The target is 0.002 from the exact truncated value, after mitigation. Two controls must miss it:
the same run before mitigation, and a mitigated run whose drift is 30% too weak.
"""

import argparse

import numpy as np

import pl_kolmogorian as plk
from pl_kolmogorian.backends.profile import find_profile

CUTOFF, TARGET, SEEDS, WEAK = 3, 0.002, 10, 0.7
# Enough that the target is four standard errors.
SHOTS = 10_000_000
RUNS = ("mitigated", "raw", "weak drift")


def main():
    profile = find_profile("ibm.fake")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--machine", default=profile.machine, help="a class of fake_provider")
    parser.add_argument("--shots", type=int, default=SHOTS)
    parser.add_argument("--tolerance", type=float, default=plk.Quantum.tolerance)
    parser.add_argument("--coherent", action="store_true", help="one deeper circuit")
    settings = vars(parser.parse_args())
    if not profile.installed:
        print(f"Qiskit was not run. To install it: {profile.install_command}")
        return
    device = f"ibm.fake:{settings.pop('machine')}"
    problem = triad(1.0)
    exact = plk.solve(problem, plk.Fock(CUTOFF)).value
    print(f"{device}, {settings}; exact truncated value {exact:.6f}")
    print(f"{'seed':>4}" + "".join(f"{name:>16}" for name in [*RUNS, "standard error"]))
    rows = []
    for seed in range(SEEDS):
        method = plk.Quantum(
            CUTOFF, encoding="ranked", device=device, seed=seed, consent=False, **settings
        )
        result, weak = plk.solve(problem, method), plk.solve(triad(WEAK), method)
        rows.append(np.array([result.value, result.raw_value, weak.value]) - exact)
        print(f"{seed:>4}{cells(rows[-1])}{result.errors['sampling']:>16.5f}", flush=True)
    distances = np.abs(rows)
    print(f"mean{cells(np.mean(rows, axis=0))}")
    print(f" min{cells(distances.min(axis=0))}\n max{cells(distances.max(axis=0))}")
    within = zip(RUNS, np.sum(distances <= TARGET, axis=0), strict=True)
    print(f"Within {TARGET}:", ", ".join(f"{n} of {SEEDS} {name}" for name, n in within))
    print(f"{result.circuits} circuits on {result.qubits} qubits.", *result.notes)


def triad(strength):
    """At t = 0.5. By t = 1 the value has peaked in the drift's strength, and hardly feels it."""
    sde = plk.models.triad(coefficients=strength * np.array([1.0, 1.0, -2.0]))
    return plk.Problem(sde, plk.Monomial({2: 1}), [0.5, 0.5, 0], 0.5)


def cells(numbers):
    return "".join(f"{number:>+16.5f}" for number in numbers)


if __name__ == "__main__":
    main()
