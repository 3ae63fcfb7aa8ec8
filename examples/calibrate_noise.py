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
print(f"Of that, {fit.figures['truncation']:.3f} is what the cutoff can add.")
print(f"The fit started at {problem.sde.noise}, and the series was made with 0.8.\n")
print(plk.solve(problem, method, calibration="noise.json"))

# At cutoff 3, the truncation error at so little noise is 6.7 times the tolerance.
triad, larger = plk.load_problem(here / "triad.toml"), plk.Quantum(cutoff=5)
least = plk.calibration.least_noise(triad, larger, 1e7, path="least_noise.json", progress=True)
plk.plot(least, "least_noise.png")
print(f"\nFor the triad, 1e7 shots allow a noise of {least.value:.4f}.")
print(f"The readout norm there is {least.figures['readout_norm']:.0f}.")
print(f"The total error is {least.figures['total_error']:.1e}.")
