"""The mean of an SDE by diffrax and by a hand-written JAX ``scan``, in double precision.

A step takes the variables as a list, and ``Increments``. Noise is drawn only where it acts.
"""

import functools
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np

from pl_kolmogorian.numerics.threads import cores

jax.config.update("jax_enable_x64", True)


class Increments(NamedTuple):
    """Of the Wiener processes: over the step, over its first half, and the space-time Lévy area."""

    whole: object
    half: object = None
    area: object = None


class Equation:
    """A case of ``tests/equations.py``. Any diffusion there is ``gains[i] x_i dW_i``."""

    def __init__(self, case):
        self.names, self.end = list(case["drift"]), case["time"]
        self.size = size = len(self.names)
        self._rows, self._observable = list(case["drift"].values()), case["observable"]
        self.initial = np.array(case["initial"], float)
        self.widths = np.sqrt(np.broadcast_to(case.get("initial_variance", 0.0), size))
        typed = list(case.get("diffusion", {}).values())
        self.gains = np.array([self._read(each, np.ones(size), 0) for each in typed])
        noise = np.asarray(case.get("noise", 0.0), float)
        root = np.linalg.cholesky(noise) if noise.ndim == 2 else np.sqrt(noise) * np.eye(size)
        self.root = root[:, root.any(axis=0)]
        self.processes = len(typed) or self.root.shape[1]

    def _read(self, text, x, t):
        names = dict(zip(self.names, x, strict=True)) | {"t": t}
        names |= {name: getattr(jnp, name) for name in ("cos", "sin", "tanh", "log")}
        return eval(text.replace("^", "**"), names)

    def packed(self, x):
        return jnp.stack(x)

    def unpacked(self, state):
        return list(state)

    def observable(self, x):
        return self._read(self._observable, x, 0)

    def drift(self, t, x, is_ito=False):
        rows = [self._read(row, x, t) for row in self._rows]
        if is_ito or not len(self.gains):
            return rows
        return moved(rows, 1, [-0.5 * g**2 * each for g, each in zip(self.gains, x, strict=True)])

    def kick(self, x, dw):
        if len(self.gains):
            return [g * each * w for g, each, w in zip(self.gains, x, dw, strict=True)]
        return [sum(g * w for g, w in zip(row, dw, strict=True) if g) for row in self.root]

    def kicked(self, x, dw):
        """The noise's own flow."""
        if len(self.gains):
            return [each * jnp.exp(g * w) for g, each, w in zip(self.gains, x, dw, strict=True)]
        return moved(x, 1, self.kick(x, dw))

    def start(self, key, shape):
        wide = np.flatnonzero(self.widths)
        normals = dict(zip(wide, jax.random.normal(key, (len(wide), *shape)), strict=True))
        means = (jnp.full(shape, mean) for mean in self.initial)
        return [mean + self.widths[i] * normals.get(i, 0) for i, mean in enumerate(means)]


class Field:
    """A ``QuadraticSDE`` whose state is one array, with the variables first."""

    gains = ()

    def __init__(self, problem, drift):
        sde, self.end, self._drift = problem.sde, problem.time, drift
        self._initial, self.processes = problem.initial, sde.size
        self.root = np.sqrt(sde.noise) * np.eye(sde.size)
        x = np.random.default_rng(0).normal(size=sde.size)
        whole = sde.coefficients.drift(x[None], np.ones(1))[0]
        np.testing.assert_allclose(drift(jnp.asarray(x)), whole, atol=1e-9)

    def packed(self, x):
        return x[0]

    def unpacked(self, state):
        return [state]

    def observable(self, x):
        return x[0][0]

    def drift(self, t, x, is_ito=False):
        return [self._drift(x[0])]

    def kick(self, x, dw):
        return [self.root[0, 0] * dw]

    def kicked(self, x, dw):
        return moved(x, 1, self.kick(x, dw))

    def start(self, key, shape):
        return [jnp.broadcast_to(self._initial, (*shape, self.processes)).T]


def moved(x, h, slopes):
    return [each + h * slope for each, slope in zip(x, slopes, strict=True)]


def runge_kutta(drift, t, h, x):
    first = drift(t, x)
    second = drift(t + h / 2, moved(x, h / 2, first))
    third = drift(t + h / 2, moved(x, h / 2, second))
    fourth = drift(t + h, moved(x, h, third))
    return moved(moved(x, h / 6, moved(first, 1, fourth)), h / 3, moved(second, 1, third))


def euler(equation, t, h, x, dw):
    return moved(moved(x, h, equation.drift(t, x, is_ito=True)), 1, equation.kick(x, dw.whole))


def heun(equation, t, h, x, dw):
    first = moved(equation.kick(x, dw.whole), h, equation.drift(t, x))
    guess = moved(x, 1, first)
    second = moved(equation.kick(guess, dw.whole), h, equation.drift(t + h, guess))
    return moved(x, 0.5, moved(first, 1, second))


def splitting(equation, t, h, x, dw):
    x = runge_kutta(equation.drift, t, h, equation.kicked(x, dw.half))
    return equation.kicked(x, dw.whole - dw.half)


class Scan:
    """Each variable is an array over the paths, which XLA fuses best."""

    name = "scan"

    def __init__(self, equation, step):
        self.equation, self.scheme = equation, step.__name__
        self.order = 1 if step is euler or (step is heun and len(equation.gains)) else 2
        self.order = 4 if step is splitting and not equation.processes else self.order
        self.step = jax.jit(functools.partial(step, equation))

    def mean(self, key, paths, steps):
        equation, h = self.equation, self.equation.end / steps
        first, second = jax.random.split(key)
        spans = np.full(steps, h)
        if self.scheme == "splitting":
            # The half kicks between two steps are drawn as one.
            spans = np.concatenate([[h / 2], spans[1:], [h / 2]])
        # All at once: inside the loop, XLA draws them again for each use.
        noise = jax.random.normal(first, (len(spans), equation.processes, paths))
        noise *= np.sqrt(spans)[:, None, None]

        def advance(x, given):
            n, dw = given
            if self.scheme == "splitting":
                return equation.kicked(runge_kutta(equation.drift, n * h, h, x), dw), None
            return self.step(n * h, h, x, Increments(dw)), None

        x = equation.start(second, (paths,))
        if self.scheme == "splitting":
            x = equation.kicked(x, noise[0])
        x, _ = jax.lax.scan(advance, x, (jnp.arange(steps), noise[-steps:]))
        return equation.observable(x).mean()


class _Given(diffrax.AbstractPath):
    """One step's increments, as a control."""

    dw: Increments
    t0, t1 = -np.inf, np.inf

    def evaluate(self, t0, t1=None, left=True, use_levy=False):
        if use_levy:
            return diffrax.SpaceTimeLevyArea(t1 - t0, self.dw.whole, self.dw.area)
        return self.dw.whole


class Diffrax:
    """``diffeqsolve`` under ``vmap``, with the Brownian path and the adjoint that cost least."""

    name = "diffrax"

    def __init__(self, equation, solver):
        self.equation, self._solver, self.scheme = equation, solver, type(solver).__name__
        self._has_area = isinstance(solver, diffrax.AbstractSRK)
        is_rough = len(equation.gains) and not self._has_area
        self.order = 1 if is_rough or self.scheme == "Euler" else 2
        self.order = 5 if self.scheme == "Tsit5" else self.order
        self.step = jax.jit(jax.vmap(self._step, (None, None, -1, -1), -1))

    def _terms(self, control):
        equation, is_ito = self.equation, self.scheme == "Euler"
        drift = diffrax.ODETerm(
            lambda t, x, _: equation.packed(equation.drift(t, equation.unpacked(x), is_ito))
        )
        if not equation.processes:
            return drift

        def diffusion(t, x, _):
            if len(equation.gains):
                return lineax.DiagonalLinearOperator(equation.gains * x)
            if np.array_equal(equation.root, np.diag(np.diag(equation.root))):
                return lineax.DiagonalLinearOperator(jnp.diag(equation.root))
            return jnp.asarray(equation.root)

        return diffrax.MultiTerm(drift, diffrax.ControlTerm(diffusion, control))

    def _step(self, t, h, x, dw):
        terms, x = self._terms(_Given(dw)), jnp.stack(x)
        state = None if self._has_area else self._solver.init(terms, t, t + h, x, None)
        return list(self._solver.step(terms, t, t + h, x, None, state, False)[0])

    def mean(self, key, paths, steps):
        equation, end = self.equation, self.equation.end
        area = diffrax.SpaceTimeLevyArea if self._has_area else diffrax.BrownianIncrement

        def path(key):
            first, second = jax.random.split(key)
            terms = self._terms(diffrax.UnsafeBrownianPath((equation.processes,), second, area))
            x = equation.packed(equation.start(first, ()))
            options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1, "throw": False}
            found = diffrax.diffeqsolve(terms, self._solver, 0, end, end / steps, x, **options)
            return equation.observable(equation.unpacked(found.ys[0]))

        return jax.vmap(path)(jax.random.split(key, paths)).mean()


def solvers(equation):
    """Every way that is tried."""
    if not equation.processes:
        theirs = diffrax.Heun(), diffrax.Tsit5()
    else:
        shark = diffrax.GeneralShARK() if len(equation.gains) else diffrax.ShARK()
        theirs = diffrax.Euler(), diffrax.Heun(), shark
    scans = (Scan(equation, step) for step in (euler, heun, splitting))
    return [*scans, *(Diffrax(equation, solver) for solver in theirs)]


def timed(mean, paths, seconds=0.08, clock=time.perf_counter):
    """Seconds for each path with every core busy, and for the first call. ``mean`` takes a key."""
    run, key = jax.jit(mean), jax.random.key(0)
    start = clock()
    run(key).block_until_ready()
    first = clock() - start
    run(key).block_until_ready()
    once = clock() - start - first
    calls, rounds = cores() * max(1, round(seconds / once)), []
    with ThreadPoolExecutor(cores()) as threads:
        for _ in range(2):
            start = clock()
            list(threads.map(lambda _: run(key).block_until_ready(), range(calls)))
            rounds.append((clock() - start) / calls)
    return min(once, *rounds) / paths, first
