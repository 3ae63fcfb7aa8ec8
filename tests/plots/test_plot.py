"""How results are shown: in a figure, and in a notebook."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import pl_kolmogorian as plk
from tests.reference import TRIAD

LATER = replace(TRIAD, time=[1.0, 0.25, 0.5])


def test_points_are_in_order_and_bars_are_the_errors(tmp_path):
    exact, paths = (plk.solve(LATER, method) for method in (plk.Fock(3), plk.MonteCarlo(100, 0)))
    figure = plk.plot({"costs $1 or $2": exact, "paths": paths}, tmp_path / "both.png")
    reaches = exact.errors["truncation"], 2 * paths.errors["sampling"] + paths.errors["time_step"]
    for drawn, result, reach in zip(
        figure.axes[0].containers, (exact, paths), reaches, strict=True
    ):
        line, _, [bars] = drawn
        np.testing.assert_array_equal(line.get_xdata(), [0.25, 0.5, 1.0])
        np.testing.assert_array_equal(line.get_ydata(), result.value[[1, 2, 0]])
        lengths = np.diff(bars.get_segments(), axis=1)[:, 0, 1]
        np.testing.assert_allclose(lengths, 2 * reach[[1, 2, 0]])


def test_an_unknown_error_is_named(tmp_path):
    result = plk.solve(TRIAD, plk.Fock(3))
    figure = plk.plot(replace(result, errors={"truncation": None}), tmp_path / "one.svg")
    assert "truncation error unknown" in figure.legends[0].get_texts()[0].get_text()


@pytest.mark.parametrize("found", [0.5, {}, {"a": 1}])
def test_only_results_and_calibrations_are_drawn(found):
    with pytest.raises(plk.ProblemError, match="plot takes"):
        plk.plot(found)


def test_a_notebook_gets_a_row_for_each_time():
    result = replace(plk.solve(LATER, plk.Fock(3)), qubits=4, notes=("<b>a & b",))
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    heading, *rows = ([cell.text for cell in row] for row in page.iter("tr"))
    assert heading == ["time", "value", "truncation error"]
    assert [float(row[1]) for row in rows] == pytest.approx(result.value)
    assert [line.text for line in page.iter("p")] == ["qubits: 4", "<b>a & b"]
