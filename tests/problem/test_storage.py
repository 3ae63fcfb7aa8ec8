import os

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.numerics.storage import read_record, write_atomically, write_record


def test_a_record_round_trips(tmp_path):
    path = tmp_path / "new" / "a.json"
    write_record(path, "result", 1, {"value": np.array([0.1, 2.0])})
    assert read_record(path, "result", 2) == {"kind": "result", "format": 1, "value": [0.1, 2.0]}


def test_an_interrupted_write_keeps_the_old_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    write_atomically(tmp_path / "a", "old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_atomically(tmp_path / "a", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not JSON"),
        ("[1]", "is not a result file"),
        ('{"kind": "journal", "format": 1}', "it is a journal file"),
        ('{"kind": "result", "format": 2}', "Upgrade"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(plk.ProblemError, match=message):
        read_record(tmp_path / "a", "result", 1)


def test_a_folder_is_not_overwritten(tmp_path):
    with pytest.raises(plk.ProblemError, match="it is a folder"):
        write_atomically(tmp_path, "text")
