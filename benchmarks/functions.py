"""Equations with functions: `python benchmarks/functions.py [PART ...]`."""

import functools
import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.linalg

import pl_kolmogorian as plk
from pl_kolmogorian.methods.auto import Auto

ROWS = json.loads((Path(__file__).parents[1] / "tests/problem/functions.json").read_text())
TERMS = ("sin({a}*x + {b})", "tanh({a}*x - {b})", "1/(1 + ({a}*x)^2)", "exp(-(x - {b})^2)")
TERMS += ("abs(x - {b})", "sign(x - {b})", "max(x, {b})", "(t > 0.4)*cos({a}*x)", "atan({a}*x)")
GAINS = ("1", "1", "sqrt(1 + 0.3*x^2)", "1 + 0.4*sin(x)", "1 + 0.3*abs(x)")
OBSERVABLES = ("x", "x^2", "cos(x)", "max(x - {b}, 0)", "x > {b}", "abs(x)")
# A drift and a gain that keep x above 0, and what is read from them.
EDGED = (
    ("-{a}*x*log(x)", "{s}*x"),
    ("{a}*(1 - x)", "{s}*sqrt(x)"),
    ("{a}*(sqrt(x) - x)", "{s}*x"),
    ("2/(1 + x) - {a}*x", "{s}*sqrt(x)"),
    ("{a}*x*(2/(1 + x) - 1)", "{s}*x"),
    ("-{a}*log(x)", "{s}*x"),
)
SMOOTH = {"pendulum": ("x", "cos(x)"), "tanh-neurons": ("x", "x*y")}
SMOOTH |= {"phase-locking": ("x", "cos(x)"), "gompertz": ("x", "log(x)")}
EDGED_OBSERVABLES = ("x", "x^2", "log(x)", "sqrt(x)", "1/(1 + x)")


def problem_of(name, text):
    row = ROWS[name]
    keys = row.keys() & {"drift", "noise", "diffusion", "parameters"}
    return plk.Problem(plk.SDE(**{k: row[k] for k in keys}), text, row["initial"], row["time"])


def solved(problem, method):
    """The result, its stated error, whether it warned, and the CPU seconds."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = plk.solve(problem, method)
    errors = {name: np.inf if each is None else each for name, each in result.errors.items()}
    stated = sum(errors.values()) + 3 * errors.get("sampling", 0)
    return result, stated, bool(caught), time.process_time() - start


def known():
    for name, row in ROWS.items():
        for text, (value, _) in row["means"].items():
            line, problem = f"{name:28}{text:18}", problem_of(name, text)
            for method in (plk.MonteCarlo(seed=0), plk.Fock(particles=4)):
                try:
                    result, stated, has_warned, seconds = solved(problem, method)
                except (plk.ProblemError, plk.TooLargeError) as error:
                    line += f" | refused: {error}"
                    continue
                line += f" | off {abs(result.value - value):.1e} of {stated:.1e} in {seconds:.2f} s"
                line += " (warned)" * has_warned
            print(line, flush=True)


def gates():
    for name, text in (("pendulum", "x"), ("tanh-neurons", "x"), ("square-root-rate", "r > 0.08")):
        exact = solved(problem := problem_of(name, text), plk.Fock(particles=3))[0]
        share = exact.value - exact.closure
        method = plk.Quantum(particles=3, tolerance=abs(share) / 10, device="lightning.qubit")
        result, _, _, seconds = solved(problem, method)
        off = abs(result.value - exact.value)
        print(f"{name:18} share {share:.1e}, {off:.1e} from Fock, {seconds:.1f} s", flush=True)


def ring(size=30):
    drift = {
        f"x{i}": f"sin(x{(i + 1) % size} - x{i}) + sin(x{(i - 1) % size} - x{i})"
        for i in range(size)
    }
    problem = plk.Problem(plk.SDE(drift, noise=0.1), "x0", np.cos(np.arange(size)), 1.0)
    result, stated, _, seconds = solved(problem, plk.Fock(particles=3))
    paths, doubt, _, _ = solved(problem, plk.MonteCarlo(50_000, seed=0))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"ring: {result.value:.5f} ± {stated:.1e} in {seconds:.1f} s and {peak:.2f} GB")
    print(f"      {paths.value:.5f} ± {doubt:.1e} by paths", flush=True)


def backward(problem, gain, cells, low=-12, high=12):
    """The backward equation of one variable, by Crank and Nicolson's steps on cell averages."""
    x, width = np.linspace(low, high, cells + 1, retstep=True)
    inside = (x[:, None] + width * (np.arange(64) - 31.5) / 64).clip(low + width / 128)[..., None]
    u, half = problem.observable(inside).mean(axis=1), gain.drift(x[:, None])[:, 0] ** 2 / 2
    for start, end in ((0.4, problem.time), (0.0, 0.4)):
        slope = problem.sde.drift(inside, (start + end) / 2).mean(axis=(1, 2)) / (2 * width)
        up, down = half / width**2 + slope, half / width**2 - slope
        up[-1] = down[0] = 0
        step = (end - start) / (count := cells // 12)
        bands = -step / 2 * np.array([np.roll(up, 1), -up - down, np.roll(down, -1)])
        bands[1] += 1
        # Implicit half steps come first, since they damp what a jump would leave ringing.
        for n in range(count + 2):
            middle = scipy.linalg.solve_banded((1, 1), bands, u)
            u = middle if n < 4 else 2 * middle - u
    return u[round((problem.initial[0] - low) / width)]


def random(count=200):
    rng = np.random.default_rng(0)
    methods = {"Fock": plk.Fock(particles=4), "MonteCarlo": plk.MonteCarlo(20_000, seed=0)}
    methods["a tolerance"] = Auto(2e-3)
    tally = {name: dict.fromkeys(("covered", "missed", "warned", "refused"), 0) for name in methods}

    def drawn(choices):
        return rng.choice(choices).format(a=f"{rng.uniform(0.5, 2):.2f}", b=f"{rng.random():.2f}")

    for number in range(1, count + 1):
        terms = [f"{rng.uniform(-0.8, 0.8):.2f}*{drawn(TERMS)}" for _ in range(2)]
        drift = " + ".join([f"-{rng.uniform(0.5, 1.5):.2f}*x", *terms])
        gain = f"{rng.uniform(0.4, 0.8):.2f}*({drawn(GAINS)})"
        sde, start = plk.SDE({"x": drift}, diffusion={"x": gain}), rng.integers(-10, 11) / 10
        problem = plk.Problem(sde, drawn(OBSERVABLES), [start], rng.uniform(0.6, 1.5))
        rough, right = (backward(problem, plk.SDE({"x": gain}), n) for n in (1200, 2400))
        for name, method in methods.items():
            try:
                result, stated, has_warned, _ = solved(problem, method)
            except (plk.ProblemError, plk.TooLargeError) as error:
                tally[name]["refused"] += 1
                print(f"{name} refused {sde}, from {start}: {error}", flush=True)
                continue
            is_covered = abs(result.value - right) <= stated + abs(right - rough)
            tally[name]["covered" if is_covered else "missed"] += 1
            tally[name]["warned"] += has_warned
            if not is_covered:
                found = f"off {result.value - right:.1e} of {stated:.1e}, warned: {has_warned}"
                print(f"{name} missed {problem.observable} of {sde}: {found}", flush=True)
        if number % 10 == 0:
            print(number, tally, flush=True)


def network(steps=40):
    """Learn the force from the mean velocity, after six starts, with every value from gates."""
    import torch  # Not above, where it would count in the ring's memory.

    class Pendulum(torch.nn.Module):
        noise_type, sde_type = "diagonal", "ito"

        def __init__(self):
            super().__init__()
            layers = torch.nn.Linear(1, 3), torch.nn.Tanh(), torch.nn.Linear(3, 1)
            self.force = torch.nn.Sequential(*layers)

        def f(self, t, y):
            x, v = y.split(1, dim=1)
            return torch.cat([v, self.force(x) - 0.2 * v], dim=1)

        def g(self, t, y):
            return torch.tensor([0, 0.2**0.5]).expand_as(y)

    began, true = time.process_time(), problem_of("pendulum", "v").sde
    starts = [[x, 0.0] for x in np.linspace(-2, 2, 6)]
    problems = [plk.Problem(true, "v", start, 1.0, initial_variance=0.1) for start in starts]
    means = torch.tensor([plk.solve(each, tolerance=2e-4).value for each in problems])
    torch.manual_seed(0)
    module, x = Pendulum().double(), torch.linspace(-2, 2, 81, dtype=torch.float64)[:, None]
    problem = plk.Problem(plk.SDE.from_torch(module, 2), "x1", starts[0], 1.0, initial_variance=0.1)
    layer = plk.KolmogorianLayer(problem, plk.Quantum(particles=3, tolerance=1e-4), "module")
    optimiser = torch.optim.LBFGS(
        module.parameters(), max_iter=steps, line_search_fn="strong_wolfe"
    )

    def loss():
        optimiser.zero_grad()
        (total := (layer(starts) - means).square().mean()).backward()
        off = (module.force(x) + x.sin()).square().mean().sqrt()
        seconds = time.process_time() - began
        print(f"means off {total.sqrt():.1e}, force off {off:.1e}, {seconds:.0f} s", flush=True)
        return total

    optimiser.step(loss)
    loss()
    closure = plk.KolmogorianLayer(problem, plk.Fock(particles=1), "module")(starts)
    print(f"the circuits add up to {(layer(starts) - closure).abs().max():.1e} to one particle")


def edges(count=36, seed=0):
    """``Fock`` near the edge of a domain, where its expansion diverges."""
    rng, shares = np.random.default_rng(seed), []
    for number in range(count):
        numbers = {"a": f"{rng.uniform(0.6, 1.6):.2f}", "s": f"{rng.uniform(0.1, 0.35):.2f}"}
        drift, gain = (each.format(**numbers) for each in EDGED[number % len(EDGED)])
        sde, start = plk.SDE({"x": drift}, diffusion={"x": gain}), rng.integers(3, 16) / 10
        problem = plk.Problem(sde, str(rng.choice(EDGED_OBSERVABLES)), [start], rng.uniform(0.6, 2))
        found = [backward(problem, plk.SDE({"x": gain}), n, 0, 10) for n in (1000, 2000, 4000)]
        rough, right = np.array(found[1:]) + np.diff(found) / 3
        line = f"{drift:28}{gain:14}{problem.observable!r:24} ± {abs(right - rough):.0e}"
        for particles in (2, 4, 6, 8, 12):
            try:
                result, stated, has_warned, _ = solved(problem, plk.Fock(particles=particles))
            except (plk.ProblemError, plk.TooLargeError):
                line += " | refused"
                continue
            share = max(abs(result.value - right) - abs(right - rough), 0) / stated
            shares += [share] * (not has_warned)
            line += f" | {share:.2f} of {stated:.0e}" + " (warned)" * has_warned
        print(line, flush=True)
    misses = sum(share > 1 for share in shares)
    print(f"{misses} of {len(shares)} silent values missed. The worst share is {max(shares):.2f}.")


def least_seconds(run):
    """CPU seconds, after a call that compiles."""
    seconds = []
    for _ in range(4):
        start = time.process_time()
        run()
        seconds.append(time.process_time() - start)
    return min(seconds[1:])


def step_costs(equation, paths=2**13, steps=32):
    """CPU seconds for one step of one path, by each peer's library and scheme."""
    import jax
    from _peers import solvers

    costs = {}
    for solver in solvers(equation):
        mean = jax.jit(functools.partial(solver.mean, paths=paths, steps=steps))
        seconds = least_seconds(lambda mean=mean: mean(jax.random.key(0)).block_until_ready())
        costs[solver.name, solver.scheme] = seconds / steps / paths
    return costs


def time_to(error, name, text, deviation):
    """Ours, at the loosest tolerance whose stated errors come to this root mean square."""
    for share in (4, 3, 2, 1):
        tolerance = share * error * deviation
        result = plk.solve(problem_of(name, text), tolerance=tolerance)
        sampling, (value, doubt) = result.errors["sampling"], ROWS[name]["means"][text]
        assert abs(result.value - value) <= tolerance + 5 * doubt, result
        if np.hypot(sampling, sum(result.errors.values()) - sampling) <= error * deviation:
            break
    return solving(name, text, tolerance=tolerance)


def solving(name, text, **options):
    """CPU seconds for a solve of a new problem."""
    problems = [problem_of(name, text) for _ in range(4)]
    return least_seconds(lambda: plk.solve(problems.pop(), **options))


def speed():
    """The time to 1e-3 of a deviation, against diffrax and a scan."""
    from _peers import Equation, solvers
    from time_to_accuracy import ERROR, Peer, biases

    ratios = []
    for name, texts in SMOOTH.items():
        costs = step_costs(Equation(ROWS[name] | {"observable": "x"}))
        for text in texts:
            equation = Equation(ROWS[name] | {"observable": text})
            deviation, measured = biases(equation, tried := solvers(equation))
            peers = list(map(Peer, tried, measured, costs.values()))
            scan, diffrax = (
                min(peer.seconds(ERROR).min() for peer in peers if peer.solver.name == library)
                for library in ("scan", "diffrax")
            )
            ours = time_to(ERROR, name, text, deviation)
            sure = min(peer.seconds(ERROR, is_sure=True).min() for peer in peers)
            sure /= solving(name, text, tolerance=ERROR * deviation)
            ratios.append((min(scan, diffrax) / ours, sure))
            print(
                f"{name:14}{text:7} ours {1e3 * ours:.1f} ms, scan {scan:.2f} s, diffrax "
                f"{diffrax:.1f} s: {ratios[-1][0]:.0f} times, and {sure:.0f} at an equal tolerance",
                flush=True,
            )
    fair, sure = np.exp(np.log(ratios).mean(axis=0))
    print(f"Geometric means: {fair:.0f} (target 50), and {sure:.0f} at an equal tolerance")


def plain(paths=2**13, steps=32, turns=15):
    """A step of plain paths against a scan's, by splitting. They take turns, to share any load."""
    import jax
    from _peers import Equation, Scan, splitting

    for name in SMOOTH:
        scan = Scan(Equation(ROWS[name] | {"observable": "x"}), splitting)
        mean = jax.jit(functools.partial(scan.mean, paths=paths, steps=steps))
        method = plk.MonteCarlo(8 * paths, seed=0, step=ROWS[name]["time"] / steps)
        costs = []
        for _ in range(turns):
            ours = solved(problem_of(name, "x"), method)[-1] / method.samples
            theirs = least_seconds(lambda mean=mean: mean(jax.random.key(0)).block_until_ready())
            costs.append((ours, theirs / paths))
        ours, theirs = 1e9 * np.transpose(costs) / steps
        ratio = np.median(theirs / ours)
        print(
            f"{name:14}{np.median(ours):.0f} ns, a scan {np.median(theirs):.0f}: {ratio:.1f} times"
        )


if __name__ == "__main__":
    every = known, gates, ring, random, network, edges, speed, plain
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        parts[name]()
