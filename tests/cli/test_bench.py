import json

import pandas as pd
import pytest

from jaxcop.benchmark import timing
from jaxcop.cli import main


def run(folder, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(["bench", *arguments, "--sizes", "100", "--batches", "16", "-o", str(folder)])
    return ending.value.code


def test_it_times_both_precisions_and_writes_three_files(tmp_path, capsys):
    assert run(tmp_path, "--json") == 0
    record = json.loads(capsys.readouterr().out)
    assert record == json.loads((tmp_path / "bench.json").read_text()) and record["version"] == 1
    table = pd.read_csv(tmp_path / "bench.csv")
    assert table.work.tolist() == ["study"] * 2 + ["test"] * 2 + ["descent"] * 2
    assert table.precision.tolist() == ["float64", "float32"] * 3
    assert table.agrees.all() and (table.seconds > 0).all()
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")


def test_a_wrong_answer_fails_it_and_a_lack_of_memory_does_not(tmp_path, monkeypatch):
    def wrong(precision, **_):
        return timing.Answer(1.0 + (precision == "float32"), 0)

    def too_large(precision, **_):
        if precision == "float32":
            raise MemoryError("no room")
        return timing.Answer(1.0, 0)

    monkeypatch.setitem(timing.WORKS, "study", lambda *_: wrong)
    monkeypatch.setitem(timing.WORKS, "test", lambda *_: too_large)
    assert (run(tmp_path, "study"), run(tmp_path, "test")) == (1, 0)
    assert pd.read_csv(tmp_path / "bench.csv").error[1] == "MemoryError: no room"
    assert run(tmp_path, "studdy") == 2
