"""The cost of gradients and fits, in CPU seconds, with compiling left out.

Usage: ``derivatives.py [--release PATH] [PART ...]``. With a checkout of an earlier release, each
part is also timed there, in a process of its own.
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import torch
from _timing import best

import pl_kolmogorian as plk

KRAMERS = plk.SDE({"x": "v", "v": "x - x^3 - g*v"}, parameters={"g": 0.5}, noise={"v": 0.25})
RATES = {"a": 1.0, "b": 0.8}
PREY = plk.SDE({"x": "a*x - x*y", "y": "x*y - b*y"}, parameters=RATES, noise=0.002)
CAN_KEEP = hasattr(plk.KolmogorianLayer, "replanned")


def warm_up(**device: str) -> None:
    sde = plk.SDE({"x": "-a*x^3"}, parameters={"a": 1.0}, noise=0.1)
    problem = plk.Problem(sde, "x", [1], 0.3)
    plk.KolmogorianLayer(problem, plk.Quantum(particles=3, **device), "a")().backward()


def training(steps: int, **device: str) -> None:
    """Adam takes the README's mean from 0.90 towards 0.8, by its friction, noise and start."""
    warm_up(**device)
    problem, names = plk.Problem(KRAMERS, "x", {"x": 0.5}, 2.0), ("g", "noise", "initial")
    layer = plk.KolmogorianLayer(problem, plk.Quantum(particles=3, tolerance=1e-3, **device), names)
    exact = plk.KolmogorianLayer(problem, plk.Fock(particles=3), names)
    optimiser, seconds, worst = torch.optim.Adam(layer.parameters(), lr=0.01), [], 0.0
    for _ in range(steps if CAN_KEEP else 1):
        optimiser.zero_grad()
        began, value = time.process_time(), layer()
        found = torch.autograd.grad(value, list(layer.parameters()))
        seconds.append(time.process_time() - began)
        exact.load_state_dict(layer.state_dict())
        expected = torch.autograd.grad(exact(), list(exact.parameters()))
        for parameter, own, other in zip(layer.parameters(), found, expected, strict=True):
            parameter.grad = 2 * (value.item() - 0.8) * own
            worst = max(worst, float((own / other - 1).abs().max()))
        optimiser.step()
    print(f"  first step {seconds[0]:.2f} s; derivatives within {worst:.1e} of Fock's, relatively")
    if later := seconds[1:]:
        print(
            f"  {len(later)} more: median {np.median(later):.2f} s, mean {np.mean(later):.2f} s, "
            f"and {layer.replanned} planned again"
        )


def network(size: int, count: int) -> plk.Problem:
    """A cubic ring with ``count`` parameters: its dampings, and then quadratic couplings."""
    drift = {
        f"x{i}": f"x{(i + 1) % size} - x{i - 1 if i else size - 1} - x{i}^3" for i in range(size)
    }
    rng, parameters = np.random.default_rng(0), {}
    for n in range(count):
        i, (j, k) = n % size, rng.integers(size, size=2)
        drift[f"x{i}"] += f" - a{n}*x{i}" if n < size else f" + a{n}*x{j}*x{k}"
        parameters[f"a{n}"] = 1.0 if n < size else 0.1 * rng.normal()
    sde = plk.SDE(drift, parameters=parameters, noise=0.1)
    return plk.Problem(sde, "x0", np.linspace(0.2, 0.6, size), 2.0)


def reverse() -> None:
    cases = [(6, 24, 4), (6, 200, 4), (10, 24, 5), (10, 200, 5)]
    for size, count, particles in cases if CAN_KEEP else cases[:1]:
        problem = network(size, count)
        names = tuple(problem.sde.parameters)
        layer = plk.KolmogorianLayer(problem, plk.Fock(particles=particles), names)
        value, _ = best(layer)
        both, _ = best(lambda layer=layer: layer().backward())
        peaks = []
        for trained in (names[:1], names):
            for name in names:
                layer.get_parameter(f"parameter_{name}").requires_grad_(name in trained)
            tracemalloc.start()
            layer().backward()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        print(
            f"  {size} variables, {particles} particles, {count} numbers: a value {value:.3f} s, "
            f"its gradient {both / value - 1:.1f} values more; {peaks[0]:.1f} MB for one number "
            f"and {peaks[1]:.1f} MB for all"
        )


def fit(method: plk.Fock | plk.Quantum, times: np.ndarray) -> None:
    problem, rng = plk.Problem(PREY, "x", [1.2, 0.7], times), np.random.default_rng(0)
    means = {
        name: plk.solve(replace(problem, observable=name), plk.Fock(particles=4)).value
        + 2e-3 * rng.standard_normal(len(times))
        for name in "xy"
    }
    guess = replace(problem, sde=PREY.replace(parameters={"a": 1.1, "b": 0.9}, noise=0.003))
    arguments = guess, times, means, (*RATES, "noise"), 2e-3, method
    seconds, found = best(plk.calibration.fit, *arguments, runs=1)
    values = ", ".join(f"{n} = {v:.4f} ± {found.errors[n]:.4f}" for n, v in found.values.items())
    print(f"  {seconds:.1f} s in {len(found.history)} steps: {values}")


PARTS = {
    "step": lambda: training(30),
    "lightning": lambda: training(3, device="lightning.qubit"),
    "reverse": reverse,
    "fock-fit": lambda: fit(plk.Fock(particles=3), np.linspace(0.05, 10, 200)),
    "quantum-fit": lambda: warm_up() or fit(plk.Quantum(particles=3), np.linspace(0.3, 3, 10)),
}
#: The release's step is on lightning already, and its fit by circuits takes too long.
IN_RELEASE = ("step", "reverse", "fock-fit")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release")
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", plk.TruncationWarning)
    for part in options.parts:
        print(f"{part}:", flush=True)
        PARTS[part]()
        if options.release and part in IN_RELEASE:
            print("In the release, ", end="", flush=True)
            command = [sys.executable, os.path.abspath(__file__), part]
            variables = os.environ | {"PYTHONPATH": options.release}
            subprocess.run(command, cwd=options.release, env=variables, check=True)
