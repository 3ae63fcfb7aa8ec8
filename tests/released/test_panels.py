"""Each release's pickles open, and give what they gave in it. ``panel.py`` makes them."""

import json
import lzma
import pickle
import re
from functools import cache
from pathlib import Path

import pytest

from tests.released.panel import public_classes, used

PICKLES = sorted(Path(__file__).parent.glob("*/*.pickle.xz"))
#: Programs whose circuits have become shallower, and the sources of error that this changes.
CHEAPER = {
    f"program-{name}": ["polynomial"]
    for name in ("ranked_moving", "ranked_expanding", "slots_moving")
}


@cache
def records(folder):
    return json.loads((folder / "gave.json").read_text())


def name_of(path):
    return path.name.partition(".")[0]


def assert_same(now, then, rel):
    if isinstance(then, dict) and "at most" in then:
        pairs = zip(now["at most"], then["at most"], strict=True)
        assert all(0 < count <= most for count, most in pairs)
    elif isinstance(then, dict):
        for key in then:
            assert_same(now[key], then[key], rel)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_same(*pair, rel)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=rel, abs=rel * 1e-3, nan_ok=True)
    else:
        assert now == then


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}/{path.name[:-10]}")
def test_it_opens_and_gives_what_it_gave(path):
    name, content = name_of(path), lzma.decompress(path.read_bytes())
    assert not re.search(rb"/(tmp|home|root|work|Users)/|site-packages", content)
    thing, record = pickle.loads(content), records(path.parent)[name]
    for label in record["classes"]:
        assert isinstance(thing, public_classes()[label])
    # A layer's slope may be a difference of two solves, which magnifies their rounding.
    rel = 1e-6 if name.startswith(("layer", "state")) else 1e-9
    # The release took this frame's width from sampled paths, where we have the law's own. That
    # moves the value by a small share of its truncation error.
    rel = 1e-4 if name == "problem-stationary" else rel
    # This layer's circuit is now planned to last, and more closely. The release's value and slope
    # were 6e-5 from Fock's, relatively.
    rel = 1e-4 if name.endswith("-moving_ranked") else rel
    now, then = used(name, thing), record["gave"]
    if name in CHEAPER:
        # The release's value is within the new circuit's own stated error, and the rest is exact.
        stated = sum(thing.planned.errors[source][0] for source in CHEAPER[name])
        assert abs(now[0] - then[0]) <= stated
        now, then = now[1:], then[1:]
    assert_same(now, then, rel)


def test_no_pickle_is_lost():
    folder = Path(__file__).with_name("7c36265")
    assert {name_of(path) for path in PICKLES if path.parent == folder} == set(records(folder))
