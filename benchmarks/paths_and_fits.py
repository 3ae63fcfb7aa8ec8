"""Paths, densities and fits to a recorded series, each against something exact.

Name the parts to run, or none for all: paths, densities, linear, root, well and speed. The last
needs pymle-diffusion, from the ``benchmarks`` extra. Seconds are CPU time.
"""

import argparse
import warnings

import numpy as np
import scipy.linalg
from _timing import best
from scipy import stats
from scipy.optimize import minimize

import pl_kolmogorian as plk

RATE = {"k": 1.5, "m": 0.06, "s": 0.2}
LINEAR = plk.SDE({"x": "k*(m - x)"}, diffusion={"x": "s"}, parameters=RATE)
ROOT = plk.SDE({"x": "k*(m - x)"}, diffusion={"x": "s*sqrt(x)"}, parameters=RATE)
WELL = plk.SDE({"x": "a*x - b*x^3"}, noise="s^2", parameters={"a": 1, "b": 1, "s": 0.7})
GROWTH = plk.SDE({"x": "0.1*x"}, diffusion={"x": "0.2*x"})
KRAMERS = plk.SDE({"x": "v", "v": "x - x^3 - 0.5*v"}, noise={"v": 0.25})
INTERVAL, LENGTH = 0.25, 1000


def linear_law(x, time, k=1.5, m=0.06, s=0.2):
    """Each exact transition is a family of SciPy's, with its arguments."""
    decay = np.exp(-k * time)
    return stats.norm, (m + (x - m) * decay, s * np.sqrt((1 - decay**2) / (2 * k)))


def root_law(x, time, k=1.5, m=0.06, s=0.2):
    scale = s**2 * -np.expm1(-k * time) / (4 * k)
    return stats.ncx2, (4 * k * m / s**2, x * np.exp(-k * time) / scale, 0, scale)


def growth_law(x, time):
    return stats.lognorm, (0.2 * np.sqrt(time), 0, x * np.exp(0.08 * time))


def at(law, function, *given, **options):
    family, arguments = law
    return getattr(family, function)(*given, *arguments, **options)


def paths():
    print("Paths: from MonteCarlo's mean, and the least p-value of four Kolmogorov-Smirnov tests")
    cases = {"linear": (LINEAR, linear_law), "root": (ROOT, root_law)}
    for name, (sde, law) in (cases | {"lognormal": (GROWTH, growth_law)}).items():
        problem = plk.Problem(sde, "x", [0.03], [0.5, 1.5])
        mean = plk.solve(problem, plk.MonteCarlo(20_000, seed=0, step=0.02)).value
        gap = np.abs(plk.paths(problem, 20_000, seed=0, step=0.02)["x"].mean(axis=0) / mean - 1)
        # Under the exact joint law, these two are independent standard normals.
        first, second = plk.paths(problem, 20_000, seed=0)["x"].T
        uniform = at(law(0.03, 0.5), "cdf", first), at(law(first, 1.0), "cdf", second)
        mixes = np.array([[1, 0], [0, 1], [0.6, 0.8], [0.8, -0.6]]) @ stats.norm.ppf(uniform)
        least = min(stats.kstest(each, "norm").pvalue for each in mixes)
        print(f"  {name:10} {gap.max():.0e}  {least:.3f}")


def kramers_on_a_grid(time, count=192, steps=300):
    """The density of x, by Strang's splitting of the Fokker-Planck equation in Fourier modes."""
    x, h = np.linspace(-3, 3, count, endpoint=False), time / steps
    waves, v = 2j * np.pi * np.fft.fftfreq(count, 6 / count), x
    slope = np.fft.ifft(waves[:, None] * np.fft.fft(np.eye(count), axis=0), axis=0).real
    bath = scipy.linalg.expm(h * (0.5 * slope * v + 0.125 * slope @ slope))
    coast, kick = np.exp(-h / 2 * np.outer(waves, v)), np.exp(-h / 2 * np.outer(x - x**3, waves))
    p = np.outer(stats.norm.pdf(x, 0.5, 0.1), stats.norm.pdf(v, 0, 0.1))

    def shifted(p, factors, axis):
        return np.fft.ifft(factors * np.fft.fft(p, axis=axis), axis=axis).real

    for _ in range(steps):
        p = shifted(shifted(p, coast, 0), kick, 1) @ bath.T
        p = shifted(shifted(p, kick, 1), coast, 0)
    return x, p.sum(axis=1) * 6 / count


def densities():
    print("Densities: the largest error and the largest stated one, as shares of the peak, and")
    print("the largest ratio of the two at any point")
    sampled, series = plk.MonteCarlo(200_000, seed=1), plk.Fock(particles=6)
    s, r = np.linspace(0.3, 2.5, 201), np.linspace(0.001, 0.2, 201)
    stiff = plk.SDE({"x": "v", "v": "-12000*(x-0.5)^5 - v"}, noise={"v": 2})
    cases = {
        "lognormal": (plk.Problem(GROWTH, "x", [1], 1), s, at(growth_law(1, 1), "pdf", s)),
        "root": (plk.Problem(ROOT, "x", [0.06], 0.25), r, at(root_law(0.06, 0.25), "pdf", r)),
        "Kramers": (plk.Problem(KRAMERS, "x", [0.5, 0], 1.2, 0.01), *kramers_on_a_grid(1.2)),
        "stationary": (plk.Problem(stiff, "x", "stationary", 0), [0.5], np.array([1.91304])),
    }
    for name, (problem, points, exact) in cases.items():
        for method in [sampled, series] + [plk.Quantum(particles=4)] * (name == "Kramers"):
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = plk.density(problem, "x", method, points)
            gaps, peak = np.abs(found.values - exact), exact.max()
            print(
                f"  {name:10} {type(method).__name__:10} {gaps.max() / peak:6.1%} "
                f"{found.errors.max() / peak:6.1%} {(gaps / found.errors).max():5.2f}  closure "
                f"{np.abs(found.closure - exact).max() / peak:5.1%}  {found.circuits} circuits  "
                f"{len(caught)} warnings"
            )


def simulated(sde, law, count, length):
    """From the exact transitions where they are known."""
    if law is None:
        problem = plk.Problem(sde, "x", [1], INTERVAL * np.arange(length))
        return plk.paths(problem, count, seed=0, step=0.01)["x"]
    rng, rows = np.random.default_rng(0), [np.full(count, 0.06)]
    for _ in range(length - 1):
        rows.append(at(law(rows[-1], INTERVAL), "rvs", size=count, random_state=rng))
    return np.transpose(rows)


def fitted(sde, x):
    """From numbers that are 30% off."""
    start = sde.replace(parameters={name: 0.7 * value for name, value in sde.parameters.items()})
    return plk.calibration.fit_path(start, INTERVAL * np.arange(len(x)), {"x": x}, sde.parameters)


def exact_fit(law, x):
    def loss(logs):
        return -at(law(x[:-1], INTERVAL, *np.exp(logs)), "logpdf", x[1:]).sum()

    return np.exp(minimize(loss, np.log(list(RATE.values())), method="BFGS").x)


def coverage(name, sde, law, count):
    rows, distances, warned = [], [], 0
    for x in simulated(sde, law, count, LENGTH):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = fitted(sde, x)
        values, errors = (np.array(list(each.values())) for each in (fit.values, fit.errors))
        rows.append(np.abs(values - list(sde.parameters.values())) <= 2 * errors)
        distances += [np.abs(values - exact_fit(law, x)) / errors] if law else []
        warned += bool(caught)
    print(f"{name}: {count} series of {LENGTH} points, of which {warned} warned")
    print(
        "  two errors cover", dict(zip(sde.parameters, np.mean(rows, axis=0).tolist(), strict=True))
    )
    if distances:
        print(
            "  median distance from the exact likelihood's", np.median(distances, axis=0).round(3)
        )


def speed():
    from pymle.core.TransitionDensity import EulerDensity, ExactDensity
    from pymle.fit.AnalyticalMLE import AnalyticalMLE
    from pymle.models import CIR

    def by_pymle(kind, x):
        estimator = AnalyticalMLE(x, [(0.01, 10), (0.001, 1), (0.01, 1)], INTERVAL, kind(CIR()))
        return estimator.estimate_params(0.7 * np.array(list(RATE.values()))).params

    print("Seconds and values, for 10,000 and 100,000 points")
    for name, sde, law in (("root", ROOT, root_law), ("well", WELL, None)):
        series = simulated(sde, law, 1, 100_000)[0]
        fitted(sde, series[:200])
        for x in (series[:10_000], series):
            seconds, fit = best(fitted, sde, x, runs=1)
            print(f"  {name} fit_path {seconds:6.2f}", np.round(list(fit.values.values()), 4))
            for kind in (EulerDensity, ExactDensity) if law else ():
                seconds, values = best(by_pymle, kind, x, runs=1)
                print(f"  {name} pymle {kind.__name__} {seconds:6.2f}", values.round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--series", type=int, default=200)
    given = parser.parse_args()
    parts = {
        "paths": paths,
        "densities": densities,
        "linear": lambda: coverage("linear", LINEAR, linear_law, given.series),
        "root": lambda: coverage("root", ROOT, root_law, given.series),
        "well": lambda: coverage("well", WELL, None, given.series),
        "speed": speed,
    }
    for part in given.parts or parts:
        parts[part]()
