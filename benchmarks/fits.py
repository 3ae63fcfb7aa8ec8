"""How often a fitted noise is within two uncertainties of the truth, and what checks cost."""

import cProfile
import pstats
import time
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

import pl_kolmogorian as plk

OBSERVABLES = (plk.Monomial({2: 1}), plk.Monomial({0: 2}))
TRIAD = plk.Problem(plk.models.triad(), OBSERVABLES[0], [0.5, 0.5, 0], np.linspace(0.1, 0.6, 5))


class Trial(NamedTuple):
    covered: bool
    covered_by_deviation: bool
    warned: bool


def trial(seed: int) -> Trial:
    """One fit on the triad, at a random noise, cutoff, error size, observable and first guess."""
    rng = np.random.default_rng(seed)
    noise, error = np.exp(rng.uniform(np.log([0.3, 1e-5]), np.log([2.0, 1e-2])))
    cutoff, observable = int(rng.integers(2, 7)), OBSERVABLES[rng.integers(2)]
    truth = replace(TRIAD, sde=plk.models.triad(noise=noise), observable=observable)
    values = rng.normal(plk.solve(truth, plk.Fock(cutoff=18)).value, error)
    errors = np.full(len(values), error) if rng.random() < 0.75 else None
    guess = replace(truth, sde=plk.models.triad(noise=noise * 2 ** rng.uniform(-1, 1)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fit = plk.calibration.fit_noise(guess, plk.Fock(cutoff), truth.time, values, errors)
        except plk.ProblemError:
            # No noise fits these values. A refusal is as loud as a warning.
            return Trial(False, False, True)
    miss, total = abs(fit.value - noise), fit.figures["uncertainty"]
    return Trial(miss <= 2 * total, miss <= 2 * fit.figures.get("deviation", total), bool(caught))


def coverage() -> None:
    trials = [trial(seed) for seed in range(100)]
    quiet = [each for each in trials if not each.warned]
    print("100 seeded fits on the triad: noise 0.3 to 2, cutoff 2 to 6, errors 1e-5 to 1e-2")
    counts = {
        "within two uncertainties, or warned": sum(each.covered or each.warned for each in trials),
        "within two uncertainties": sum(each.covered for each in trials),
        "within two deviations, with no truncation": sum(t.covered_by_deviation for t in trials),
        "warned or refused": len(trials) - len(quiet),
        f"within two uncertainties, of the {len(quiet)} others": sum(t.covered for t in quiet),
    }
    for label, count in counts.items():
        print(f"{label:45} {count:3}")


def rows() -> None:
    print("\nA fit to the triad's x^2 at cutoff 4, with a row every 0.02")
    print(f"{'rows':>5} {'steps':>5} {'CPU s':>6}")
    for count in (50, 100, 200, 400, 800):
        truth = replace(TRIAD, observable=OBSERVABLES[1], time=0.02 * np.arange(1, count + 1))
        values, errors = plk.solve(truth, plk.Fock(cutoff=12)).value, np.full(count, 1e-3)
        guess, start = replace(truth, sde=plk.models.triad(noise=1.5)), time.process_time()
        fit = plk.calibration.fit_noise(guess, plk.Fock(cutoff=4), truth.time, values, errors)
        print(f"{count:5} {len(fit.history):5} {time.process_time() - start:6.2f}")


def checks() -> None:
    print("\nThe share of 500 training steps that a layer spends on checking its truncation")
    problem, rng = replace(TRIAD, time=1.0), np.random.default_rng(0)
    batches = {"one start": lambda: None, "8 random starts": lambda: rng.normal(0, 0.5, (8, 3))}
    for label, batch in batches.items():
        layer, profile = plk.KolmogorianLayer(problem, plk.Fock(cutoff=4)), cProfile.Profile()
        optimiser = torch.optim.Adam(layer.parameters(), lr=0.01)
        with profile, warnings.catch_warnings(action="ignore"):
            for _ in range(500):
                optimiser.zero_grad()
                (layer(batch()) + 0.09).square().mean().backward()
                optimiser.step()
        stats = pstats.Stats(profile).get_stats_profile()
        print(f"{label:16} {stats.func_profiles['_check_truncation'].cumtime / stats.total_tt:.1%}")


if __name__ == "__main__":
    coverage()
    rows()
    checks()
