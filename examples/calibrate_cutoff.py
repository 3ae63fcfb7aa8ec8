"""Choose the cutoff by descent through the circuit, and check it by trying every cutoff.

The result and plot go to the current folder. A run that is interrupted resumes from them.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import pl_kolmogorian as plk

problem = plk.load_problem(Path(__file__).parent / "triad.toml")
largest = plk.Quantum(cutoff=3, tolerance=1e-2, coherent=False)
price = 4e-3  # The error that one query is worth.

found = plk.calibration.choose_cutoff(problem, largest, price, path="cutoff.json", progress=True)
plk.plot(found, "cutoff.png")
print(f"Descent picks cutoff {found.value:g}.\n")

# The lowest cutoff is a poor one, as the errors below show.
warnings.simplefilter("ignore", plk.TruncationWarning)
true = plk.solve(problem, plk.Fock(tolerance=1e-6)).value
for cutoff in (1, 2, 3):
    result = plk.solve(problem, replace(largest, cutoff=cutoff, coherent=True))
    error = abs(result.value - true)
    loss = error + price * result.queries
    print(f"cutoff {cutoff}: error {error:.4f}, queries {result.queries:2}, loss {loss:.4f}")
