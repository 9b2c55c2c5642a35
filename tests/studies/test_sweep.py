import csv
import json
import math
import os
import pickle
import signal

import numpy as np
import pandas
import pytest
from ties import column, least_area, tie

import rbo_models as rbo
from rbo_models import cases
from rbo_models.studies.grid import Grid


def test_optima_and_sensitivities_over_two_parameters():
    problem = tie()
    study = rbo.sweep(problem, {problem.parameters["price"]: [1, 2], "target": np.arange(1.0, 4)})
    points = [(price, target) for price in (1, 2) for target in (1, 2, 3)]
    assert [(row["price"], row["target"]) for row in study] == points
    for row, (price, target) in zip(study, points, strict=True):
        assert row["objective"] == pytest.approx(price * least_area(target))
        assert row["beta.rupture"] == pytest.approx(target)
        assert row["sensitivity.target"] == pytest.approx(price * 20 / 30, rel=1e-5)
        assert row["sensitivity.price"] == pytest.approx(least_area(target), rel=1e-5)
    assert [x.value for x in problem.parameters.values()] == [
        x.value for x in tie().parameters.values()
    ]


def test_a_function_is_called_only_where_its_keywords_change():
    calls = []

    def build(strength=30.0):
        calls.append(strength)
        return tie(strength)

    study = rbo.sweep(build, {"strength": [20, 40], "target": [1, 2, 3]})
    expected = [least_area(target, strength) for strength in (20, 40) for target in (1, 2, 3)]
    assert column(study, "design.area") == pytest.approx(expected)
    assert calls == [20, 40]


def test_warm_starts_save_iterations():
    values = {"target_beta": np.linspace(2.9, 3, 4)}
    warm, cold = (
        rbo.sweep(cases.load("youn-choi"), values, solver="joint5", warm_start=flag)
        for flag in (True, False)
    )
    assert column(warm, "objective") == pytest.approx(column(cold, "objective"))
    assert sum(column(warm, "iterations")) < sum(column(cold, "iterations"))


def test_a_failed_point_is_a_row_without_numbers():
    study = rbo.sweep(tie(), {"target": [20, 1, 25, 2]})
    assert column(study, "status") == ["infeasible", "optimal"] * 2
    assert column(study, "design.area")[::2] == column(study, "objective")[::2] == [None, None]
    assert "rupture.beta >= target" in study[0]["message"]
    frame = pandas.DataFrame(study)
    assert list(frame.columns[:4]) == ["target", "status", "objective", "design.area"]
    assert frame["objective"].dropna().tolist() == pytest.approx([least_area(1), least_area(2)])


def test_a_point_that_cannot_be_built_is_a_row():
    study = rbo.sweep(lambda root: tie(math.sqrt(root)), {"root": [-1, 900, -4, 1600]})
    assert column(study, "status") == ["failed", "optimal"] * 2
    assert study[0]["message"].startswith("ValueError")


def test_outputs_add_columns_and_a_faulty_one_costs_no_optimum():
    problem = tie()
    outputs = {
        "weight": 7.85 * problem.designs["area"],
        "checks": lambda result: len(result.checks),
        "faulty": lambda result: result.details["absent"],
    }
    [row] = rbo.sweep(problem, {"target": [2]}, outputs=outputs)
    assert row["weight"] == pytest.approx(7.85 * least_area(2))
    assert row["checks"] > 0
    assert (row["status"], row["faulty"]) == ("optimal", None)
    assert "'faulty': KeyError" in row["message"]


def test_ctrl_c_keeps_the_finished_rows(tmp_path):
    problem, path, on_disk = tie(), tmp_path / "rows.csv", []

    def interrupt(progress):
        if problem.parameters["target"].value == 4:
            on_disk.extend(csv.DictReader(path.read_text().splitlines()))
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.warns(UserWarning, match="2 of 4 rows"):
        study = rbo.sweep(problem, {"target": [1, 2, 4, 5]}, csv=path, callback=interrupt)
    assert study.interrupted and column(study, "target") == [1, 2]
    assert [float(row["objective"]) for row in on_disk] == column(study, "objective")
    assert problem.parameters["target"].value == 3


def test_progress_goes_to_standard_error(capfd):
    rbo.sweep(tie(), {"target": [1]})
    assert capfd.readouterr() == ("", "")
    rbo.sweep(tie(), {"target": [1, 2]}, progress=True)
    assert capfd.readouterr() == ("", "[1/2] target 1: optimal\n[2/2] target 2: optimal\n")


def test_files_and_pages_keep_text_as_text(tmp_path):
    rows = [{"=name": "=1+1", "beta": math.inf, "note": 'a,"b"\n<é>', "slope": -1.5}]
    study = pickle.loads(pickle.dumps(rbo.Study(rows, swept=["=name"])))
    study.write_csv(tmp_path / "a.csv")
    study.write_json(tmp_path / "a.json")
    [read] = pandas.read_csv(tmp_path / "a.csv").to_dict("records")
    assert read == {"'=name": "'=1+1", "beta": math.inf, "note": rows[0]["note"], "slope": -1.5}
    assert json.loads((tmp_path / "a.json").read_text()) == [rows[0] | {"beta": None}]
    assert "&lt;é&gt;" in study._repr_html_() and study.swept == ("=name",)


def test_a_parameter_may_be_named_like_a_column():
    x = rbo.Design("x", lower=0, upper=9)
    problem = rbo.Problem(minimize=(x - rbo.Parameter("seconds", 1)) ** 2)
    [row] = rbo.sweep(problem, {"seconds": [4]})
    assert (row["parameter.seconds"], row["design.x"]) == pytest.approx((4, 4))


@pytest.mark.parametrize("shape", [(1,), (13,), (3, 5), (2, 1, 6)])
def test_each_point_starts_from_one_earlier_point(shape):
    grid = Grid({f"axis {k}": range(count) for k, count in enumerate(shape)})
    pairs = [(index, after) for index in np.ndindex(shape) for after in grid.followers(index)]
    assert sorted(after for _, after in pairs) == list(np.ndindex(shape))[1:]
    assert all(index < after for index, after in pairs)


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ({}, {}, "values by name"),
        ({"target": []}, {}, "one or more values"),
        ({"target": 3}, {}, "one or more values"),
        ({"targte": [1]}, {}, "Choose from: .*target"),
        ({"area": [1]}, {}, "no parameter 'area'"),
        ({"target": [1, "high"]}, {}, "swept parameter 'target'"),
        ({"target": [1, math.nan]}, {}, "swept parameter 'target'"),
        ({"target": range(999), "price": range(999)}, {}, "limit is 100,000"),
        ({"target": [1]}, {"solver": "ipot"}, "Unknown solver 'ipot'"),
        ({"target": [1]}, {"max_iterations": 0}, "max_iterations"),
        ({"target": [1]}, {"max_iteration": 9}, "no keyword 'max_iteration'"),
        ({"target": [1]}, {"start": {"aera": 2}}, "aera"),
        ({"target": [1]}, {"outputs": {"status": len}}, "no other column"),
        ({"target": [1]}, {"csv": "absent/rows.csv"}, "does not exist"),
        ({"target": [1]}, {"executor": 4}, "concurrent.futures"),
    ],
)
def test_wrong_input_is_refused_before_any_solve(values, keywords, message):
    with pytest.raises(rbo.ModelError, match=message):
        rbo.sweep(tie(), values, **keywords)
