"""Solving and training at the default device, beside a release. Compiling is left out.

python benchmarks/array_gates.py --release PATH, where PATH is a checkout of that release.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path


def cases():
    """For each name, the work, and a smaller one that compiles all that it needs."""
    import torch

    import pl_kolmogorian as plk

    sde = plk.SDE({"x": "v", "v": "x - x^3 - 0.5*v"}, noise={"v": 0.25})
    kramers = plk.Problem(sde, "x", initial={"x": 0.5}, time=2.0)
    triad = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)
    shifts = torch.randn(16, 3, dtype=torch.float64, generator=torch.manual_seed(0))
    starts = torch.tensor(triad.initial) + 0.1 * shifts

    def solve():
        return plk.solve(kramers, plk.Quantum(particles=3, tolerance=1e-3)).value

    yield "A second solve of Kramers", solve, solve
    for encoding in ("slots", "ranked"):
        layer = plk.KolmogorianLayer(triad, plk.Quantum(3, 1e-2, encoding=encoding))

        def step(count=16, layer=layer):
            loss = layer(starts[:count]).sum()
            return torch.autograd.grad(loss, layer.log_noise)[0].item()

        yield f"A step on 16 triads, {encoding}", step, lambda step=step: step(2)


def timed(work):
    cpu, wall = time.process_time(), time.perf_counter()
    value = work()
    return time.process_time() - cpu, time.perf_counter() - wall, value


def measure():
    warnings.simplefilter("ignore")
    found = {}
    for name, work, warm in cases():
        warm()
        # One of Python's full collections can double a short run, so those get the best of three.
        first = timed(work)
        found[name] = min([first, *(timed(work) for _ in range(2 * (first[0] < 6)))])
    print(json.dumps(found))


def measured_in(checkout):
    command = [sys.executable, __file__, "--measure"]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(output.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure()
    ours = measured_in(Path(__file__).parents[1])
    theirs = measured_in(arguments.release) if arguments.release else {}
    for name, (cpu, wall, value) in ours.items():
        print(f"{name}: {cpu:.2f} s of CPU, {wall:.2f} s on the clock, giving {value:.9f}")
        if name in theirs:
            old_cpu, old_wall, old_value = theirs[name]
            print(
                f"  the release: {old_cpu:.2f} s and {old_wall:.2f} s, giving {old_value:.9f}. "
                f"Now {old_cpu / cpu:.1f} and {old_wall / wall:.1f} times as fast."
            )


if __name__ == "__main__":
    main()
