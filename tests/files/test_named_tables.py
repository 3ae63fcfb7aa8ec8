"""Coefficients and starts that a problem file takes from tables."""

import re

import numpy as np
import pytest

import pl_kolmogorian as plk
from tests.files.saving import npy, npz, workbook, write

TOP = 'format = 1\ntime = 1\nobservable = "x0"\n'
NAMED = 'variables = ["x0", "y", "z"]'
ROWS = [[0, 1, 2, 1], [1, 0, 2, 1], [2, 0, 1, -2]]
FROM_ONE = "1,2,3,1\n2,1,3,1\n3,1,2,-2"
DENSE = np.zeros((3, 3, 3))
DENSE[0, 1, 2], DENSE[1, 0, 2], DENSE[2, 0, 1] = 1, 1, -2
START = [0.5, 0, -1.5]


@pytest.fixture
def coefficients(tmp_path):
    def load(content, settings="", model=""):
        write(tmp_path / "table", content)
        text = f'{TOP}initial = {{}}\n[model]\ncoefficients = {{file = "table"{settings}}}\n{model}'
        return plk.load_problem(write(tmp_path / "problem.toml", text)).sde

    return load


@pytest.fixture
def initial(tmp_path):
    def load(content, settings=""):
        write(tmp_path / "table", content)
        text = f'{TOP}initial = {{file = "table"{settings}}}\n[model]\nname = "triad"'
        return plk.load_problem(write(tmp_path / "problem.toml", text)).initial.tolist()

    return load


@pytest.mark.parametrize(
    "arguments",
    [
        ("0,1,2,1\n1,0,2,1\n2,0,1,-2",),
        ("Triad\n\nC_ijk;K;J;I\n0,5;2;1;0\n0,5;1;2;0\n1;2;0;1\n−2,0;1;0;2",),
        (FROM_ONE, ", first_index = 1"),
        (FROM_ONE, "", "size = 3"),
        (FROM_ONE, "", NAMED),
        ("X0,Y,z,1\ny,x0,z,1\nz,x0,y,-2", "", NAMED),
        (workbook(initial=[[1]], coefficients=[["i", "j", "k", "Value"], *ROWS]),),
        (npy(ROWS),),
        (npy(DENSE),),
        (npz(coefficients=DENSE, initial=START),),
        (npz(a=DENSE, b=START), ', sheet = "a"'),
    ],
    ids=range(11),
)
def test_ways_to_tabulate_the_triad(coefficients, arguments):
    assert coefficients(*arguments).drift([2, 3, 5]).tolist() == [15, 10, -12]


def test_the_flow_comes_back_from_its_table(coefficients):
    flow = plk.models.euler_bardina(4)
    rows = zip(flow.indices.tolist(), flow.values.tolist(), strict=True)
    sde = coefficients("\n".join(f"{i},{j},{k},{value}" for (i, j, k), value in rows))
    np.testing.assert_array_equal(sde.indices, flow.indices)
    np.testing.assert_array_equal(sde.values, flow.values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FROM_ONE,), 'from 1. Set first_index, as in coefficients = {file = "table", first_index'),
        ((FROM_ONE, "", "size = 4"), "the indices are ambiguous"),
        ((FROM_ONE, ", first_index = 0", NAMED), "line 3, column 1: indices must be 0 to 2, not 3"),
        (("0,1,2,1", ", first_index = 1"), "indices must start at 1, not 0"),
        (("0,1.5,2,1",), "column 2: an index must be a whole number"),
        (("0,1,2,1\n0,1,2,3",), "line 2 gives the same entry as line 1"),
        (("0,1,2,nan",), "line 1, column 4: numbers must be finite"),
        (("0,1,2",), "It needs the columns i, j, k, value"),
        (("x,y,z,1",), "list them in model.variables"),
        (("x0,y,w,1", "", NAMED), "'w' is not a variable"),
        (("x0,y,z,one\ny,x0,z,1", "", NAMED), "line 1: x0 has no number beside it"),
        ((npy(np.ones((2, 3, 3))),), "shape (N, N, N), not (2, 3, 3)"),
        ((npy(DENSE), "", "size = 4"), "with N = 4"),
        ((npy(DENSE * np.nan),), "must be finite"),
        ((FROM_ONE, ", first_index = 2"), "first_index must be 0 or 1"),
        ((FROM_ONE, ", firstindex = 1"), "Did you mean 'first_index'?"),
        ((FROM_ONE, ', decimal = "comma"'), "decimal must be one of"),
        ((FROM_ONE, "", f"{NAMED}\nsize = 2"), "model.variables has 3 names"),
        ((FROM_ONE, "", '[model.drift]\nx = "0"'), "both coefficients and"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_coefficients(coefficients, arguments, message):
    with pytest.raises(plk.ProblemError, match=rf"problem\.toml: model.*{re.escape(message)}"):
        coefficients(*arguments)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (npz(coefficients=DENSE, linear=np.eye(3)), "array 'linear'"),
        (npz(coefficients=ROWS, Forcing=[0, 0, 1], damping=[1, 2, 3]), "array 'Forcing'"),
        (workbook(coefficients=ROWS, linear=[[0, 1, 0.5]]), "sheet 'linear'"),
    ],
    ids=range(3),
)
def test_terms_that_a_table_cannot_give_are_not_dropped(coefficients, content, name):
    with pytest.raises(plk.ProblemError, match=f"also holds the {name}, .* set sheet"):
        coefficients(content)
    with pytest.warns(UserWarning, match=f"read without the .*{name.split()[1]}"):
        sde = coefficients(content, ', sheet = "coefficients"')
    assert sde.drift([2, 3, 5]).tolist() == [15, 10, -12]


def test_a_linear_term_of_zero_changes_nothing(coefficients):
    for content in (
        npz(coefficients=DENSE, linear=np.zeros((3, 3))),
        workbook(coefficients=ROWS, linear=[[0, 0, 0]]),
    ):
        assert coefficients(content).drift([2, 3, 5]).tolist() == [15, 10, -12]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (npz(coefficients=DENSE, damping=[1, 2, 3], q=0.0), "arrays 'damping', 'q'"),
        ("i,j,k,value,imag\n0,1,2,1,0.5\n1,0,2,1,0\n2,0,1,-2,0", "column 'imag'"),
        ("i,j,k,l,value\nx0,y,z,z,1\ny,x0,z,,1\nz,x0,y,,-2", "column 'l'"),
    ],
    ids=range(3),
)
def test_what_stands_beside_coefficients_is_named(coefficients, content, name):
    with pytest.warns(UserWarning, match=f"table: read without the {name}"):
        assert coefficients(content, "", NAMED).drift([2, 3, 5]).tolist() == [15, 10, -12]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (npz(initial=START, initial_variance=[0, 0, 0]), "array 'initial_variance'"),
        ("variable,value,variance\nx,0.5,0.1\nz,-1.5,0.1", "column 'variance'"),
    ],
    ids=range(2),
)
def test_what_stands_beside_a_start_is_named(initial, content, name):
    with pytest.warns(UserWarning, match=f"table: read without the {name}"):
        assert initial(content) == START


def test_an_index_too_large_for_memory(coefficients):
    with pytest.raises(plk.TooLargeError, match="Check the highest index"):
        coefficients("0,1,1e12,1")


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n0\n-1.5",
        "Start\n\nValue\n0,5\n0\n-1,5",
        "Initial value\nx,0.5\nz,-1.5",
        "0.5, 0, -1.5",
        "Z;X\n-1,5;0,5",
        "z,-1.5\nx,0.5",
        "Index,Value\n0,0.5\n2,-1.5",
        "1,0.5\n3,-1.5",
        "value,note\n0.5,a\n0,\n-1.5,b",
        workbook(a=[["Name", "Initial value"], ["x", 0.5], ["z", -1.5]]),
        npy(START),
        npz(coefficients=DENSE, initial=START),
    ],
    ids=range(12),
)
def test_ways_to_tabulate_a_start(initial, content):
    assert initial(content) == START


def test_a_decimal_comma_or_a_comma_after_an_index(initial):
    with pytest.raises(plk.ProblemError, match=r"ambiguous: 0,5 .*decimal = .*first_index"):
        initial("0,5\n1,5\n2,25")
    assert initial("0,5\n1,5\n2,25", ', decimal = ","') == [0.5, 1.5, 2.25]
    assert initial("0,5\n1,5\n2,25", ", first_index = 0") == [5, 5, 25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n2", "it has 2 numbers, and there are 3 variables"),
        ("1,0.5\n2,0.5", "the indices are ambiguous"),
        ("x,1\nw,2", "line 2, column 1: 'w' is not a variable"),
        ("x,\ny,2", "line 1: x has no number beside it"),
        ("x,1\nx,2", "line 2 gives the same entry as line 1"),
        ("x,y,w\n1,2,3", "must name variables"),
        ("x,w\n0,2", "must name variables"),
        ("x,y,z\n1,2,", "column 'z': the cell is empty"),
        ("x,y,z\n,2,3", "column 'x': the cell is empty"),
        ("0.5,1", "an index must be a whole number"),
        ("x,y\n0,2\n1,3", "one row of numbers"),
        (npy(DENSE), "must have shape (3,)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_starts(initial, content, message):
    with pytest.raises(plk.ProblemError, match=rf"initial: .*table: .*{re.escape(message)}"):
        initial(content)


def test_case_matters_only_where_it_tells_names_apart(coefficients):
    sde = coefficients("X0,u,U,1", "", 'variables = ["x0", "u", "U"]')
    assert sde.drift([2, 3, 5]).tolist() == [15, 0, 0]


def test_names_start_from_the_folder_of_the_problem_file(tmp_path):
    text = f"{TOP}initial = 'data\\start.csv'\n[model]\nname = 'triad'"
    path = write(tmp_path / "problem.toml", text)
    with pytest.raises(plk.ProblemError, match=re.escape(f"{tmp_path}/data/start.csv: cannot")):
        plk.load_problem(path)
    (tmp_path / "data").mkdir()
    write(tmp_path / "data/start.csv", "1\n2\n3")
    assert plk.load_problem(path).initial.tolist() == [1, 2, 3]
