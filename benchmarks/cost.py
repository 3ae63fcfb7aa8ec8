"""The counted cost of the quantum algorithm, beside the measured cost of MonteCarlo.

It prints the figures of docs/theory/cost.md, and needs the extra "physical".
"""

import argparse
import dataclasses
import functools
import itertools
import math
import time
import warnings
from unittest import mock

import numpy as np
from scipy.optimize import brentq

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits.algorithms import plan
from pl_kolmogorian.circuits.encodings.encoding import Encoding
from pl_kolmogorian.fock.bounds import PaperBounds
from pl_kolmogorian.lchs import phases
from pl_kolmogorian.methods.framing import named_frame
from pl_kolmogorian.methods.quantum.truncation import level_bound

ENCODINGS, ESTIMATORS = ("slots", "multiset"), ("amplitude", "sampling")
TRIAL_STEP = 0.1


@functools.cache
def flow(max_wavenumber):
    return plk.models.euler_bardina(max_wavenumber, alpha=1, beta=1.6, damping=1, noise=1)


def case(max_wavenumber=12, tolerance=1e-3, particles=4):
    problem = plk.Problem(flow(max_wavenumber), plk.Monomial({1: 1}), {0: 0.5, 2: 0.5}, 1.0)
    return problem, {"particles": particles, "tolerance": tolerance}


def counted(problem, settings, encoding="slots", estimator="amplitude", oracles="arithmetic"):
    options = {"encoding": encoding, "estimator": estimator, "oracles": oracles, "shots": "auto"}
    return plk.resources(problem, plk.Quantum(**settings, **options))


def timed(problem, paths, step):
    start = time.process_time()
    result = plk.solve(problem, plk.MonteCarlo(paths, seed=0, step=step, workers=1))
    return result, time.process_time() - start


def question(name, max_wavenumber, t):
    sde = flow(max_wavenumber)
    if name == "mean of a mode":
        return dataclasses.replace(case(max_wavenumber)[0], time=t)
    u = plk.Monomial({1: 1})
    if name == "correlation of a velocity":
        u = sde.velocity_at((0.5, 0.25), 0, filtered=True)
    return plk.Problem(sde, plk.Correlation(u, u), "stationary", t)


@functools.cache
def trial(name, max_wavenumber, t):
    """One core's seconds for a standard error of 1, and the bias of the trial's step."""
    paths = 256 if max_wavenumber > 3 else 20_000
    result, seconds = timed(question(name, max_wavenumber, t), paths, TRIAL_STEP)
    # Few paths would drown the step's bias in noise, so it is measured on the largest eddies.
    bias = result.errors["time_step"] if max_wavenumber == 3 else trial(name, 3, t)[1]
    return seconds * result.errors["sampling"] ** 2, bias


def monte_carlo_seconds(name, max_wavenumber, t, tolerance):
    """Half of the tolerance goes to the step's bias, and half to two standard errors."""
    seconds, bias = trial(name, max_wavenumber, t)
    return seconds / (tolerance / 4) ** 2 * max(1, math.sqrt(bias / (tolerance / 2)))


def search():
    problem, settings = case(12)
    reference = counted(problem, settings)
    pace = reference.physical().seconds / reference.total_t_gates
    print(f"\nAmplitude estimation at {pace:.1e} s a T gate, against one core of MonteCarlo")
    timed(case(3)[0], 64, TRIAL_STEP)  # Compiles the kernels.
    names = ("mean of a mode", "correlation of a mode", "correlation of a velocity")
    for name, reach, t, tolerance in itertools.product(names, (3, 12), (0.3, 2.0), (1e-2, 1e-6)):
        found = counted(question(name, reach, t), {"particles": 4, "tolerance": tolerance})
        ours, theirs = found.total_t_gates * pace, monte_carlo_seconds(name, reach, t, tolerance)
        print(
            f"  {name:26} N {flow(reach).size:<4} t {t:<4} tolerance {tolerance:<6g} "
            f"{ours:.1e} s against {theirs:.1e} s: {ours / theirs:.2g} times as long"
        )


def split():
    problem, settings = case(2**24)
    print("\nToffolis in all, by the bounds' share of the tolerance")
    for share in (0.02, 0.05, 0.1, 0.2, 0.3, 0.5):
        with mock.patch.object(Encoding, "share", share):
            totals = counted(problem, settings).totals
        print(f"  {share:<5}", *(f"{total.estimator} {total.toffolis:.2e}" for total in totals))
    print("Queries, by the grid's share of what the grid and the polynomial get")
    for share in (0.25, 0.5, 0.75, 0.9):
        with mock.patch.object(plan, "GRID_SHARE", share):
            print(f"  {share:<5} {plk.resources(problem, plk.Quantum(**settings)).queries}")
    alpha = circuits.SlotsDrift(circuits.Slots(problem.sde, particles=4)).alpha
    # A Dyson series takes a segment for each ln 2 of α t, and three passes of its order in each.
    segments, error = math.ceil(alpha / math.log(2)), settings["tolerance"]
    order = next(k for k in range(99) if segments * math.log(2) ** k / math.factorial(k) < error)
    print(
        f"With no damping at all, a walk would take {phases.degree(alpha, error)[0]}. "
        f"A Dyson series in the interaction picture would take {3 * segments * (order - 1)}."
    )


def in_all(found):
    """Logical qubits, with those that the Toffolis work on."""
    return found.qubits + found.work_qubits


def headline():
    print("Totals for the largest flow, and for the smallest that gives its value")
    for max_wavenumber, particles in ((2**24, 4), (2, 2)):
        problem, settings = case(max_wavenumber, particles=particles)
        for estimator in reversed(ESTIMATORS):
            found = plk.resources(
                problem, plk.Quantum(**settings, estimator=estimator, shots="auto")
            )
            print(
                f"  N {problem.sde.size:<8.2g}particles {particles}  {estimator:10}qubits "
                f"{found.qubits} + {found.work_qubits} = {in_all(found)}  Toffolis "
                f"{found.toffolis:.1e} in the deepest  shots {found.shots:.1e}  Toffolis in all "
                f"{found.total_toffolis:.1e}"
            )
            machine = found.physical()
            print(
                f"      {machine.qubits:,} at distance {machine.distance}, {machine.seconds:.1e} s"
            )
    for max_wavenumber, particles in ((2, 2), (3, 4), (4, 4), (5, 4)):
        problem, _ = case(max_wavenumber)
        value = plk.solve(problem, plk.Fock(particles=particles)).value
        print(f"  N {problem.sde.size:<8}particles {particles}  value {value:.5f}")


def growth():
    print("\nFrom max_wavenumber 2**8 to 2**24, with four particles and a tolerance of 1e-2")
    for encoding in ENCODINGS:
        for power in (8, 24):
            problem, settings = case(2**power, 1e-2)
            found = plk.resources(problem, plk.Quantum(**settings, encoding=encoding))
            print(
                f"  {encoding:9}2**{power:<3} N {problem.sde.size:.1e}  qubits {in_all(found):5}  "
                f"queries {found.queries}  Toffolis a query {found.toffolis // found.queries:,}  "
                f"T gates {found.t_gates // found.queries:,}"
            )


def truncation():
    print("\nThe exact value at a cutoff, and its truncation bound")
    for max_wavenumber, particles in ((2, 4), (3, 4), (4, 4), (5, 4)):
        problem, _ = case(max_wavenumber)
        result = plk.solve(problem, plk.Fock(particles=particles))
        bound = result.errors["truncation"]
        print(
            f"  N {problem.sde.size:3}  particles {particles:2}  value {result.value:.7f}  "
            + ("no bound" if bound is None else f"bound {bound:.1e}")
        )


def proven():
    """The circuit and its shots get a tenth of the total, and its rotations a hundredth."""
    print("\nThe largest flow, with a proven total error of 1e-2")
    allowed, base = 1e-2 - 1.1e-3, case(2**24)[0]
    undamped = plk.models.euler_bardina(2**24, alpha=1, beta=1.6, damping=0, noise=1)
    problems = {
        "damped": (base, "steady"),
        "undamped": (dataclasses.replace(base, sde=undamped, initial_variance=0.5), "expanding"),
    }
    for name, (problem, frame) in problems.items():

        def bounds(t, problem=problem, frame=frame):
            at = named_frame(dataclasses.replace(problem, time=t), frame)
            return level_bound(at, "auto").by_particles()[1:]

        times = np.geomspace(0.01, 20, 35)
        least = np.array([bounds(t).min() for t in times])
        print(f"  {name}: the least bound is at most {least.max():.2g}")
        if not (failed := np.flatnonzero(least > allowed)).size:
            continue
        for place in (failed[0] - 1, failed[-1])[: 1 + (failed[-1] + 1 < len(times))]:
            t = brentq(lambda t: bounds(t).min() - allowed, *times[place : place + 2], xtol=1e-3)
            t = (math.floor if place < failed[0] else math.ceil)(100 * t) / 100
            particles = 1 + int(np.argmax(bounds(t) <= allowed))
            settings = {"particles": particles, "tolerance": 1e-3, "frame": frame}
            found = counted(dataclasses.replace(problem, time=t), settings)
            print(
                f"    {'up to' if place < failed[0] else 'and from'} t = {t}: particles "
                f"{particles}  bound {found.truncation:.2e}  qubits {in_all(found)}  Toffolis in "
                f"all {found.total_toffolis:.1e}, or by sampling {found.totals[0].toffolis:.1e}"
            )
        at_1 = bounds(1.0)
        print(f"    At t = 1, 4 particles have {at_1[3]:.2g}, and the best {at_1.min():.2g}")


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
    parts = {
        f.__name__: f for f in (headline, growth, search, split, truncation, proven, experiment)
    }
    for name in parts:
        parser.add_argument(f"--{name}", action="store_true", help="only this, and others named")
    asked = vars(parser.parse_args())
    warnings.simplefilter("ignore", plk.TruncationWarning)
    for name, part in parts.items():
        if asked[name] or not any(asked.values()):
            part()
