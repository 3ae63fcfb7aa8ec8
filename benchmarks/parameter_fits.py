"""How often ``calibration.fit`` finds the true parameters within its own uncertainties.

The true means come from Monte Carlo paths, so the truncation error is real. Each seed adds its own
noise to them. Usage: ``parameter_fits.py [SEEDS [MODEL]]``.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import pl_kolmogorian as plk

#: The equation, the start, the times, the observables and the error of each mean.
MODELS = {
    "lorenz63": (
        plk.SDE(
            {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"},
            parameters={"sigma": 10, "rho": 28, "beta": 8 / 3},
            noise=1.0,
        ),
        [-2, 6, 15],
        [0.05, 0.1, 0.15, 0.2],
        ("x", "z"),
        0.02,
    ),
    "predator-prey": (
        plk.SDE(
            {"x": "a*x - b*x*y", "y": "d*x*y - c*y"},
            parameters={"a": 1.0, "b": 0.5, "c": 0.8, "d": 0.3},
            diffusion={"x": "0.1*x", "y": "0.1*y"},
        ),
        [4, 1],
        [0.6, 1.2, 1.8, 2.4],
        ("x", "y"),
        0.02,
    ),
}


def misses(name: str, seeds: int, samples: int = 400_000) -> np.ndarray:
    """For each seed and parameter, the distance from the true value in uncertainties."""
    sde, start, times, observables, error = MODELS[name]
    problem, true = plk.Problem(sde, "x", start, times), dict(sde.parameters)
    paths = plk.MonteCarlo(samples=samples, seed=0, workers=1)
    means = {u: plk.solve(replace(problem, observable=u), paths).value for u in observables}
    guess = replace(problem, sde=sde.replace(parameters={n: 1.1 * v for n, v in true.items()}))
    rows = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        noisy = {u: mean + error * rng.standard_normal(len(times)) for u, mean in means.items()}
        fit = plk.calibration.fit(guess, times, noisy, parameters=tuple(true), errors=error)
        rows.append([abs(fit.values[n] - true[n]) / fit.errors[n] for n in true])
        print(name, seed, np.round(rows[-1], 2), file=sys.stderr, flush=True)
    return np.array(rows)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    for model in sys.argv[2:] or MODELS:
        began, found = time.process_time(), misses(model, count)
        print(f"{model}: {count} seeds, {(time.process_time() - began) / count:.1f} CPU s each")
        for parameter, column in zip(MODELS[model][0].parameters, found.T, strict=True):
            print(
                f"  {parameter:6} within two: {np.mean(column <= 2):4.0%}   within three: "
                f"{np.mean(column <= 3):4.0%}   root mean square: {np.mean(column**2) ** 0.5:.2f}"
            )
