"""Seeded problems in other units, origins and company, with true values from the plain problem.

A true value comes from SciPy, from the grid of ``random_equations`` or from ``reference``.
"""

import functools
import re
import warnings
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import pl_kolmogorian as plk
from tests.random_equations import NAMES, random_case, text, true_value, value
from tests.reference import CASES

FAMILIES = ("noisy", "noiseless", "dip", "triad")
CHANGES = ("shift", "scale", "company", "time", "all")
METHODS = {
    "default": None,
    "Fock": plk.Fock(particles=4),
    "MonteCarlo": plk.MonteCarlo(2000, seed=0),
    "control": plk.MonteCarlo(2000, seed=0, control=plk.Fock(particles=3)),
    "Quantum": plk.Quantum(particles=3, tolerance=1e-2),
    "QDrift": plk.QDrift(100, seed=0),
    "ActiveModes": plk.ActiveModes(1e9, plk.Fock(particles=4)),
}
#: These take only the paper's equations.
NARROW = ("QDrift", "ActiveModes")


class Plain(NamedTuple):
    """A problem as text in ``x``, ``y``, ``z`` and ``t``, its value, and the doubt in that."""

    drift: list[str]
    noise: np.ndarray
    gains: list[str]
    observable: str
    initial: np.ndarray
    variance: float
    time: float
    value: float
    doubt: float


@functools.cache
def plain(family, seed):
    if family == "triad":
        drift, start = ["y*z - x", "x*z - y", "-2*x*y - z"], np.array([0.5, 0.5, 0])
        exact = CASES["triad"].converged
        return Plain(drift, np.eye(3), ["0"] * 3, "z", start, 0.5, 1.0, exact, 1e-9)
    options = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-13}
    if family == "dip":
        # It falls by up to 60 factors of e, and comes back. SciPy follows its logarithm.
        rng = np.random.default_rng(seed)
        middle, power, start = rng.integers(2, 12), rng.integers(1, 3), rng.integers(1, 64) / 64
        end, drift = 2 * middle + rng.uniform(-0.2, 0.2), f"(t - {middle})*x - x^{power + 1}"
        path = solve_ivp(
            lambda t, y: t - middle - np.exp(power * y), (0, end), [np.log(start)], **options
        )
        exact = np.exp(path.y[0, -1])
        return Plain([drift], np.zeros((1, 1)), ["0"], "x", np.array([start]), 0, end, exact, 1e-8)
    case = random_case(seed, sizes=(1, 1, 2) if family == "noisy" else (1, 2, 3))
    # A shift then loses none of its digits.
    case = case._replace(initial=np.round(case.initial * 2**16) / 2**16)
    if family == "noisy":
        truth = true_value(case)
    else:
        silent = {"noise": 0 * case.noise, "gains": [{}] * len(case.drift), "variance": 0}
        case = case._replace(**silent, time=4 * case.time)
        path = solve_ivp(lambda t, x: case.pushed(x, t), (0, case.time), case.initial, **options)
        truth = float(value(case.observable, path.y[:, -1])), 1e-9
    drift = [text(each) for each in case.drift]
    drift[-1] += " + ({})*cos({}*t)".format(*case.drive)
    gains, rest = [text(each) for each in case.gains], (case.initial, case.variance, case.time)
    return Plain(drift, case.noise, gains, text(case.observable), *rest, *truth)


def disguised(base, change, seed):
    """``base`` after one of ``CHANGES``, none of which changes the value."""
    rng, size = np.random.default_rng(seed), len(base.drift)
    shifts, scales, unit, which = np.zeros(size), np.ones(size), 1.0, rng.integers(size)
    if change in ("shift", "all"):
        shifts[which] = rng.choice([-1, 1]) * round(10 ** rng.uniform(0, 8))
    if change in ("scale", "all"):
        scale = 10 ** rng.uniform(-12, 12)
        scales[rng.integers(size)] = 2.0 ** round(np.log2(scale)) if change == "all" else scale
    if change in ("time", "all"):
        unit = 10 ** rng.uniform(-9, 9)
    shifts *= scales
    old = {n: f"(({n} - ({c}))/{s})" for n, c, s in zip(NAMES, shifts, scales, strict=False)}
    old["t"] = f"(t/{unit})"

    def renamed(expression, factor=1.0):
        return f"{factor}*(" + re.sub(r"\b[xyzt]\b", lambda m: old[m[0]], expression) + ")"

    drift = {n: renamed(f, s / unit) for n, f, s in zip(NAMES, base.drift, scales, strict=False)}
    gains = {
        n: renamed(g, s / unit**0.5) for n, g, s in zip(NAMES, base.gains, scales, strict=False)
    }
    noise = base.noise * np.outer(scales, scales) / unit
    initial, variance = [*(shifts + scales * base.initial)], [*(base.variance * scales**2)]
    if change in ("company", "all"):
        large, kind = 10 ** rng.uniform(-18, 18), rng.integers(4)
        rate = ["0", "-w", "-w", f"w - w^2/{large}"][kind]
        drift["w"], noise = f"({rate})/{unit}", np.pad(noise, (0, 1))
        noise[-1, -1] = large**2 / unit * (kind == 2)
        initial, variance = [*initial, large / 2], [*variance, 0.0]
    sde = plk.SDE(drift, noise=noise, diffusion=gains)
    return plk.Problem(sde, renamed(base.observable), initial, unit * base.time, variance)


def stated_error(result):
    """With four standard errors."""
    if any(error is None for error in result.errors.values()):
        return np.inf
    return sum(result.errors.values()) + 3 * result.errors["sampling"]


def outcome(family, change, method, seed, variant=0):
    """``"within"`` its stated error, ``"warned"``, ``"refused"`` or ``"missed"``, and why."""
    base = plain(family, seed)
    problem = disguised(base, change, (seed, variant))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            how = {"method": METHODS[method]} if METHODS[method] else {"tolerance": 3e-3}
            result = plk.solve(problem, **how)
        except (plk.ProblemError, plk.TooLargeError) as error:
            return "refused", str(error)
    details = f"{result.value!r} ± {stated_error(result):.2g} for {base.value!r}"
    if abs(result.value - base.value) <= stated_error(result) + base.doubt:
        return "within", details
    # The warning that no circuit runs does not put the value in doubt.
    doubts = [str(each.message) for each in caught if "No circuit runs" not in str(each.message)]
    return ("warned", f"{details}: {doubts[0]}") if doubts else ("missed", details)
