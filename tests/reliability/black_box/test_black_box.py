"""Python functions in limit states, against the same limit states as formulas."""

import math
import pickle

import numpy as np
import pytest
from published import DESIGN, RELIABILITY, variables

import rbo_models as rbo

COLUMN = DESIGN["short_column"]


def column(force, moment, stress, width, depth):
    area = width * depth
    return 1 - 4 * moment / (area * depth * stress) - (force / (area * stress)) ** 2


def column_gradient(force, moment, stress, width, depth):
    bending = 4 * moment / (width * depth**2 * stress)
    axial = (force / (width * depth * stress)) ** 2
    both = bending + 2 * axial
    slopes = [-2 * axial / force, -bending / moment, both / stress, both / width]
    return [*slopes, 2 * (bending + axial) / depth]


def column_problem(function=column, **options):
    names = variables(COLUMN)
    width, depth = (names[name] for name in COLUMN["design"])
    arguments = [*(names[name] for name in COLUMN["random"]), width, depth]
    box = rbo.BlackBox("analysis", function, arguments, **options)
    mode = rbo.LimitState("yielding", box)
    return rbo.Problem(minimize=width * depth, subject_to=[mode.beta >= 2.5]), box


def test_a_gradient_brings_the_calls_below_those_of_a_nested_method():
    values, gradients = [], []

    def value(*x):
        values.append(x)
        return column(*x)

    def gradient(*x):
        gradients.append(x)
        return column_gradient(*x)

    problem, box = column_problem(value, gradient=gradient)
    result = problem.solve()

    assert result.objective == pytest.approx(COLUMN["objective"], rel=1e-5)
    counts = result.details["analysis"]
    assert counts["calls"] == box.calls == len(values) == len(set(values))
    assert counts["gradient_calls"] == box.gradient_calls == len(gradients) == len(set(gradients))
    assert 0 < counts["verification_calls"] < counts["calls"]
    assert len(values) + len(gradients) <= 54


@pytest.mark.parametrize("solver", ["auto", "ipopt", "slsqp", "nested"])
@pytest.mark.parametrize(
    "options",
    [{}, {"function": lambda *x: (column(*x), np.array(column_gradient(*x))), "gradient": True}],
    ids=["differences", "together"],
)
def test_every_way_gives_the_optimum(solver, options):
    result = column_problem(**options)[0].solve(solver)
    assert result.objective == pytest.approx(COLUMN["objective"], rel=1e-5)


def test_a_larger_step_may_be_given():
    problem, _ = column_problem(lambda *x: round(column(*x), 7), step=0.01)
    assert problem.solve().objective == pytest.approx(COLUMN["objective"], rel=1e-3)


def test_differences_stay_within_the_bounds():
    def bounded(force, moment, stress, width, depth):
        assert 5 <= width <= 15 and 15 <= depth <= 25
        return column(force, moment, stress, width, depth)

    assert max(column_problem(bounded)[0].solve().design.values()) == 25


@pytest.mark.parametrize("name", [x for x in RELIABILITY if len(RELIABILITY[x]["random"]) < 10])
def test_published_limit_states_as_black_boxes(name):
    record = RELIABILITY[name]
    functions = {"sqrt": math.sqrt, "pi": math.pi}

    def g(*values):
        names = functions | dict(zip(record["random"], values, strict=True))
        for label, text in record.get("definitions", {}).items():
            names[label] = eval(text, names)
        return eval(record["g"], names)

    box = rbo.BlackBox("g", g, [variables(record)[label] for label in record["random"]])
    if record["g"].startswith("max"):
        with pytest.raises(rbo.ModelError, match="kink"):
            rbo.LimitState(name, box).analyze()
    else:
        beta = rbo.LimitState(name, box).analyze().beta
        assert beta == pytest.approx(record["form_beta"], abs=1e-3)


def test_a_corner_between_two_black_boxes_is_found():
    x, y, *_ = variables(RELIABILITY["RP25"]).values()
    first = rbo.BlackBox("first", lambda x, y: x**2 - 8 * y + 16, [x, y])
    second = rbo.BlackBox("second", lambda x, y: -16 * x + y + 32, [x, y])
    beta = rbo.LimitState("both", rbo.maximum(first, second)).analyze().beta
    assert beta == pytest.approx(RELIABILITY["RP25"]["form_beta"], abs=1e-4)


def test_black_boxes_combine_with_formulas_and_each_other():
    area = rbo.Design("area", lower=1, upper=10)
    strength = rbo.Lognormal("strength", mean=3, cov=0.1)
    load = rbo.Lognormal("load", mean=4, cov=0.2)
    stress = rbo.BlackBox("stress", lambda force, area: force / area, [2 * load, area])
    usage = rbo.BlackBox("usage", lambda a, b: a / b, [stress, strength])
    mode = rbo.LimitState("tie", 1 - usage)
    result = rbo.Problem(minimize=area, subject_to=[mode.beta >= 3]).solve()

    exact = 8 / 3 * math.sqrt(1.01 / 1.04) * math.exp(3 * math.sqrt(math.log(1.01 * 1.04)))
    assert result.objective == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("solver", ["joint5", "ipopt"])
@pytest.mark.parametrize("good_calls", [0, 5, 25])
def test_an_exception_reaches_the_user_with_its_inputs(solver, good_calls, capfd):
    seen = []

    def crashing(*x):
        seen.append(x)
        if len(seen) > good_calls:
            raise ZeroDivisionError("the mesh is singular")
        return column(*x), column_gradient(*x)

    with pytest.raises(rbo.ModelError, match=r"'analysis'.*the mesh is singular") as caught:
        column_problem(crashing, gradient=True)[0].solve(solver)
    assert len(seen) == good_calls + 1
    assert all(repr(value) in str(caught.value) for value in seen[-1])
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert capfd.readouterr() == ("", "")


def test_a_wrong_gradient_is_found_out():
    def wrong(*x):
        return np.array(column_gradient(*x)) * [1, 1, 1, 1.3, 1]

    with pytest.raises(rbo.ModelError, match=f"derivative by {next(iter(COLUMN['design']))}"):
        column_problem(gradient=wrong)[0].solve()


@pytest.mark.parametrize("returned", ["0.5", [1.0, 2.0], 1j])
def test_a_value_that_is_no_number_is_refused(returned):
    with pytest.raises(rbo.ModelError, match="one real number"):
        column_problem(lambda *x: returned)[0].solve()


def test_exports_are_refused_before_any_call_or_file(tmp_path):
    problem, box = column_problem()
    for export in (
        problem.to_casadi,
        problem.to_pyomo,
        lambda: problem.write_nl(tmp_path / "a.nl"),
    ):
        with pytest.raises(rbo.ModelError, match="black box 'analysis'"):
            export()
    assert box.calls == 0
    assert not list(tmp_path.iterdir())


def test_a_problem_with_a_black_box_pickles():
    problem, _ = column_problem(gradient=column_gradient)
    result = pickle.loads(pickle.dumps(problem.solve()))
    assert result.problem.solve().objective == pytest.approx(COLUMN["objective"], rel=1e-5)


def test_an_ageing_life_cycle_is_that_of_the_formula():
    size = rbo.Design("size", lower=1, upper=10)
    strength, load = rbo.Lognormal("R", mean=1, cov=0.1), rbo.Lognormal("S", mean=1, cov=0.25)

    def life_cycle(usage):
        cause = rbo.Cause(rbo.LimitState("g", rbo.exp(-0.01 * rbo.time) - usage), loss=30)
        return rbo.LifeCycle(cost=1 + 0.3 * size, benefit=0.2, discount=0.03, causes=[cause])

    box = rbo.BlackBox("fe", lambda r, s, d: s / (r * d), [strength, load, size])
    boxed, written = life_cycle(box), life_cycle(load / (strength * size))
    result, expected = (rbo.Problem(minimize=x.total_cost).solve() for x in (boxed, written))
    assert result.objective == pytest.approx(expected.objective, rel=1e-5)
    assert boxed.simulate(result, histories=200).agrees


@pytest.mark.parametrize("digits", [17, 6])
def test_the_mean_life_is_that_of_the_formula(digits):
    size = rbo.Design("size", lower=1, upper=10)
    strength, load = rbo.Lognormal("R", mean=1, cov=0.1), rbo.Lognormal("S", mean=1, cov=0.25)

    def least_size(usage):
        life = rbo.Ageing(rbo.LimitState("g", rbo.exp(-0.01 * rbo.time) - usage))
        return rbo.Problem(minimize=size, subject_to=[life.mean >= 120]).solve().objective

    box = rbo.BlackBox(
        "fe", lambda r, s, d: float(f"{s / (r * d):.{digits}g}"), [strength, load, size]
    )
    assert least_size(box) == pytest.approx(least_size(load / (strength * size)), rel=1e-3)
