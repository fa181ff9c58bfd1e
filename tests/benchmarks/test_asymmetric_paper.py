import pytest

from benchmarks.suites._asymmetric_paper import beside, mean, published, reliability, run_methods
from dcalib import datasets, eicp


@pytest.mark.parametrize(
    ("table", "method", "f", "c"),
    [
        (2, "DCA", 8.49e-05, 0.11),
        (2, "HDCA-NI", 2.05e-07, 0.65),
        (3, "BDCAe", 2.34e-05, 0.03),
        (4, "HDCA-LI", 5.82e-04, -0.25),
        (5, "InDCA", 8.73e-04, -0.03),
    ],
)
def test_the_quoted_rows_average_to_the_printed_means(table, method, f, c):
    rows = published(table, method)
    assert mean(rows, datasets.NEP_NAMES, "f") == pytest.approx(f, rel=0.01)
    assert mean(rows, datasets.NEP_NAMES, "c") == pytest.approx(c, abs=0.01)


@pytest.mark.parametrize(
    ("table", "formulation", "method", "name"),
    [
        (2, "dcp1", "InDCA", "lop163"),
        (2, "dcp1", "HDCA-NI", "lop163"),
        (2, "dcp1", "ADCA", "bfw62a"),
        (2, "dcp1", "ADCA", "rdb200"),
        (3, "dcp2", "InDCA", "lop163"),
        (3, "dcp2", "HDCA-NI", "lop163"),
        (4, "dcp3", "HDCA-NI", "rw136"),
        (5, "dcp3", "HDCA-NI", "rdb200"),
    ],
)
def test_published_settings_give_the_published_values(data_dir, table, formulation, method, name):
    methods = eicp.published_methods(formulation, conservative=table == 5)
    run = run_methods(formulation, name, {method: methods[method]})[method]
    expected = published(table, method)[name]
    assert run["f"] == pytest.approx(expected["f"], rel=0.1)
    assert run["c"] == pytest.approx(expected["c"], abs=0.05)


def test_published_methods_refuses_bad_input():
    with pytest.raises(ValueError, match="unknown formulation"):
        eicp.published_methods("log")
    with pytest.raises(ValueError, match="max_step"):
        eicp.published_methods("dcp3", max_step=-1)


def test_a_cell_sets_the_published_value_apart():
    assert beside("c", -0.001, -1.5) == "0.00<br>*\N{MINUS SIGN}1.50*"
    assert beside("count", None, 0) == "*0*"


def test_failed_runs_are_named():
    runs = {
        "good": {"nit": 1200, "fallbacks": 1, "finished": True},
        "bad": {"nit": 3, "fallbacks": 2, "finished": False},
    }
    assert reliability(runs).startswith("Of 1,203 subproblems, 3 fell back")
    assert reliability(runs).endswith(": bad.")
