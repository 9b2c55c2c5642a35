"""Models of any depth under pickle, cloudpickle, deepcopy and the studies that copy them."""

import copy
import io
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest

import rbo_models as rbo
from rbo_models.algebra.expression import walk

COPIERS = {
    "pickle": lambda thing: pickle.loads(pickle.dumps(thing)),
    "oldest protocol": lambda thing: pickle.loads(pickle.dumps(thing, 0)),
    "cloudpickle": lambda thing: pickle.loads(cloudpickle.dumps(thing)),
    "deepcopy": copy.deepcopy,
}
each_copier = pytest.mark.parametrize("copied", COPIERS.values(), ids=COPIERS)


def chain(count, family=rbo.Normal):
    load = family("load0", mean=10, std=1)
    for year in range(1, count):
        load = family(f"load{year}", mean=1.001 * load, std=0.1)
    return load


def sizing(count):
    size, target = rbo.Design("size", lower=1, upper=100), rbo.Parameter("target", 3)
    failure = rbo.LimitState("g", size - chain(count))
    return rbo.Problem(minimize=size, subject_to=[failure.beta >= target]), failure


def least_size(count, target):
    growth = 1.001 ** np.arange(count)
    return 10 * growth[-1] + target * math.hypot(growth[-1], *(0.1 * growth[:-1]))


@each_copier
@pytest.mark.parametrize("family", [rbo.Normal, rbo.Lognormal])
def test_the_longest_chain_of_conditional_variables(copied, family):
    original = rbo.LimitState("g", 30 - chain(500, family))
    twin = copied(original)
    assert len(walk([twin.g])) == len(walk([original.g]))
    assert [x.name for x in twin.variables] == [f"load{year}" for year in range(500)]
    assert twin.variables[-2] in set(walk([twin.variables[-1].mean]))


@each_copier
def test_a_deep_formula_keeps_its_value_and_its_shared_nodes(copied):
    steps = [rbo.Parameter("start", 1.0)]
    for _ in range(3000):
        steps.append(0.5 * (steps[-1] + steps[-1]) + 1)
    last, middle = copied([steps[-1], steps[1500]])
    assert (last.evaluate(), middle.evaluate()) == (3001, 1501)
    assert middle in set(walk([last]))


def test_the_size_of_a_pickle_grows_linearly():
    short, long = (len(pickle.dumps(chain(count))) for count in (100, 400))
    assert long < 4.5 * short


def test_a_pickler_that_is_still_open_does_not_disturb_the_next():
    load, first = chain(300), pickle.Pickler(io.BytesIO())
    first.dump(load)
    assert pickle.loads(pickle.dumps(load)).name == "load299"
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(pickle.dumps, [load] * 6))) == 1


@pytest.fixture(scope="module")
def solved():
    problem, failure = sizing(100)
    return problem, failure, problem.solve()


@each_copier
def test_problems_and_results(copied, solved):
    problem, failure, result = copied(solved)
    assert result[failure.beta] == pytest.approx(3)
    assert problem.solve(start=result).objective == pytest.approx(least_size(100, 3))


def test_studies(solved):
    with ThreadPoolExecutor(1) as pool:
        (row,) = rbo.sweep(solved[0], {"target": [2]}, executor=pool)
    assert row["objective"] == pytest.approx(least_size(100, 2))
    (row,) = rbo.compare({"chain": solved[0]}, ["ipopt"])
    assert row["objective"] == pytest.approx(least_size(100, 3))


@pytest.mark.parametrize(
    "data",
    [
        b"crbo_models.algebra.variables\nDesign\n)\x81}Vname\nVd\nsb.",
        b"crbo_models.algebra.expression\n_replay\n(]tR.",
    ],
    ids=["design", "formula"],
)
def test_a_pickle_of_another_version_says_so(data):
    with pytest.raises(rbo.ModelError, match="another version"):
        pickle.loads(data)
