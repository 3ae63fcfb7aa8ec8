"""Values that must hold to rounding, and counts that may fall but not rise, on a panel of problems.

These tests notice a change, and the others say what is right. They use only public names.
``python -m tests.released.test_pins`` rewrites ``pins.json``: all of it, or the pins whose names
contain one of its arguments.
"""

import json
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pl_kolmogorian as plk
from tests.equations import problem_of
from tests.reference import CASES, TRIAD

M, Fock, Quantum = plk.models, plk.Fock, plk.Quantum
PATH = Path(__file__).with_name("pins.json")
ROUNDING = {"rel": 1e-9, "abs": 1e-12}
# A slope may be a difference of two solves, which magnifies their rounding. Fits follow slopes.
SLOPE_ROUNDING = {"rel": 1e-6, "abs": 1e-9}


def flow(sde, time=0.5, variance=None):
    return plk.Problem(sde, "x1", {0: 0.5, 2: 0.5}, time, variance)


def bardina(reach, **settings):
    return M.euler_bardina(reach, **{"alpha": 1, "damping": 1, "noise": 1} | settings)


_LOGISTIC = plk.SDE(
    {"x": "r*x - x^2"}, parameters={"r": 1.0, "s": 0.3}, noise=0.01, diffusion={"x": "s*x"}
)
_TYPED = plk.SDE({"x": "y*z - x", "y": "x*z - y", "z": "-2*x*y - z"}, noise=1)
_DRIVEN = plk.SDE({"x": "0.5*cos(2*t) - x - (1 + t)*x^2/4"}, noise=0.1)
_OSCILLATOR = plk.SDE({"x": "v", "v": "-2*x - v"}, noise=[0, 0.5])
_FORCED = {"forcing": 0.3, "forcing_wavenumber": 1}
PROBLEMS = {
    # The paper's conditions
    "triad": TRIAD,
    "triad at three times": replace(CASES["triad_square"].problem, time=[0, 0.25, 0.5]),
    "narrow start": replace(TRIAD, initial_variance=0.3),
    "typed triad": plk.Problem(_TYPED, "z", [0.5, 0.5, 0], 1.0),
    "unequal rates": CASES["unequal_rates"].problem,
    "repeated indices": CASES["repeated_indices"].problem,
    "linear drift": plk.Problem(M.three_wave_mixing(), "x0", np.cos(np.arange(6)) / 3, 0.3),
    "correlation": plk.Problem(M.triad(), plk.Correlation("z", "z"), "stationary", 0.5),
    "ring": CASES["orszag_mclaughlin_5"].problem,
    "long ring": plk.Problem(M.lorenz96(10**9), "x0", {1: 0.6, 2: 0.5}, 0.5),
    "Euler-Bardina 14": flow(bardina(3)),
    "Euler-Bardina 256": flow(bardina(256)),
    "Navier-Stokes 14": flow(M.navier_stokes(3)),
    "Navier-Stokes 256": flow(M.navier_stokes(256), time=1e-3),
    # Any other equation
    "Kramers": replace(problem_of("kramers"), time=1.0),
    "cubic": plk.Problem(M.polynomial_langevin(temperature=0.25), "x^2", [0.5], 0.6, 0.1),
    "correlated noise": replace(problem_of("coupled-wells"), time=[0.25, 0.5]),
    "multiplicative noise": plk.Problem(_LOGISTIC, "x", [0.5], 1.0),
    "time-dependent": plk.Problem(_DRIVEN, "x", [0.3], 0.8, 0.05),
    "undamped triad": plk.Problem(M.triad(damping=0, noise=0.2), "z", [0.3, 0.3, 0], 1.0, 0.2),
    "four-wave mixing": plk.Problem(
        M.four_wave_mixing(2, coupling=0.5, hopping=0.5, noise=0.4), "im0", {"re0": 0.5}, 0.5, 0.2
    ),
    "Lorenz 96": plk.Problem(M.lorenz96(4, forcing=8, noise=1), "x0", [1, 0, -1, 0.5], 0.2, 2.0),
    "stationary start": plk.Problem(_OSCILLATOR, plk.Correlation("x", "x"), "stationary", 0.5),
    "stationary cubic": plk.Problem(
        plk.SDE({"x": "-x - x^3/4"}, noise=0.5), plk.Correlation("x", "x"), "stationary", 0.5
    ),
    "forced flow": plk.Problem(
        bardina(1.5, alpha=0.01, noise=0.1, **_FORCED), "x1", {2: 0.25}, 0.7
    ),
    "forced flow 14": flow(bardina(3, **_FORCED)),
    "forced flow 256": flow(bardina(256, **_FORCED)),
    "undamped flow 14": flow(bardina(3, damping=0), variance=0.5),
    "undamped flow 256": flow(bardina(256, damping=0), variance=0.5),
}


def solved(problem, method):
    result = plk.solve(problem, method)
    values = {"value": result.value, "closure": result.closure}
    values |= {f"{name} error": error for name, error in result.errors.items()}
    counts = {name: getattr(result, name) for name in ("qubits", "queries", "circuits", "shots")}
    return {
        "choices": {"frame": result.frame, "encoding": result.encoding},
        "values": values,
        "counts": {name: count for name, count in counts.items() if count is not None},
    }


def counted(problem, method):
    found = plk.resources(problem, method)
    names = "qubits", "queries", "toffolis", "rotations", "circuits", "shots", "total_toffolis"
    counts = {name: getattr(found, name) for name in names}
    return {"counts": counts | {"qubits with work": found.qubits + found.work_qubits}}


def trained(problem, method, trainable):
    layer = plk.KolmogorianLayer(problem, method, trainable)
    (value := layer()).sum().backward()
    slopes = {name: parameter.grad.numpy() for name, parameter in layer.named_parameters()}
    return {"values": {"value": value.detach().numpy()}, "slopes": slopes}


def fitted_parameters(problem):
    means = {"x": [0.676, 0.834, 0.956], "x^2": [0.468, np.nan, 0.944]}
    found = plk.calibration.fit(problem, [0.5, 1.0, 1.5], means, ("r", "s"), errors=2e-3)
    errors = {f"{name} error": error for name, error in found.errors.items()}
    return {"slopes": found.values | errors | {"correlation": found.correlation}}


def fitted_noise(problem, noise):
    times, method = [0.3, 0.6, 1.0], Fock(particles=4)
    true = replace(problem, sde=problem.sde.replace(noise=noise), time=times)
    values = plk.solve(true, method).value.round(3)
    found = plk.calibration.fit_noise(problem, method, times, values, 1e-3)
    figures = {name: found.figures[name] for name in ("deviation", "truncation", "uncertainty")}
    return {"slopes": {"noise": found.value} | figures}


PINS = {}


def pin(label, find, names, *arguments):
    for name in names:
        assert f"{name}: {label}" not in PINS
        PINS[f"{name}: {label}"] = partial(find, PROBLEMS[name], *arguments)


SMALL = ["triad", "triad at three times", "narrow start", "typed triad", "unequal rates"]
SMALL += ["repeated indices", "linear drift", "correlation", "ring"]
FLOWS = ["Euler-Bardina 14", "Navier-Stokes 14"]
GENERAL = ["Kramers", "cubic", "correlated noise", "multiplicative noise", "time-dependent"]
GENERAL += ["undamped triad", "four-wave mixing", "Lorenz 96", "stationary start", "forced flow"]
GENERAL_FLOWS = ["forced flow 14", "undamped flow 14"]
LARGE = ["long ring", "Euler-Bardina 256", "Navier-Stokes 256"]
LARGE += ["forced flow 256", "undamped flow 256"]

pin("Fock", solved, [*SMALL, *FLOWS, *GENERAL, "stationary cubic"], Fock(particles=3))
pin("Fock by cutoff", solved, ["triad", "unequal rates"], Fock(6))
pin("Fock by tolerance", solved, ["triad", "time-dependent"], Fock(tolerance=1e-3))
for frame, names in {
    "steady": ["forced flow", "four-wave mixing"],
    "expanding": ["triad", "undamped triad"],
    "moving": ["triad", "unequal rates", "correlation"],
}.items():
    pin(f"Fock, {frame}", solved, names, Fock(particles=4, frame=frame))

TWO = Quantum(particles=2, tolerance=1e-2, device="kolmogorian.sparse")
RANKED = Quantum(particles=3, tolerance=1e-3, encoding="ranked")
SLOTS, MULTISET = (replace(TWO, encoding=name) for name in ("slots", "multiset"))
THREE_SLOTS = replace(SLOTS, particles=3, tolerance=1e-3)
pin("ranked", solved, ["triad", "unequal rates", "ring", "correlation", "cubic"], RANKED)
pin("ranked", solved, ["multiplicative noise", "time-dependent", "stationary start"], RANKED)
pin("ranked by nodes", solved, ["triad", "cubic"], replace(RANKED, coherent=False))
pin("slots", solved, ["triad", "triad at three times", "correlation", "narrow start"], SLOTS)
pin("slots", solved, ["time-dependent"], THREE_SLOTS)
pin("slots", solved, ["stationary start"], SLOTS)
pin("slots", solved, ["four-wave mixing"], replace(SLOTS, frame="steady"))
pin("slots", solved, ["undamped triad"], replace(SLOTS, frame="expanding"))
pin("slots", solved, ["forced flow"], replace(SLOTS, frame="steady"))
pin("slots by cutoff", solved, ["unequal rates"], replace(SLOTS, particles=None, cutoff=3))
pin("slots by nodes", solved, ["triad"], replace(SLOTS, coherent=False))
pin("slots by nodes", solved, ["time-dependent"], replace(THREE_SLOTS, coherent=False))
pin("multiset", solved, ["triad"], MULTISET)
pin("multiset by nodes", solved, ["triad"], replace(MULTISET, coherent=False))

COUNT = Quantum(particles=3, tolerance=1e-3, encoding="slots", shots="auto")
ARITHMETIC = replace(COUNT, tolerance=1e-2, oracles="arithmetic")
# These take many time steps, and each step is counted.
STEPPED = [
    "typed triad",
    "Kramers",
    "cubic",
    "correlated noise",
    "multiplicative noise",
    "Lorenz 96",
]
QUICK = [name for name in SMALL + FLOWS + GENERAL + GENERAL_FLOWS if name not in STEPPED]
pin("count", counted, QUICK, COUNT)
pin("count", counted, STEPPED, replace(COUNT, tolerance=1e-2))
pin("count, arithmetic", counted, FLOWS + GENERAL_FLOWS + LARGE, ARITHMETIC)
pin("count, cutoff", counted, ["triad", "unequal rates"], Quantum(4, 1e-2))
pin("count, expanding", counted, ["triad", FLOWS[0]], replace(COUNT, frame="expanding"))
pin("count by nodes", counted, ["triad", "time-dependent"], replace(COUNT, coherent=False))
pin("count, low-somma", counted, ["triad"], replace(COUNT, grid="low-somma"))
pin("count, amplitude", counted, ["triad", "undamped triad"], replace(COUNT, estimator="amplitude"))
pin("count, ranked", counted, ["triad", "ring", "Kramers", "time-dependent"], RANKED)
pin("count, multiset", counted, ["triad", "unequal rates"], replace(COUNT, encoding="multiset"))
pin("count, multiset", counted, LARGE[:2], replace(ARITHMETIC, encoding="multiset"))

SHARED = "noise", "time", "initial", "observable", "cutoff"
pin("layer, Fock", trained, ["triad", "unequal rates"], Fock(4), (*SHARED, "damping", "drift"))
pin("layer, Fock", trained, ["multiplicative noise"], Fock(particles=3), (*SHARED, "r", "s"))
pin("layer, Fock", trained, ["time-dependent", "Kramers"], Fock(particles=3), ("noise", "initial"))
pin("layer, slots", trained, ["triad"], Quantum(2, 1e-2), ("noise", "time", "initial"))
pin("layer, ranked", trained, ["triad"], replace(RANKED, tolerance=1e-2), ("noise", "drift"))
pin("layer, ranked", trained, ["multiplicative noise"], RANKED, ("r", "s"))

pin("fit", fitted_parameters, ["multiplicative noise"])
pin("fit_noise", fitted_noise, ["triad"], 0.8)
pin("fit_noise", fitted_noise, ["multiplicative noise"], 0.03)


def measured(name):
    """The pin as JSON holds it. Low cutoffs are taken on purpose, so advice on them is dropped."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plk.TruncationWarning)
        return json.loads(json.dumps(PINS[name](), default=lambda array: array.tolist()))


def stored():
    return json.loads(PATH.read_text())


def test_every_pin_has_its_data():
    assert sorted(stored()) == sorted(PINS)


@pytest.mark.parametrize("name", PINS)
def test_values_hold_and_counts_do_not_rise(name):
    found, pinned = measured(name), stored()[name]
    assert found.get("choices") == pinned.get("choices")
    for kind, rounding in [("values", ROUNDING), ("slopes", SLOPE_ROUNDING)]:
        for key, numbers in pinned.get(kind, {}).items():
            # An unknown error is None, and must stay so.
            now, then = (np.array(each, dtype=float) for each in (found[kind][key], numbers))
            assert now == pytest.approx(then, nan_ok=True, **rounding), key
    for key, count in pinned.get("counts", {}).items():
        # Whether an angle rounds to exactly 0 depends on the build of NumPy and on the processor.
        # Between three builds that moves the rotations by up to 6%.
        most = 1.08 * count if "rotations" in key or "t_gates" in key else count
        assert min(count, 1) <= found["counts"][key] <= most, key


if __name__ == "__main__":
    words = sys.argv[1:]
    pins = stored() if words else {}
    pins |= {name: measured(name) for name in PINS if any(word in name for word in words or [""])}
    lines = (f"{json.dumps(name)}: {json.dumps(pins[name])}" for name in sorted(PINS))
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
