"""Problem files: what they mean, how they may be saved, and what is said when they are wrong."""

import re
from pathlib import Path

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.files.problem_file import MAX_BYTES

ROOT = Path(__file__).parents[2]
TRIAD = (ROOT / "examples/triad.toml").read_text()
FLOW = (ROOT / "examples/euler_bardina.toml").read_text()
TOP = 'format = 1\ntime = 1\nobservable = "z"\n'


@pytest.fixture
def load(tmp_path):
    def from_content(content):
        path = tmp_path / "problem.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return plk.load_problem(path)

    return from_content


def edited(old, new, text=TRIAD):
    assert text.count(old) == 1
    return text.replace(old, new)


def assert_is_triad(problem):
    assert problem.sde.drift([2, 3, 5]).tolist() == [15, 10, -12]
    assert (problem.sde.damping.tolist(), problem.sde.noise) == ([1, 1, 1], 1)
    assert problem.observable == plk.Monomial({2: 1})
    assert (problem.initial.tolist(), problem.time) == ([0.5, 0.5, 0], 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_marks_encodings_and_line_ends(load, encoding, end):
    assert_is_triad(load(("\ufeff" + TRIAD.replace("\n", end)).encode(encoding)))


@pytest.mark.parametrize(
    "content",
    [
        TRIAD,
        f"# Café\n{TRIAD}".encode("cp1252"),
        TRIAD.encode("utf-16-le"),
        TRIAD.encode("utf-16-be"),
        TRIAD.replace(" = ", "\u00a0=\u00a0"),
        edited('"-2*x*y"', "“−2·x×y”"),
        edited('"-2*x*y"', "'''\n  -(x + y)^2  \n  + x**2 + y²\n'''"),
        edited("x = 0.5", 'x = "1/2"'),
        edited("x = 0.5", "0 = 0.5"),
        edited("noise = 1.0\ndamping = 1.0", ""),
        TOP + 'initial = [0.5, "½", 0]\n[model]\nname = "triad"',
        TOP + '[model]\nname = "triad"\n[initial]\nx0 = 0.5\ny = 0.5',
    ],
    ids=range(12),
)
def test_ways_to_write_the_triad(load, content):
    assert_is_triad(load(content))


def test_the_keys_of_the_drift_name_the_variables_in_order(load):
    problem = load(
        'format = 1\ntime = [2, "1/4"]\nobservable = "(ω - 1)^2 + \u00b5"  # “ω” # isn\'t\n'
        "[model]\ndamping = {a = 3, ω = 1, \u03bc = 2}\n"
        '[model.drift]\nω = "a^2"\n"\u03bc" = 0\na = "0"\n[initial]\nω = −0.5'
    )
    assert problem.sde.names == ("ω", "\u03bc", "a")
    assert problem.sde.damping.tolist() == [1, 2, 3]
    assert problem.sde.drift([2, 3, 5]).tolist() == [25, 0, 0]
    assert problem.observable([4, 7, 0]) == 16
    assert (problem.initial.tolist(), problem.time.tolist()) == ([-0.5, 0, 0], [2, 0.25])


@pytest.mark.parametrize(("written", "value"), [("2.5", 2.5), ('"5/2"', 2.5), ('"x - x"', 0)])
def test_a_constant_observable(load, written, value):
    problem = load(edited('observable = "z"', f"observable = {written}"))
    assert plk.solve(problem, plk.Fock(cutoff=2)).value == pytest.approx(value)


@pytest.mark.parametrize("damping", ["[1, 2, 3]", "{z = 3, x = 1, x1 = 2}"])
def test_a_named_model_takes_its_parameters(load, damping):
    problem = load(f'{TOP}[model]\nname = "triad"\ncoefficients = [1, 1, -1]\ndamping = {damping}')
    assert problem.sde.damping.tolist() == [1, 2, 3]
    assert problem.sde.drift([2, 3, 5]).tolist() == [15, 10, -6]
    assert not problem.initial.any()


def test_a_new_model_is_found_by_its_signature(load, monkeypatch):
    def chain(length: int, prefix: str = "u"):
        return plk.QuadraticSDE({}, size=length, names=[f"{prefix}{i + 1}" for i in range(length)])

    monkeypatch.setattr(plk.models, "chain", chain, raising=False)
    monkeypatch.setattr(plk.models, "__all__", ["chain"])
    text = TOP.replace('"z"', '"x1"') + '[model]\nname = "chain"\nprefix = "x"\n'
    assert load(text + "length = 2").observable == plk.Monomial({0: 1})
    with pytest.raises(plk.ProblemError, match=r"model\.length is missing"):
        load(text)


def test_the_drift_matters_in_the_flow_example_and_three_particles_follow_it(load):
    problem = load(FLOW)
    flow = plk.models.euler_bardina(2, damping=1, noise=0.1)
    np.testing.assert_array_equal(problem.sde.values, flow.values)
    assert problem.observable(problem.initial) == 0
    three, eight = (plk.solve(problem, plk.Fock(particles=p)).value for p in (3, 8))
    assert three > 0.03
    assert three == pytest.approx(eight, abs=3e-4)


def test_the_files_in_the_manual_load(load, tmp_path):
    page = (ROOT / "docs/reference/problem-files.md").read_text(encoding="utf-8")
    typed, named, tabulated = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert load(typed).sde.drift([2, 4]).tolist() == [4, -8]
    assert load(named).sde.size == 6
    for name, text in re.findall(r"`(\w+\.csv)`:\n\n```text\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    assert_is_triad(load(tabulated))


def test_linear_and_constant_terms(load):
    sde = load(edited('"y*z"', '"(y + 1)*(z + 2) - x/2"')).sde
    assert sde.linear.toarray().tolist() == [[-0.5, 2, 1], [0, 0, 0], [0, 0, 0]]
    assert (sde.forcing.tolist(), sde.damping.tolist()) == ([2, 0, 0], [1, 1, 1])
    assert sde.drift([2, 3, 5]).tolist() == [27, 10, -12]


@pytest.mark.parametrize(
    ("written", "variance"),
    [("0", [0, 0, 0]), ('[1, "1/2", 0]', [1, 0.5, 0]), ("{z = 0, x = 1, y = 2}", [1, 2, 0])],
)
def test_initial_variance(load, written, variance):
    assert load(f"initial_variance = {written}\n{TRIAD}").initial_variance.tolist() == variance
    assert load(TRIAD).initial_variance is None


@pytest.mark.parametrize("filtered", [False, True])
def test_the_velocity_at_a_point(load, filtered):
    table = f'{{velocity_at = ["1/8", 0.3], component = 1, filtered = {str(filtered).lower()}}}'
    problem, state = load(edited('"x1"', table, FLOW)), np.arange(1.0, 7.0)
    field = problem.sde.velocity(state, [0.125, 0.3], filtered=filtered)
    assert problem.observable(state) == pytest.approx(field[1])


def test_the_velocity_in_one_dimension(load):
    text = TOP.replace('"z"', "{velocity_at = 0.375}") + '[model]\nname = "burgers_hopf"\nsize = 4'
    assert load(text).observable([1, 2, 4, 8]) == 3


WRONG = [
    ("", "format is missing"),
    (edited("format = 1", "format = 3\nnovelty = 1"), "format is 3, which is newer"),
    (edited("format = 1", "format = true"), "format must be 1 or 2, not True"),
    (edited("time = 1.0", ""), "time is missing"),
    (edited("time =", "times ="), "unknown key 'times'. Did you mean 'time'?"),
    (edited("time = 1.0", "time = -1"), "time must be zero or more"),
    (edited("time = 1.0", "time = []"), "time must be one number or a list"),
    (edited("time = 1.0", "time = [1, true]"), "time[1] must be a number"),
    (edited("time = 1.0", "time = 12:00:00"), "time must be a number"),
    (edited("time = 1.0", "time = " + "9" * 400), "time must be finite"),
    (edited("time = 1.0", "time = " + "9" * 5000), "thousands of digits"),
    (edited("time = 1.0", "time = " + "[" * 5000), "line 3: lists and tables nest"),
    ("a." * 5000 + "a = 1", "line 1: lists and tables nest"),
    (edited('= "z"', '= "zz + 1"'), "observable, column 1: 'zz' is not a variable"),
    (edited('= "z"', '= ["z"]'), "observable must be an expression in quotes"),
    (edited("noise =", "Noise ="), "model: unknown key 'Noise'. Did you mean 'noise'?"),
    (edited("noise = 1.0", "noise = nan"), "model.noise must be finite, not nan"),
    (edited("noise = 1.0", "noise = -1"), "model.noise must be zero or more"),
    (edited("noise = 1.0", "noise = 1,5"), "Write decimals with a point"),
    (edited("noise = 1.0", 'name = "triad"'), "both a name and"),
    (edited("damping = 1.0", "damping = [1, 2]"), "model.damping must be one number, or 3"),
    (edited("damping = 1.0", "damping = {x = 1, z = 1}"), "model.damping has no rate for y"),
    (edited("damping = 1.0", "damping = {x = -1}"), "model.damping.x must be zero or more"),
    (edited("model.drift", "model.drfit"), "Did you mean 'drift'?"),
    (edited('"y*z"', "y*z"), "line 11: 'x = y*z' is not valid TOML"),
    (TOP + '[model.drift]\nz = "-z/2"', "z: the term -0.5*z would come on top of the default"),
    (edited('"y*z"', '"(x+y)^1000000"'), "over the limit of 100"),
    (edited('"x*z"', '"x*z"\ninitial_variance = 2'), "initial_variance belongs at the top"),
    ("initial_variance = -1\n" + TRIAD, "initial_variance must be zero or more"),
    ("initial_variance = {x = 1}\n" + TRIAD, "initial_variance has no variance for y"),
    ("initial_varience = 1\n" + TRIAD, "Did you mean 'initial_variance'?"),
    (edited('"z"', "{velocity_at = [0, 0]}"), "only for a named model of a fluid"),
    (edited('"x1"', "{velocity_at = [0, 0]}", FLOW), "observable.component is missing"),
    (edited('"x1"', "{velocity = [0, 0]}", FLOW), "Did you mean 'velocity_at'?"),
    (edited('"x1"', "{velocity_at = [0, 0], component = 2}", FLOW), "observable: component"),
    (edited('"x1"', "{velocity_at = [0], component = 0}", FLOW), "observable: point"),
    (edited('"x1"', '{velocity_at = [0, 0], component = 0, filtered = "no"}', FLOW), "true or"),
    (edited('"x*z"', '"x*z*x"'), "model.drift.y: the term x^2*z is cubic"),
    (edited('"x*z"', '"x*w"'), "model.drift.y, column 3: 'w' is not a variable"),
    (edited('"x*z"', '"x*z"\nnoise = 2'), "noise belongs under [model]"),
    (edited('"x*z"', '"x*z"\n"a b" = 0'), "'a b' cannot name a variable"),
    (edited('"x*z"', '"x*z"\nu1 = 0\nu₁ = 0'), "two spellings of one name"),
    (TOP + "[model.drift]", "there are no variables"),
    (TOP + "[model]\nnoise = 1", "model needs a [model.drift] table, or a name"),
    (TOP + 'model = "triad"', "model must be a table"),
    (TOP + 'initial = [1, 2]\n[model]\nname = "triad"', "list of 3 numbers, not a list of 2"),
    (TRIAD + "x = 1\n", "Give each key once"),
    (TRIAD + "0 = 1", "initial.0: x is given twice"),
    (TRIAD + "3 = 1", "initial: index 3 is out of range"),
    (TRIAD + "x0 = 1", "initial: 'x0' is not a variable"),
    (TRIAD + "z = -inf", "initial.z must be finite"),
    (TRIAD + "time = 2", "initial: time belongs at the top"),
    (edited("r_bardina", "r_bardino", FLOW), "Did you mean 'euler_bardina'?"),
    (edited("max_wavenumber", "wavenumber", FLOW), "Did you mean 'max_wavenumber'?"),
    (edited("noise = 0.1", "noise = -1", FLOW), "model: noise must be positive"),
    (FLOW + "x6 = 1", "'x6' is not a variable. Choose from x0, x1, x2, x3, x4, x5."),
    ((TRIAD + "é = 1").encode("cp1252"), "line 18: byte 0xe9 is not UTF-8 text"),
    (TRIAD.encode("utf-16")[:-1], "is not UTF-16"),
    (f"```toml\n{TRIAD}```", "Remove the Markdown fences"),
    (b"#" * (MAX_BYTES + 1), "over the limit of 8 MiB"),
]


@pytest.mark.parametrize(("content", "message"), WRONG, ids=[message for _, message in WRONG])
def test_messages_name_the_file_and_the_place(load, content, message):
    with pytest.raises(plk.ProblemError, match=rf"problem\.toml: .*{re.escape(message)}"):
        load(content)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(plk.ProblemError, match=re.escape(f"{path}: cannot read the file")):
            plk.load_problem(path)


def test_a_model_too_large_for_memory(load):
    with pytest.raises(plk.TooLargeError, match=r"problem\.toml: model: .*max_wavenumber"):
        load(edited("max_wavenumber = 2", "max_wavenumber = 1e9", FLOW))
