"""The triad at cutoff 3 on a local copy of an IBM machine, with its noise, over ten seeds.

    python benchmarks/ibm_noise.py [--machine FakeTorino] [--shots N] [--tolerance E] [--coherent]

The target is 0.005 from the exact truncated value, after mitigation, on eight seeds of ten.
"""

import argparse

import numpy as np

import pl_kolmogorian as plk
from pl_kolmogorian.backends.profile import find_profile

CUTOFF, TARGET, SEEDS = 3, 0.005, 10
PROBLEM = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)


def main():
    profile = find_profile("ibm.fake")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--machine", default=profile.machine, help="a class of fake_provider")
    parser.add_argument("--shots", type=int, default=profile.shots)
    parser.add_argument("--tolerance", type=float, default=plk.Quantum.tolerance)
    parser.add_argument("--coherent", action="store_true", help="one deeper circuit")
    settings = vars(parser.parse_args())
    if not profile.installed:
        print(f"Qiskit was not run. To install it: {profile.install_command}")
        return
    device = f"ibm.fake:{settings.pop('machine')}"
    exact = plk.solve(PROBLEM, plk.Fock(CUTOFF)).value
    print(f"{device}, {settings}; exact truncated value {exact:.6f}")
    print(f"{'seed':>4}{'raw - exact':>14}{'mitigated - exact':>20}{'standard error':>17}")
    rows = []
    for seed in range(SEEDS):
        method = plk.Quantum(
            CUTOFF, encoding="ranked", device=device, seed=seed, consent=False, **settings
        )
        result = plk.solve(PROBLEM, method)
        raw, mitigated = result.raw_value - exact, result.value - exact
        rows.append((raw, mitigated))
        sampling = result.errors["sampling"]
        print(f"{seed:>4}{raw:>+14.5f}{mitigated:>+20.5f}{sampling:>17.5f}", flush=True)
    print("mean{:>+14.5f}{:>+20.5f}".format(*np.mean(rows, axis=0)))
    raw, mitigated = np.sum(np.abs(rows) <= TARGET, axis=0)
    print(f"Within {TARGET}: {mitigated} of {SEEDS} mitigated, {raw} of {SEEDS} raw.")
    print(f"{result.circuits} circuits on {result.qubits} qubits.", *result.notes)


if __name__ == "__main__":
    main()
