"""Thin the paper's Low–Somma grid to ten nodes, and run the circuit on what is left.

The result and plot go to the current folder. A run that is interrupted resumes from them.
"""

from pathlib import Path

import pl_kolmogorian as plk

problem = plk.load_problem(Path(__file__).parent / "triad.toml")
method = plk.Quantum(cutoff=3, tolerance=1e-3)

found = plk.calibration.tune_grid(problem, method, nodes=10, path="grid.json", progress=True)
plk.plot(found, "grid.png")
for label, grid in (("Low-Somma", found.figures["start"]), ("tuned", found.figures)):
    print(
        f"{label:9}  {grid['nodes']:3} nodes, bound {grid['bound']:.1e}, "
        f"queries x shots {grid['loss']:.3g}"
    )

print(f"\ncircuit  {plk.solve(problem, method, calibration='grid.json').value:.6f}")
print(f"exact    {plk.solve(problem, plk.Fock(cutoff=3)).value:.6f}")
