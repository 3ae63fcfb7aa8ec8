"""Fit the noise to a measured series, through the circuit. Then find the least that shots allow.

The results and plots go to the current folder. A run that is interrupted resumes from them.
"""

from pathlib import Path

import pl_kolmogorian as plk

here = Path(__file__).parent
problem, method = plk.load_problem(here / "triad_square.toml"), plk.Quantum(cutoff=3)

series = plk.read_series(here / "triad_square.csv")
fit = plk.calibration.fit_noise(problem, method, *series, path="noise.json", progress=True)
plk.plot(fit, "noise.png")
print(f"The noise is {fit.value:.3f} +- {fit.figures['uncertainty']:.3f}.")
print(f"The fit started at {problem.sde.noise}, and the series was made with 0.8.\n")
print(plk.solve(problem, method, calibration="noise.json"))

triad = plk.load_problem(here / "triad.toml")
least = plk.calibration.least_noise(triad, method, 1e7, path="least_noise.json", progress=True)
plk.plot(least, "least_noise.png")
print(f"\nFor the triad, 1e7 shots allow a noise of {least.value:.4f}.")
print(f"The readout norm there is {least.figures['readout_norm']:.0f}.")
