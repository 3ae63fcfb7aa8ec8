"""How the CPU time grows with the number of output times, on the README's problem."""

import functools

import numpy as np
from _timing import best

import pl_kolmogorian as plk

COUNTS = (1, 10, 100, 1000)
KRAMERS = plk.SDE({"x": "v", "v": "x - x^3 - 0.5*v"}, noise={"v": 0.25})
WAYS = {
    "tolerance=1e-3": {"tolerance": 1e-3},
    "Fock(particles=4)": {"method": plk.Fock(particles=4)},
    "MonteCarlo(control=Fock(particles=4))": {
        "method": plk.MonteCarlo(seed=0, control=plk.Fock(particles=4))
    },
    "MonteCarlo()": {"method": plk.MonteCarlo(seed=0)},
}


def solve(how, count):
    times = np.linspace(0, 2, count + 1)[1:]
    return plk.solve(plk.Problem(KRAMERS, "x", {"x": 0.5}, times), **how)


def main():
    print(f"{'Seconds, by the number of times':<38}", *(f"{n:>7,}" for n in COUNTS), " worst ratio")
    for name, how in WAYS.items():
        solve(how, 10)  # Compiles.
        seconds = np.array([best(functools.partial(solve, how), n)[0] for n in COUNTS])
        worst = np.max(seconds[1:] / seconds[:-1])
        print(f"{name:<38}", *(f"{s:7.3f}" for s in seconds), f"{worst:5.1f} (target 12)")


if __name__ == "__main__":
    main()
