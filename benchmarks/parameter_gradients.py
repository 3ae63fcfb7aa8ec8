"""Slopes in a drift and a diffusion parameter, against differences of ``solve``."""

import time
from dataclasses import replace

import pl_kolmogorian as plk

SDE = plk.SDE(
    {"x": "v", "v": "a*x - x^3 - 0.5*v"}, parameters={"a": 1.0, "s": 0.3}, diffusion={"v": "s*x"}
)
PROBLEM, STEP = plk.Problem(SDE, "(x - 1)^3", [1, 0], time=1.5), 1e-3


def difference(name: str, particles: int) -> float:
    low, high = (
        plk.solve(
            replace(PROBLEM, sde=SDE.replace(parameters={name: SDE.parameters[name] + move})),
            plk.Fock(particles=particles),
        ).value
        for move in (-STEP, STEP)
    )
    return (high - low) / (2 * STEP)


if __name__ == "__main__":
    expected = {name: difference(name, 3) for name in SDE.parameters}
    for name, slope in expected.items():
        print(f"{name}: difference {slope:.6f}, of which the closure has {difference(name, 2):.6f}")
    for method in (plk.Fock(particles=3), plk.Quantum(particles=3)):
        layer, began = plk.KolmogorianLayer(PROBLEM, method, tuple(expected)), time.process_time()
        layer().backward()
        for name, parameter in zip(expected, layer.parameters(), strict=True):
            print(f"{method} {name}: off by a share of {parameter.grad / expected[name] - 1:.1e}")
        print(f"{method}: {time.process_time() - began:.1f} CPU s for the value and both slopes")
