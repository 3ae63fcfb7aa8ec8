import warnings

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.numerics.duration import announce, mention


@pytest.mark.parametrize(
    ("seconds", "span"),
    [(3601, "1 hour"), (9000, "2.5 hours"), (864_000, "10 days"), (3.2e9, "100 years")],
)
def test_over_an_hour_is_announced(seconds, span):
    with pytest.warns(RuntimeWarning, match=f"^The run will take about {span},.* Do less.$"):
        announce(seconds, "The run", "Do less.")


def test_an_hour_is_not():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        announce(3600, "The run", "Do less.")
    assert not caught


def test_work_with_no_bar_is_mentioned_from_a_minute_on(caplog):
    assert not mention(60, "The run", "Do less.")
    assert mention(1500, "The run", "Do less.")
    with pytest.warns(RuntimeWarning, match="about 2 hours"):
        assert mention(7200, "The run", "Do less.")
    assert caplog.messages == ["The run will take about 25 minutes, by a rough estimate. Do less."]


def test_a_long_expansion_is_announced_before_its_first_step(monkeypatch, caplog):
    def interrupt(*_):
        raise KeyboardInterrupt

    kramers = plk.SDE({"x": "v", "v": "x - x^3 - 0.5*v"}, noise={"v": 0.25})
    problem = plk.Problem(kramers, "x", {"x": 0.5}, 2.0)
    monkeypatch.setattr("pl_kolmogorian.fock.expansion.Expansion.values", interrupt)
    with pytest.raises(KeyboardInterrupt):
        plk.solve(problem, plk.Fock(particles=40))
    assert "will take" not in caplog.text
    with pytest.raises(KeyboardInterrupt):
        plk.solve(problem, plk.Fock(particles=800))
    assert "The expansion on 321,201 states will take about" in caplog.text


def test_a_long_evolution_in_the_steady_frame_is_announced():
    problem = plk.Problem(plk.models.triad(damping=1e-6), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1e7)
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning, match="will take"):
        plk.solve(problem, plk.Fock(particles=20))
