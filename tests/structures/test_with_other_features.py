"""A truss must behave as the same structure does in closed formulas, in every other feature."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from outside import assert_asl_agrees, need_solver, run_pounce, solve_pyomo

import rbo_models as rbo
from rbo_models import cases


class Hanger:
    """Three bars that meet in one loaded node: a vertical one, and two at 45 degrees."""

    def __init__(self, as_truss, wear=1.0, load=None):
        self.sizes = [rbo.Design(name, lower=0.5, upper=40) for name in ("middle", "side")]
        middle, side = (wear * rbo.Lognormal(f"A {x.name}", mean=x, cov=0.05) for x in self.sizes)
        self.load = rbo.Gumbel("load", mean=100, cov=0.1) if load is None else load
        self.strength = rbo.Lognormal("strength", mean=25, cov=0.08)
        self.weight = self.sizes[0] + 8**0.5 * self.sizes[1]
        if as_truss:
            nodes, bars = [(0, 0), (0, 1), (-1, 1), (1, 1)], [(0, 1), (0, 2), (0, 3)]
            supports, areas = dict.fromkeys((1, 2, 3), "xy"), [middle, side, side]
            truss = rbo.Truss(nodes, bars, supports=supports, areas=areas, modulus=1e4)
            self.stresses = truss.response({0: (0.3 * self.load, -self.load)}).stresses[:2]
        else:
            vertical = self.load / (middle + side / 2**0.5)
            self.stresses = [vertical, vertical / 2 + 0.3 * self.load / side / 2**0.5]
        pairs = enumerate(self.stresses)
        self.modes = [rbo.LimitState(f"g{k}", self.strength - abs(x)) for k, x in pairs]

    def limited(self, limit):
        return rbo.Problem(minimize=self.weight, subject_to=[limit(x) for x in self.modes])


def form(as_truss):
    return Hanger(as_truss).limited(
        lambda mode: mode.beta >= rbo.Parameter(f"{mode.name} target", 3)
    )


def sorm(as_truss):
    return Hanger(as_truss).limited(lambda mode: rbo.SecondOrder(mode).beta >= 3)


def series(as_truss):
    hanger = Hanger(as_truss)
    system = rbo.SeriesSystem("hanger", hanger.modes)
    return rbo.Problem(minimize=hanger.weight + 1e3 * system.probability)


def parallel(as_truss):
    hanger = Hanger(as_truss)
    both = rbo.LimitState("both", rbo.maximum(*(mode.g for mode in hanger.modes)))
    return rbo.Problem(minimize=hanger.weight, subject_to=[both.beta >= 3])


def ageing(as_truss):
    hanger = Hanger(as_truss, wear=rbo.exp(-0.004 * rbo.time))
    return hanger.limited(lambda mode: rbo.Ageing(mode).cdf(50) <= 1e-3)


def crossings(as_truss):
    load = rbo.JumpProcess(rbo.Gumbel("load", mean=100, cov=0.1), rate=2)
    return Hanger(as_truss, load=load).limited(lambda mode: rbo.Crossings(mode).rate <= 1e-4)


def expectation(as_truss):
    hanger = Hanger(as_truss)
    return rbo.Problem(minimize=hanger.weight + 0.01 * rbo.expectation(hanger.stresses[1] ** 2))


def acceptance(as_truss):
    hanger = Hanger(as_truss)
    rate = sum(mode.probability for mode in hanger.modes)
    criterion = rbo.Acceptance(hanger.weight, rate, willingness_to_pay=500)
    return rbo.Problem(minimize=hanger.weight, subject_to=criterion.constraints)


def black_box(as_truss):
    hanger = Hanger(as_truss)
    arguments = [[hanger.strength, stress] for stress in hanger.stresses]
    boxes = [rbo.BlackBox(f"f{k}", np.subtract, x) for k, x in enumerate(arguments)]
    hanger.modes = [rbo.LimitState(f"g{k}", box) for k, box in enumerate(boxes)]
    return hanger.limited(lambda mode: mode.beta >= 3)


@pytest.mark.parametrize(
    "problem", [form, sorm, series, parallel, ageing, crossings, expectation, acceptance, black_box]
)
def test_the_optimum_is_that_of_the_closed_formulas(problem):
    ours, formulas = problem(True).solve(), problem(False).solve()
    assert ours.objective == pytest.approx(formulas.objective, rel=2e-6)
    assert ours.sensitivities == pytest.approx(formulas.sensitivities, rel=1e-4)


def test_analysis_and_sampling():
    design = {"middle": 3, "side": 3}
    ours, formulas = (Hanger(as_truss).modes[1] for as_truss in (True, False))
    found, expected = ours.analyze(design), formulas.analyze(design)
    assert found.point == pytest.approx(expected.point, rel=1e-6)
    assert found.sensitivities == pytest.approx(expected.sensitivities, rel=1e-5)
    low, high = rbo.sample(formulas, design, cov=0.01).interval
    assert 0.97 * low < rbo.sample(ours, design, cov=0.01).probability < 1.03 * high


def test_a_design_corrected_by_sampling():
    found = [Hanger(x).limited(lambda mode: rbo.Sampled(mode).beta >= 3).solve() for x in (1, 0)]
    assert found[0].objective == pytest.approx(found[1].objective, rel=5e-3)


def test_all_limit_states_of_a_sample_share_one_factorization(monkeypatch):
    from rbo_models.algebra.equations import matrix

    sizes, factors = [], matrix.CholeskyFactors

    def counted(band, entries, *more):
        sizes.append(len(entries))
        return factors(band, entries, *more)

    hanger = rbo.SeriesSystem("hanger", Hanger(True).modes)
    monkeypatch.setattr(matrix, "CholeskyFactors", counted)
    found = rbo.sample(hanger, {"middle": 2, "side": 2}, method="crude")
    assert found.samples <= sum(sizes) < 1.2 * found.samples


@pytest.mark.parametrize("problem", [form, series, ageing])
def test_exports(problem, tmp_path):
    optimum, ours = pytest.approx(problem(False).solve().objective, rel=1e-5), problem(True)
    ours.write_nl(path := tmp_path / "hanger.nl")
    assert_asl_agrees(path, ours.to_casadi())
    assert problem(True).read_sol(run_pounce(path)).objective == optimum
    solve_pyomo(model := ours.to_pyomo())
    assert pyo.value(model.objective) == optimum


def test_a_solver_of_pyomo():
    need_solver("pyomo:pounce")
    optimum = form(False).solve().objective
    assert form(True).solve("pyomo:pounce").objective == pytest.approx(optimum, rel=1e-6)


def test_a_result_pickles_and_a_second_solve_follows_a_parameter():
    result, formulas = pickle.loads(pickle.dumps(form(True).solve())), form(False)
    for problem in (result.problem, formulas):
        problem.solve()
        problem.parameters["g1 target"].value = 3.1
    again = result.problem.solve()
    assert (again.solver, again.objective) == ("newton", pytest.approx(formulas.solve().objective))


def test_an_export_that_would_take_gigabytes_is_refused_before_any_solve(tmp_path):
    with pytest.raises(rbo.ModelError, match="too large to export"):
        cases.load("ten-bar-truss", bays=24).write_nl(tmp_path / "a.nl")
    assert not list(tmp_path.iterdir())
