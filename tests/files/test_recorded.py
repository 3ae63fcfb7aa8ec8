"""``read_path``: dates, gaps, several series, and its refusals."""

import numpy as np
import pytest

import pl_kolmogorian as plk

SDE = plk.SDE({"r": "-r"}, noise=1)


@pytest.fixture
def read(tmp_path):
    def from_text(text, sde=SDE, **options):
        (file := tmp_path / "series.csv").write_text(text)
        return plk.read_path(file, sde, **options)

    return from_text


@pytest.mark.parametrize(
    ("first", "second", "days"),
    [
        ("2024-01-31", "2024-03-01", 30),
        ("20240131", "20240301", 30),
        ("31/01/2024", "01/03/2024", 30),
        ("1/31/24", "3/1/24", 30),
        ("31.01.2024", "1.3.2024", 30),
        ("Jan 31, 2024", "March 1st, 2024", 30),
        ("31 Jan 2024", "Fri, 1 Mar 2024", 30),
        ("2024-01", "2024-03", 60),
        ("Jan 2024", "July 2024", 182),
        ("2024-01-31 12:00 AM", "2024-01-31 6:00 PM", 0.75),
        ("2024-01-31T00:00:00Z", "2024-01-31T08:00:00+02:00", 0.25),
    ],
)
def test_dates_become_times_in_the_unit(read, first, second, days):
    times, series = read(f"Date;R (%)\n{first};1,5\n{second};2\n", unit="weeks")
    assert (times.tolist(), series["r"].tolist()) == ([0, days / 7], [1.5, 2])


def test_the_order_of_an_ambiguous_date_must_be_given(read):
    text = "date,r\n01/01/2024,1\n01/02/2024,2\n"
    with pytest.raises(plk.ProblemError, match=r"line 3.*may mean 2024-02-01 or 2024-01-02"):
        read(text, unit="days")
    assert [read(text, unit="day", dates=order).times[1] for order in ("dmy", "mdy")] == [31, 1]


def test_dates_may_run_from_the_latest_and_have_gaps(read):
    times, series = read(",r\n2024-01-04,3\n2024-01-02,.\n2024-01-01,1\n", unit="days")
    np.testing.assert_array_equal([times, series["r"]], [[0, 1, 3], [1, np.nan, 3]])


def test_saved_paths_are_read_as_several_series(tmp_path):
    found = plk.paths(plk.Problem(SDE, "r", [1], [0, 0.5, 2]), 3, seed=0)
    plk.save_result(found, tmp_path / "paths.csv")
    times, series = plk.read_path(tmp_path / "paths.csv", SDE)
    np.testing.assert_array_equal([times, series["r"]], [[found.time] * 3, found["r"]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,r\n0,1\n2,1\n1,1\n", {}, "line 4.*'1' follows '2'"),
        ("time,r\n0,1\n0,1\n", {}, "line 3.*must increase"),
        ("time,y\n0,1\n1,1\n", {}, "lacks the variable r"),
        ("0,1\n1,1\n", {}, "no header"),
        ("r,y\n0,1\n1,1\n", {}, "has no time"),
        ("date,r\n20240101,1\n20240201,1\n", {}, "Set unit"),
        ("date,r\n45292,1\n45293,1\n", {"unit": "years"}, "only for dates"),
        ("date,r\n2024-02-28,1\n2024-02-30,1\n", {"unit": "days"}, "line 3.*not a date"),
        (
            "date,time,r\n2024-02-28,1:00,1\n2024-02-28,2:00,1\n",
            {"unit": "days"},
            "both hold times",
        ),
        ("time,r\n0,1\n", {"unit": "eons"}, "unit must be one of"),
        ("time,r,format\n0,1,paths-2\n", {}, "Upgrade"),
    ],
)
def test_a_wrong_table_is_refused_by_its_cause(read, text, options, message):
    with pytest.raises(plk.ProblemError, match=message):
        read(text, **options)
