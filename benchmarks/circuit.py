"""Building the triad's circuit against running it, and a gradient against a value, on lightning."""

import time
from dataclasses import replace

import pennylane as qp
import torch

import pl_kolmogorian as plk

TRIAD = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time=1.0)


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def building():
    print("The triad at cutoff 3 and tolerance 1e-3, best of three")
    print(f"{'':9} {'qubits':>6} {'gates':>6} {'build s':>8} {'run s':>6} {'build/run':>9}")
    device = qp.device("lightning.qubit")
    for coherent in (True, False):
        builds, runs = [], []
        for _ in range(3):
            # A time of its own, so that no grid and no phases come from a cache.
            problem = replace(TRIAD, time=1 - 1e-9 * (len(builds) + 3 * coherent))
            method = plk.Quantum(cutoff=3, coherent=coherent, device="lightning.qubit")
            seconds, tapes = timed(lambda p, m: plk.build(p, m).tapes, problem, method)
            builds.append(seconds)
            runs.append(timed(qp.execute, tapes, device)[0])
        print(
            f"{'coherent' if coherent else 'nodes':9} {max(len(t.wires) for t in tapes):6} "
            f"{sum(len(t.operations) for t in tapes):6} {min(builds):8.3f} {min(runs):6.3f} "
            f"{min(builds) / min(runs):9.2f}"
        )


def gradients():
    print("\nThe same circuit in a KolmogorianLayer, best of three")
    print(f"{'trainable':40} {'value s':>8} {'with gradient s':>15} {'ratio':>6}")
    for names in (["noise"], ["initial"], ["noise", "time", "initial", "damping", "drift"]):
        layer = plk.KolmogorianLayer(TRIAD, plk.Quantum(cutoff=3, device="lightning.qubit"), names)
        with torch.no_grad():
            alone = min(timed(layer)[0] for _ in range(3))
        both = min(timed(lambda each: each().backward(), layer)[0] for _ in range(3))
        print(f"{', '.join(names):40} {alone:8.2f} {both:15.2f} {both / alone:6.1f}")


if __name__ == "__main__":
    building()
    gradients()
