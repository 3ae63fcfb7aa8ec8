"""Make two tables. triad_square.csv has Monte Carlo means at a noise of 0.8, an ensemble each."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import pl_kolmogorian as plk

here = Path(__file__).parent
problem = replace(plk.load_problem(here / "triad_square.toml"), sde=plk.models.triad(noise=0.8))

lines = ["time,value,standard error"]
for seed, time in enumerate([0.1, 0.2, 0.3, 0.45, 0.6]):
    result = plk.solve(replace(problem, time=time), plk.MonteCarlo(5000, seed))
    lines.append(f"{time},{result.value:.5f},{result.errors['sampling']:.5f}")
(here / "triad_square.csv").write_text("\n".join(lines) + "\n")

# rate.csv: one path of rate.toml at other parameters, on the first of each month.
problem = plk.load_problem(here / "rate.toml")
days = np.arange("1984-01", "2024-01", dtype="M8[M]").astype("M8[D]")
sde = problem.sde.replace(parameters={"k": 0.8, "m": 0.05, "s": 0.3})
problem = replace(problem, sde=sde, time=(days - days[0]).astype(float) / 365.25)
rates = plk.paths(problem, samples=1, seed=0)["r"][0]
lines = ["date,r", *(f"{day},{rate:.5f}" for day, rate in zip(days, rates, strict=True))]
(here / "rate.csv").write_text("\n".join(lines) + "\n")
