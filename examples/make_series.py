"""Make triad_square.csv: Monte Carlo means at a noise of 0.8, from one ensemble for each time."""

from dataclasses import replace
from pathlib import Path

import pl_kolmogorian as plk

here = Path(__file__).parent
problem = replace(plk.load_problem(here / "triad_square.toml"), sde=plk.models.triad(noise=0.8))

lines = ["time,value,standard error"]
for seed, time in enumerate([0.1, 0.2, 0.3, 0.45, 0.6]):
    result = plk.solve(replace(problem, time=time), plk.MonteCarlo(5000, seed))
    lines.append(f"{time},{result.value:.5f},{result.errors['sampling']:.5f}")
(here / "triad_square.csv").write_text("\n".join(lines) + "\n")
