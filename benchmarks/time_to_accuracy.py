"""The time to an error of 1e-3 of the observable's standard deviation, against diffrax and JAX.

Ours is the whole of ``solve(problem, tolerance=...)`` on a new problem, with its trials. A peer is
told its best scheme, step and number of paths for nothing. Its time is its measured cost for a path
times the paths that its measured bias leaves it to need, since a full run would take minutes.
Both use every core, and neither counts compilation. Arguments choose equations by name.
On a busy machine give ``--cpu``. That counts the time of every core, so threads gain nothing.
"""

import argparse
import functools
import importlib.util
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import pl_kolmogorian as plk

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from tests.equations import EQUATIONS, problem_of  # noqa: E402

ERROR, STANDARD_ERRORS = 1e-3, 4
TOLERANCES, LONGEST = (3e-2, 1e-2, 4e-3, 3e-3, 2e-3, 1e-3, 3e-4, 1e-4), 0.5
# The peers' biases are measured on paths that share their noise with a fine run.
COUPLED, FINE, COUNTS = 8192, 512, 2 ** np.arange(1, 8)
STEPS = np.unique(np.geomspace(2, 10**5, 200).astype(int))


class Run(NamedTuple):
    """One of ours. The tolerance and the stated root-mean-square error are in deviations."""

    tolerance: float
    error: float
    seconds: float
    result: plk.Result


class Peer(NamedTuple):
    """``biases`` are in deviations, at each of ``STEPS``. ``cost`` is for one step of one path."""

    solver: object
    biases: np.ndarray
    cost: float = 1.0
    first_call: float = 0.0

    def seconds(self, error, is_sure=False):
        """At each of ``STEPS``. The error is the root mean square, or else a tolerance."""
        if is_sure:
            spread = np.maximum(error - self.biases, 1e-100) / STANDARD_ERRORS
        else:
            spread = np.sqrt(np.maximum(error**2 - self.biases**2, 1e-200))
        return self.cost * STEPS / spread**2

    @property
    def steps(self):
        return int(STEPS[self.seconds(ERROR).argmin()])


def biases(equation, solvers):
    """The observable's standard deviation, and each solver's bias in those at each of ``STEPS``."""
    import jax
    from _peers import Increments, Scan, splitting

    rng, half = np.random.default_rng(0), equation.end / FINE / 2
    wiener = np.zeros((2 * FINE + 1, equation.processes, COUPLED))
    np.cumsum(rng.normal(0, half**0.5, wiener[1:].shape), axis=0, out=wiener[1:])
    start = equation.start(jax.random.key(0), (COUPLED,))

    @functools.cache
    def increments(count):
        span = 2 * FINE // count
        ends = wiener[::span]
        whole = np.diff(ends, axis=0)
        inside = wiener[1:].reshape(count, span, *wiener.shape[1:]).mean(axis=1)
        area = inside - whole / (2 * span) - (ends[1:] + ends[:-1]) / 2
        return list(map(Increments, whole, wiener[span // 2 :: span] - ends[:-1], area))

    def values(solver, count):
        x, h = start, equation.end / count
        for n, dw in enumerate(increments(count)):
            x = solver.step(n * h, h, x, dw)
        return np.asarray(equation.observable(x))

    fine = values(
        next(s for s in solvers if isinstance(s, Scan) and s.scheme == splitting.__name__), FINE
    )
    found = []
    for solver in solvers:
        with np.errstate(all="ignore"):
            gaps = np.array([values(solver, int(count)) - fine for count in COUNTS]) / fine.std()
            means, doubts = np.abs(gaps.mean(axis=1)), gaps.std(axis=1) / COUPLED**0.5
        is_lost = ~(doubts < 1 / COUPLED**0.5)
        means, doubts = np.where(is_lost, 1e10, means), np.where(is_lost, 0, doubts)
        # Past the last bias that stands out of the noise, it falls with the scheme's order. The
        # peer has the benefit of the doubt, but not of a long step whose errors happen to cancel.
        last = max(np.flatnonzero(means > 3 * doubts), default=0)
        least = np.maximum(means - doubts, 1e-12)[: last + 1]
        known = np.log(np.maximum.accumulate(least[::-1])[::-1])
        logs = np.interp(np.log(STEPS), np.log(COUNTS[: last + 1]), known)
        found.append(np.exp(logs) / np.maximum(STEPS / COUNTS[last], 1) ** solver.order)
    return fine.std(), found


def peers(name, clock):
    """The standard deviation, and for each library the schemes that may be its best."""
    from _peers import Equation, solvers, timed

    equation = Equation(EQUATIONS[name])
    deviation, measured = biases(equation, tried := solvers(equation))
    found = {}
    for library in ("scan", "diffrax"):
        own = [Peer(*pair) for pair in zip(tried, measured, strict=True) if pair[0].name == library]
        fewest = min(peer.seconds(ERROR).min() for peer in own)
        found[library] = []
        # No scheme's step is three times cheaper than another's, as all draw the same noise.
        for peer in (peer for peer in own if peer.seconds(ERROR).min() < 3 * fewest):
            steps = peer.steps
            paths = int(np.clip(2**19 // (steps * equation.size), 512, 2**14))
            mean = functools.partial(peer.solver.mean, paths=paths, steps=steps)
            seconds, first_call = timed(mean, paths, clock=clock)
            found[library].append(peer._replace(cost=seconds / steps, first_call=first_call))
    return deviation, found


def ours(name, deviation, clock):
    """Runs at ever lower tolerances, until they are slow and one has reached ``ERROR``."""
    runs, case = [], EQUATIONS[name]
    for tolerance in TOLERANCES:
        if runs and runs[-1].seconds > LONGEST and runs[-1].error <= ERROR:
            break
        seconds = []
        while len(seconds) < 7 and sum(seconds) < 0.3:
            problem, start = problem_of(name), clock()
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = plk.solve(problem, tolerance=tolerance * deviation)
            seconds.append(clock() - start)
        for warning in caught:
            print(f"  {name} at {tolerance:g}: {warning.message}")
        # The listed values have a standard error, and a step's error of about as much.
        slack = 5 * case["standard_error"] + 1e-6 * deviation
        assert abs(result.value - case["value"]) <= tolerance * deviation + slack, result
        others = sum(result.errors.values()) - result.errors["sampling"]
        error = np.hypot(result.errors["sampling"], others) / deviation
        runs.append(Run(tolerance, error, float(np.median(seconds)), result))
    return runs


def first_calls():
    """Seconds for the first solve of a process, with the kernels already on disk."""
    script = (
        "import time; from tests.equations import plk, problem_of; p = problem_of('kramers');"
        "t = time.perf_counter(); plk.solve(p, tolerance=1e-3); print(time.perf_counter() - t)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, check=True)
    return float(done.stdout)


def described(method):
    if isinstance(method, plk.Fock):
        return "Fock"
    return f"{method.samples:,} paths" + (
        f", p = {method.control.particles}" if method.control else ""
    )


def draw(panel, name, runs, found):
    errors = np.geomspace(3e-5, 1e-2, 30)
    for (library, schemes), colour in zip(found.items(), ("C1", "C2"), strict=True):
        seconds = [min(peer.seconds(error).min() for peer in schemes) for error in errors]
        panel.loglog(seconds, errors, "--", color=colour, label=library)
    points = np.array([(run.seconds, max(run.error, 1e-5)) for run in runs])
    panel.loglog(*points.T, "o", color="C0", markersize=4, label="plk.solve(tolerance=)")
    panel.axhline(ERROR, color="0.7", linewidth=0.8, zorder=0)
    panel.set(xlim=(3e-4, 1e3), ylim=(7e-6, 2e-2))
    panel.set_title(name + " (hard)" * EQUATIONS[name]["hard"], fontsize=10)


def main(names, picture, clock):
    columns = min(len(names), 5)
    rows = -(-len(names) // columns)
    figure = Figure((max(2.6 * columns, 6), 2.3 * rows + 0.8), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    plk.solve(problem_of("kramers"), tolerance=1e-3)  # Compiles.
    print("Seconds to a root-mean-square error of 1e-3. Under 'sure', both sides must hold four")
    print(
        "standard errors and the bias within 1e-3. There * marks a time of ours that is scaled up."
    )
    print(f"{'':<24}{'ours':>31}{'scan':>23}{'diffrax':>25}  ratio | sure: ours   ratio")
    ratios, compiling = {}, {"scan": [], "diffrax": []}
    for name, panel in zip(names, panels, strict=False):
        deviation, found = peers(name, clock)
        runs = ours(name, deviation, clock)
        run = next(run for run in runs if run.error <= ERROR and run.tolerance <= 4 * ERROR)
        line = f"{name:<24}{described(run.result.method):>23} {run.seconds:7.4f}"
        for (library, schemes), width in zip(found.items(), (10, 12), strict=True):
            best = min(schemes, key=lambda peer: peer.seconds(ERROR).min())
            line += (
                f" {best.solver.scheme:>{width}} {best.steps:>4} {best.seconds(ERROR).min():6.2f}"
            )
            compiling[library].append(best.first_call)
        every = [peer for schemes in found.values() for peer in schemes]
        nearest = min((each for each in runs if each.tolerance >= ERROR), key=lambda r: r.tolerance)
        # Paths go as the inverse square of the tolerance, and steps as its inverse root.
        sure = nearest.seconds * (nearest.tolerance / ERROR) ** 2.5
        ratios[name] = [
            min(peer.seconds(ERROR, is_sure).min() for peer in every) / seconds
            for is_sure, seconds in ((False, run.seconds), (True, sure))
        ]
        mark = "*" if nearest.tolerance > ERROR else " "
        print(
            f"{line} {ratios[name][0]:6.1f} | {sure:9.4f}{mark} {ratios[name][1]:7.1f}", flush=True
        )
        draw(panel, name, runs, found)
    if easy := [pair for name, pair in ratios.items() if not EQUATIONS[name]["hard"]]:
        plain, sure = np.exp(np.log(easy).mean(axis=0))
        print(
            f"Geometric mean, hard ones apart: {plain:.0f}, and {sure:.0f} to be sure (target 100)"
        )
    plain, sure = np.min(list(ratios.values()), axis=0)
    print(f"Least ratio: {plain:.1f}, and {sure:.1f} to be sure (target 1)")
    firsts = ", ".join(f"{library} {np.median(s):.1f} s" for library, s in compiling.items())
    print(f"First calls: ours {first_calls():.1f} s for a process; for each equation, {firsts}")
    for panel in panels[len(names) :]:
        panel.remove()
    figure.supxlabel("seconds", fontsize=10)
    figure.supylabel(
        "root-mean-square error / standard deviation (less is drawn at 1e-5)", fontsize=10
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=90)
    print(f"The plot is {picture}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="EQUATION", help=", ".join(EQUATIONS))
    parser.add_argument("--plot", type=Path, default=Path("build/time_to_accuracy.png"))
    parser.add_argument("--cpu", action="store_true", help="measure CPU time")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(EQUATIONS):
        parser.error(f"no equation is called {min(unknown)}. Choose from {', '.join(EQUATIONS)}.")
    if importlib.util.find_spec("diffrax") is None:
        sys.exit("diffrax is missing. Install it with: pip install diffrax")
    clock = time.process_time if arguments.cpu else time.perf_counter
    main(arguments.names or list(EQUATIONS), arguments.plot, clock)
