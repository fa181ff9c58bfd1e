"""Resuming a benchmark, and where its tables go."""

import pytest

from benchmarks.harness import Bench


def test_an_interrupted_run_resumes_without_measuring_again(tmp_path):
    measured = []

    def measure(key):
        measured.append(key)
        if measured == [1, 2, 3]:
            raise KeyboardInterrupt
        return {"square": key**2}

    with pytest.raises(KeyboardInterrupt):
        Bench("demo", root=tmp_path).cases("squares", [1, 2, 3], measure)
    with (tmp_path / ".resume" / "demo.jsonl").open("a") as journal:
        journal.write('["squares/3", {"squ')
    rows = Bench("demo", root=tmp_path).cases("squares", [1, 2, 3], measure)
    assert [row["square"] for row in rows] == [1, 4, 9] and measured == [1, 2, 3, 3]


def test_a_quick_run_never_replaces_a_full_table(tmp_path):
    Bench("demo", root=tmp_path).table("speed", [{"ratio": 2.345}])
    Bench("demo", quick=True, root=tmp_path).table("speed", [{"ratio": 9.0}])
    text = (tmp_path / "results" / "speed.md").read_text()
    assert "| 2.35 |" in text and "numpy" in text and "python -m benchmarks demo" in text
