"""The triad on each local simulator, and how often the sampling interval covers.

    python benchmarks/devices.py

Times are CPU seconds for one solve, with the plugin already loaded.
"""

import time
from dataclasses import replace

import pl_kolmogorian as plk
from pl_kolmogorian.backends.profile import find_profile

PROBLEM = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)
DEVICES = ("lightning.qubit", "default.qubit", "qiskit.aer", "braket.local.qubit")
NODES = plk.Quantum(3, 1e-3, encoding="ranked", coherent=False)
METHODS = {
    "ranked, cutoff 3, node circuits": NODES,
    "ranked, cutoff 3, coherent": replace(NODES, coherent=True),
    "slots, cutoff 2, coherent": plk.Quantum(2, 1e-3),
}
SEEDS, SHOTS = 200, 1000


def simulators():
    devices = []
    for profile in map(find_profile, DEVICES):
        if profile.installed:
            devices.append(profile.name)
            plk.solve(PROBLEM, replace(NODES, device=profile.name))
        else:
            print(f"{profile.name} was not run. To install it: {profile.install_command}")
    for name, method in METHODS.items():
        exact, seconds = plk.solve(PROBLEM, plk.Fock(method.cutoff)).value, []
        print(f"{name}, tolerance {method.tolerance:g}")
        for device in devices:
            start = time.process_time()
            result = plk.solve(PROBLEM, replace(method, device=device))
            seconds.append(time.process_time() - start)
            print(
                f"  {device:<20} error {abs(result.value - exact):.1e}  {result.qubits:>2} qubits"
                f"  {seconds[-1]:6.2f} s  {seconds[-1] / seconds[0]:5.1f} x {devices[0]}",
                flush=True,
            )


def coverage():
    noiseless = plk.solve(PROBLEM, NODES).value
    for mitigation in ("none", "full"):
        method = replace(NODES, shots=SHOTS, mitigation=mitigation)
        results = (plk.solve(PROBLEM, replace(method, seed=seed)) for seed in range(SEEDS))
        covered = sum(abs(r.value - noiseless) <= 1.96 * r.errors["sampling"] for r in results)
        print(
            f"With {SHOTS:,} shots and mitigation {mitigation!r}, the 95% interval covers the "
            f"noiseless value on {covered} of {SEEDS} seeds.",
            flush=True,
        )


if __name__ == "__main__":
    simulators()
    coverage()
