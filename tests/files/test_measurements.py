"""Tables with a column for each observable."""

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.files.series import read_measurements

SDE = plk.SDE({"x": "-sigma*x", "T": "-T"}, parameters={"sigma": 1})


def read(tmp_path, text):
    (path := tmp_path / "means.csv").write_text(text, encoding="utf-8")
    return read_measurements(path, SDE)


@pytest.mark.parametrize(
    "text",
    [
        "time,x,x error,x*T\n0.5,1.5,0.1,\n1,,,2.5\n",
        "x*T;se(x);t (s);X [m]\nNA;0,1;0,5;1,5\n2,5;;1;#N/A\n",
        "Run 7\n,Time,E[x],sigma,<x*T>,note\n0,0.5,1.5,0.1,-,fine\n1,1,nan,nan,2.5,\n",
        "# t x x_err x*T\n0.5 1.5 0.1 nan\n1 nan nan 2.5\n",
        "t\tmean x\tstandard error of x\tx*T\tx*T error\n0.5\t1.5\t0.1\n1\t\t\t2.5\n",
    ],
)
def test_spellings_of_one_table(tmp_path, text):
    times, means, errors = read(tmp_path, text)
    np.testing.assert_equal(times, [0.5, 1])
    np.testing.assert_equal(means, {"x": [1.5, np.nan], "x*T": [np.nan, 2.5]})
    np.testing.assert_equal(errors, {"x": [0.1, np.nan]})


def test_a_variable_is_not_taken_for_the_time(tmp_path):
    times, means, _ = read(tmp_path, "T,t\n3,1\n")
    assert (times.tolist(), means["T"].tolist()) == ([1], [3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n2,3\n", "no header"),
        ("x,T\n1,2\n", "cannot tell the columns"),
        ("t,x,y\n1,2,3\n", "'y' is not a variable"),
        ("t,x^2,x*x\n1,2,3\n", "two columns hold"),
        ("t,x,T error\n1,2,3\n", "of no column"),
        ("t,error,x,T\n1,2,3,4\n", "of no column"),
        ("t,x,error\n1,2,0.1\n2,3,\n", "line 3.*positive error, not empty"),
        ("t,x\n1,2\n,3\n", "line 3.*empty"),
        ("t,x\n1,2\n2,3o\n", "not a number"),
        ("t x T\n1 2 3\n2 3\n", "Write nan"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(plk.ProblemError, match=message):
        read(tmp_path, text)
