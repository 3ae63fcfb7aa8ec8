"""The counted cost of the quantum algorithm, beside the measured cost of MonteCarlo.

It prints the figures of docs/cost.md. With --figures it also redraws that page's plots.
"""

import argparse
import functools
import math
import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import pl_kolmogorian as plk
from pl_kolmogorian.fock.paper_bounds import PaperBounds

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
SECONDS_PER_T = 1e-6
ENCODINGS = {"slots": "tab:blue", "multiset": "tab:orange"}
ESTIMATORS = {"amplitude": "-", "sampling": "--"}
# Monte Carlo is timed up to this wavenumber, and its trial takes steps of this length.
MOST_MEASURED, TRIAL_STEP = 24, 0.1


@functools.cache
def flow(max_wavenumber):
    return plk.models.euler_bardina(max_wavenumber, alpha=1, beta=1.6, damping=1, noise=1)


def case(max_wavenumber=12, t=1.0, tolerance=1e-3, particles=4, norm=None):
    """A problem and its settings. A readout ``norm`` brings the particles that hold the start."""
    x = 0.5
    if norm is not None:
        x, mean = math.sqrt(math.log(norm) / 2), 2 * math.log(norm)
        particles = math.ceil(mean + 2 * math.sqrt(mean) + 1)
    problem = plk.Problem(flow(max_wavenumber), plk.Monomial({1: 1}), {0: x, 2: x}, t)
    return problem, {"particles": particles, "tolerance": tolerance}


def counted(problem, settings, encoding="slots", estimator="amplitude", oracles="arithmetic"):
    options = {"encoding": encoding, "estimator": estimator, "oracles": oracles, "shots": "auto"}
    return plk.resources(problem, plk.Quantum(**settings, **options))


def timed(problem, paths, step):
    start = time.process_time()
    result = plk.solve(problem, plk.MonteCarlo(paths, seed=0, step=step, workers=1))
    return result, time.process_time() - start


def monte_carlo_seconds(problem, tolerance):
    """One core's time, from a trial run, with the tolerance shared as ``shots="auto"`` does."""
    paths = 64 * math.ceil(1e6 / (len(problem.sde.values) + 5 * problem.sde.size) / problem.time)
    trial, seconds = timed(problem, paths, TRIAL_STEP)
    more_paths = (trial.errors["sampling"] / (tolerance / 4)) ** 2
    # Few paths would drown the step's bias in noise, so it is measured on the largest eddies.
    start = {mode: problem.initial[mode] for mode in (0, 2)}
    few_modes = plk.Problem(flow(3), problem.observable, start, problem.time)
    bias = timed(few_modes, 100_000, TRIAL_STEP)[0].errors["time_step"]
    more_steps = max(1, math.sqrt(bias / (tolerance / 2)))
    return seconds * more_paths * more_steps


def sweep(name, label, setting, values, draw):
    """Print and draw the cost at each of ``values``. Returns the run times that were found."""
    cases = [case(**{setting: value}) for value in values]
    xs = [problem.sde.size for problem, _ in cases] if name == "size" else values
    counts = {
        (encoding, estimator): [counted(*each, encoding, estimator) for each in cases]
        for encoding in ENCODINGS
        for estimator in ESTIMATORS
    }
    small = [each for each in cases if each[0].sde.max_wavenumber <= MOST_MEASURED]
    if name == "particles":
        classical = [monte_carlo_seconds(small[0][0], 1e-3)] * len(small)
    else:
        classical = [monte_carlo_seconds(problem, each["tolerance"]) for problem, each in small]
    print(f"\n{label}: one Hadamard test, then seconds in all by amplitude estimation")
    print(f"{'':>10}" + "".join(f"{e:>9}:  qubits queries Toffolis  seconds" for e in ENCODINGS))
    for n, x in enumerate(xs):
        row = f"{x:10.3g}"
        for encoding in ENCODINGS:
            test, whole = counts[encoding, "sampling"][n], counts[encoding, "amplitude"][n]
            row += f"{in_all(test):18}{test.queries:8}{test.toffolis:9.1e}{seconds(whole):9.1e}"
        print(row + "".join(f"   MonteCarlo {s:.1e}" for s in classical[n : n + 1]))

    figure = Figure(figsize=(8.4, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    for (encoding, estimator), found in counts.items():
        style = {"color": ENCODINGS[encoding], "marker": "."}
        line = {"linestyle": ESTIMATORS[estimator], "label": f"{encoding}, {estimator}"}
        right.loglog(xs, [seconds(each) for each in found], **style, **line)
        if estimator == "sampling":
            left.loglog(xs, [each.toffolis for each in found], label=encoding, **style)
    right.loglog(xs[: len(small)], classical, "ko-", markersize=4, label="MonteCarlo, one core")
    if name == "size":
        tables = [counted(*each, "slots", "sampling", "table").toffolis for each in small]
        left.loglog(xs[: len(small)], tables, ".:", color="tab:green", label="slots, tables")
        print("Toffolis of slots on tables:", *(f"{count:.1e}" for count in tables))
        right.set_ylim(right.get_ylim())
        beyond = np.array([xs[len(small) - 1], xs[-1]], float)
        extrapolated = classical[-1] * (beyond / beyond[0]) ** 2
        right.loglog(beyond, extrapolated, "k:", label="MonteCarlo, as $N^2$")
    left.set(xlabel=label, ylabel="Toffolis in one Hadamard test")
    right.set(xlabel=label, ylabel="seconds in all, at 1 µs a T gate")
    if name == "particles":
        for axes in (left, right):
            axes.set_xticks(xs, map(str, xs))
            axes.set_xticks([], minor=True)
    left.legend(fontsize=8)
    right.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    if draw:
        FIGURES.mkdir(exist_ok=True)
        figure.savefig(FIGURES / f"cost-{name}.png", dpi=90)
    return np.array(xs, float), counts, classical


def seconds(found):
    return found.total_t_gates * SECONDS_PER_T


def crossovers(sizes, counts, classical):
    last, known = sizes[len(classical) - 1], classical[-1]
    power = math.log(known / classical[-2]) / math.log(last / sizes[len(classical) - 2])
    print(f"\nMonteCarlo grows as N^{power:.2f} at N = {last:.0f}. Crossover N for slots:")
    laws = {"N²": lambda n: (n / last) ** 2, "N log N": lambda n: n / last * math.log(n, last)}

    def gap(log_size, law, logs, handicap):
        ours = np.interp(log_size, np.log(sizes), logs) + math.log(handicap)
        return math.log(known * law(math.exp(log_size))) - ours

    for estimator in ESTIMATORS:
        logs = np.log([seconds(each) for each in counts["slots", estimator]])
        for slower, cores in ((1, 1), (100, 10_000)):
            handicap, machines = slower * cores, f"{slower} µs a T gate, {cores} cores"
            found = {
                name: brentq(gap, math.log(last), 60, (law, logs, handicap))
                for name, law in laws.items()
            }
            cells = [
                f"{name}: {math.exp(log):.0e} "
                f"({slower * math.exp(np.interp(log, np.log(sizes), logs)):.0e} s)"
                for name, log in found.items()
            ]
            print(f"  {estimator:10}{machines:30}", *cells)


def in_all(found):
    """Logical qubits, with those that the Toffolis work on."""
    return found.qubits + found.work_qubits


def headline():
    print("Totals for the largest flow, and for the smallest that gives its value")
    for max_wavenumber, particles in ((2**24, 4), (2, 2)):
        problem, settings = case(max_wavenumber, particles=particles)
        for estimator in reversed(ESTIMATORS):
            found = plk.resources(problem, plk.Quantum(**settings, estimator=estimator))
            print(
                f"  N {problem.sde.size:<8.2g}particles {particles}  {estimator:10}qubits "
                f"{found.qubits} + {found.work_qubits} = {in_all(found)}  Toffolis "
                f"{found.toffolis:.1e} in the deepest  shots {found.shots:.1e}  Toffolis in all "
                f"{found.total_toffolis:.1e}"
            )
    for max_wavenumber, particles in ((2, 2), (3, 4), (4, 4), (5, 4)):
        problem, _ = case(max_wavenumber)
        value = plk.solve(problem, plk.Fock(particles=particles)).value
        print(f"  N {problem.sde.size:<8}particles {particles}  value {value:.5f}")


def growth():
    print("\nFrom max_wavenumber 2**8 to 2**24, with four particles")
    for encoding in ENCODINGS:
        for power in (8, 24):
            problem, settings = case(2**power)
            found = plk.resources(problem, plk.Quantum(**settings, encoding=encoding))
            print(
                f"  {encoding:9}2**{power:<3} N {problem.sde.size:.1e}  qubits {in_all(found):5}  "
                f"queries {found.queries}  Toffolis a query {found.toffolis // found.queries:,}"
            )


def truncation():
    print("\nThe exact value at a cutoff, and its truncation bound")
    for max_wavenumber, particles in ((2, 4), (2, 12), (3, 4), (3, 7), (4, 4), (5, 4)):
        problem, _ = case(max_wavenumber)
        result = plk.solve(problem, plk.Fock(particles=particles))
        bound = result.errors["truncation"]
        print(
            f"  N {problem.sde.size:3}  particles {particles:2}  value {result.value:.7f}  "
            + ("no bound" if bound is None else f"bound {bound:.1e}")
        )


def experiment():
    """A random start with the paper's norm. The count depends on no more than that."""
    sde = plk.models.euler_bardina(12)
    start = np.random.default_rng(0).normal(size=sde.size)
    velocity = sde.velocity_at((0.5, 0.25), 0, filtered=True)
    problem = plk.Problem(sde, velocity, start * math.sqrt(28) / np.linalg.norm(start), 1.0)
    trial, took = timed(problem, 256, None)
    tolerance = round(4 * trial.errors["sampling"] * math.sqrt(256 / 5000), 1)
    cutoff = min(PaperBounds(problem).cutoff(theorem, tolerance) for theorem in ("weak", "strong"))
    print(
        f"\nThe paper's experiment: readout norm {problem.readout_norm:.1e}. 5,000 paths meet "
        f"{tolerance} in {took * 5000 / 256:.0f} s.\nIts theorems ask for "
        f"{cutoff / sde.damping[0]:.0e} particles."
    )
    for encoding, particles, oracles in (
        ("slots", 3, "table"),
        ("slots", 33, "table"),
        ("slots", 33, "arithmetic"),
        ("slots", 100, "table"),
        ("multiset", 33, "table"),
    ):
        settings = {"particles": particles, "tolerance": tolerance}
        whole, test = (counted(problem, settings, encoding, e, oracles) for e in ESTIMATORS)
        print(
            f"  {encoding:8} {particles:3} particles, {oracles:10} qubits {in_all(test):5}  "
            f"queries {test.queries:.1e}  Toffolis {test.toffolis:.1e}  shots {test.shots:.1e}  "
            f"T gates in all {test.total_t_gates:.1e}, or by amplitude estimation "
            f"{whole.total_t_gates:.1e}"
        )
        for note in whole.notes[1:]:
            print(f"      {note}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", action="store_true", help=f"redraw {FIGURES.name}/cost-*.png")
    parser.add_argument("--headline", action="store_true", help="only the README's figure")
    arguments = parser.parse_args()
    draw = arguments.figures
    warnings.simplefilter("ignore", plk.TruncationWarning)
    headline()
    if arguments.headline:
        parser.exit()
    timed(case(3)[0], 64, TRIAL_STEP)  # Compiles the kernels.
    growth()
    wavenumbers = [3, 6, 12, MOST_MEASURED, 2**8, 2**12, 2**16, 2**24]
    crossovers(*sweep("size", "N", "max_wavenumber", wavenumbers, draw))
    sweep("time", "t", "t", [0.1, 0.3, 1, 2, 4], draw)
    sweep("tolerance", "tolerance", "tolerance", [1e-5, 1e-4, 1e-3, 1e-2], draw)
    sweep("particles", "particles", "particles", [2, 3, 4, 8, 16, 32], draw)
    sweep("readout", "readout norm", "norm", [2, 10, 100, 1e3, 1e4], draw)
    truncation()
    experiment()
