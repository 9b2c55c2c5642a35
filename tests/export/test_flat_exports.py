"""The exporters, on programs written directly in CasADi."""

import io
import math
import pickle
from dataclasses import replace

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from outside import assert_asl_agrees, names_in, read_with_asl, run_pounce

from rbo_models import ModelError
from rbo_models.export.casadi_program import to_casadi
from rbo_models.export.nl import SolutionFile, write_nl
from rbo_models.export.program import FlatProgram
from rbo_models.export.pyomo_model import to_pyomo


def flat_program(formulas, start, maximize=False):
    """`formulas` maps the variables to the objective and rows <= 1."""
    x = casadi.SX.sym("x", len(start))
    objective, rows = formulas(*casadi.vertsplit(x))
    return FlatProgram(
        casadi.Function("flat", [x], [objective, casadi.vertcat(casadi.SX(0, 1), *rows)]),
        maximize,
        np.array(start, dtype=float),
        np.full(len(start), -1e4),
        np.full(len(start), np.inf),
        np.full(len(rows), -np.inf),
        np.ones(len(rows)),
        [f"x{index}" for index in range(len(start))],
        [f"row{index}" for index in range(len(rows))],
        design_count=1,
    )


def read_sol(flat, path):
    solution = SolutionFile(flat, path)
    if solution.mismatch:
        raise ModelError(solution.mismatch)
    return solution.variables()


@pytest.fixture
def disc():
    """The largest a + b + c on the unit disc of b and c, with a <= 1. NL puts a last."""
    return flat_program(lambda a, b, c: (a + b + c, [a, b**2 + c**2]), [0, 0.1, 0.2], True)


DISC_OPTIMUM = [1, math.sqrt(0.5), math.sqrt(0.5)]

UNARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh log1p expm1 fabs sign"
BINARY = "fmin fmax hypot power copysign lt le gt ge eq ne"


def every_operation(a, b):
    rows = [getattr(casadi, name)(a) for name in UNARY.split()]
    for name in BINARY.split():
        rows += [a * getattr(casadi, name)(*pair) for pair in [(a, b), (b, a), (a, 0.5), (0.5, a)]]
    conditions = [a < b, casadi.logic_and(a < b, b < 0.5), casadi.logic_or(b < a, b < 0.5)]
    rows += [casadi.if_else(condition, a**3, 1 / b - a) for condition in conditions]
    return a * b, [*rows, casadi.acosh(1 + a), casadi.fabs(a - b), casadi.floor(9 * a) * b]


@pytest.mark.parametrize("start", [(0.3, 0.7), (0.8, 0.2), (0.1, 0.4)])
def test_asl_computes_every_operation_as_casadi_does(start, tmp_path):
    flat = flat_program(every_operation, start)
    write_nl(flat, tmp_path / "all.nl")
    assert_asl_agrees(tmp_path / "all.nl", to_casadi(flat))


@pytest.mark.parametrize(
    ("name", "x"),
    [("log1p", x) for x in (1e-200, -1e-18, 0.00099, 0.00101, -0.999, 1e17)]
    + [("expm1", x) for x in (1e-200, -1e-18, -50, -5000, 300)],
)
def test_log1p_and_expm1_keep_their_digits(name, x, tmp_path):
    write_nl(flat_program(lambda a: (getattr(casadi, name)(a), []), [x]), tmp_path / "tail.nl")
    found = read_with_asl(tmp_path / "tail.nl")
    slope = 1 / (1 + x) if name == "log1p" else math.exp(x)
    assert float(found["objective"][0][1]) == pytest.approx(getattr(math, name)(x), 1e-12, 0)
    assert float(found["slope"][0][2]) == pytest.approx(slope, 1e-10, 1e-20)


def test_shared_and_deep_formulas_stay_small(tmp_path):
    def formulas(a):
        shared = chain = a
        for _ in range(60):
            shared = casadi.sin(shared) + shared / 2
        for _ in range(3000):
            chain = casadi.cos(chain)
        return shared, [chain]

    flat = flat_program(formulas, [0.3])
    write_nl(flat, tmp_path / "deep.nl")
    assert (tmp_path / "deep.nl").stat().st_size < 30_000
    assert read_with_asl(tmp_path / "deep.nl")["row"][0][1].startswith("0.7390851332")


def test_a_solution_comes_back_in_the_order_of_the_program(disc, tmp_path):
    write_nl(disc, tmp_path / "disc.nl")
    assert names_in(tmp_path / "disc.col") == ["x1", "x2", "x0"]
    assert read_sol(disc, run_pounce(tmp_path / "disc.nl")) == pytest.approx(DISC_OPTIMUM, abs=1e-6)


def test_pounce_solves_through_branches(tmp_path):
    def formulas(a, b):
        cost = casadi.expm1(a) - 2 * casadi.fmin(a, 5) + casadi.if_else(b > 0, (b - 3) ** 2, 9 - b)
        return cost, [casadi.log1p(casadi.fmax(b, 0.5))]

    flat = flat_program(formulas, [0, 1])
    write_nl(flat, tmp_path / "branches.nl")
    found = read_sol(flat, run_pounce(tmp_path / "branches.nl"))
    assert found == pytest.approx([math.log(2), math.e - 1], abs=1e-6)


def test_names_stay_text_on_one_line_each(disc, tmp_path):
    names = ["Träger höhe", "a,b['c'] #1", "two\nlines"]
    flat = replace(disc, variable_names=names, row_names=["β ≥ 3", "β ≥ 3"])
    write_nl(flat, tmp_path / "pont à mousson.nl")
    assert set(names_in(tmp_path / "pont à mousson.col")) == {*names[:2], "two lines"}
    assert set(names_in(tmp_path / "pont à mousson.row")) == {"β ≥ 3", "β ≥ 3 (2)", "objective"}
    assert (tmp_path / "pont à mousson.nl").read_bytes().isascii()
    assert_asl_agrees(tmp_path / "pont à mousson.nl", to_casadi(flat))


def test_constant_rows_and_unused_variables(tmp_path):
    flat = flat_program(lambda a, b: ((b - 2) ** 2, [0.5, casadi.SX(1, 1), b]), [7, 0])
    write_nl(flat, tmp_path / "idle.nl")
    assert read_sol(flat, run_pounce(tmp_path / "idle.nl")) == pytest.approx([7, 1], abs=1e-6)


def test_a_broken_constant_row_stays_in_the_file(tmp_path):
    write_nl(flat_program(lambda a: (a**2, [3.0]), [1]), tmp_path / "broken.nl")
    [[_, body, _, upper]] = read_with_asl(tmp_path / "broken.nl")["row"]
    assert float(body) > float(upper)


def test_casadi_solves_its_program(disc):
    program = to_casadi(disc)
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    found = casadi.nlpsol("solver", "ipopt", program.nlp, quiet)(**program.arguments)
    assert found["x"].full().ravel() == pytest.approx(DISC_OPTIMUM, abs=1e-6)
    assert str(program.variables["x1"]) == "x1"


def test_the_pyomo_model_has_names_starts_and_bounds(disc):
    model = to_pyomo(replace(disc, frozen=["the SORM factor"])).clone()
    assert (list(model.design), list(model.unknown)) == (["x0"], ["x1", "x2"])
    assert model.design["x0"].bounds == (-1e4, None)
    assert pyo.value(model.objective) == pytest.approx(0.3)
    assert model.objective.sense == pyo.maximize
    assert model.constraint["row1"].uslack() == pytest.approx(0.95)
    assert "the SORM factor" in model.doc


@pytest.mark.parametrize(
    ("name", "message"), [("disc.row", r"end in '\.nl'"), ("missing/disc.nl", "does not exist")]
)
def test_a_bad_path_writes_nothing(disc, tmp_path, name, message):
    with pytest.raises(ModelError, match=message):
        write_nl(disc, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_operation_that_nl_lacks_is_named(tmp_path):
    with pytest.raises(ModelError, match="no operation 'erf'"):
        write_nl(flat_program(lambda a: (casadi.erf(a), []), [0]), tmp_path / "erf.nl")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options", ["3 1 1 0 2 2 3 3", "5 1 3 0 2 2 3 3 1e-8"], ids=["plain", "with tolerance"]
)
def test_both_layouts_of_a_solution_file(disc, tmp_path, options):
    (tmp_path / "a.sol").write_text("\n".join(f"done Options {options} 8 9 .1 .2 .3".split()))
    assert list(read_sol(disc, tmp_path / "a.sol")) == [0.3, 0.1, 0.2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (None, "Cannot read"),
        ("g3 1 1 0", "not a solution file"),
        ("done Options 3 1 1 0 2 0 3 3 1 2", "cut short"),
        ("done Options 3 1 1 0 2 0 3 3 1 2 nan", "a number for each"),
        ("done Options 3 1 1 0 2 0 2 2 1 2", "another program"),
    ],
)
def test_a_bad_solution_file_is_refused(disc, tmp_path, words, message):
    if words:
        (tmp_path / "a.sol").write_text("\n".join(words.split()))
    with pytest.raises(ModelError, match=message):
        read_sol(disc, tmp_path / "a.sol")


def test_pyomo_computes_every_operation_as_casadi_does():
    flat = flat_program(every_operation, (0.3, 0.7))
    found = [row() for row in to_pyomo(flat).constraint.values()]
    assert found == pytest.approx(flat.function(flat.start)[1].full().ravel(), rel=1e-13)


def test_pyomo_evaluates_prints_and_copies_formulas_that_double_sixty_times():
    def formulas(a):
        for _ in range(60):
            a = casadi.sin(a) + a / 2
        return a, [a**2]

    flat = flat_program(formulas, [0.3])
    model = pickle.loads(pickle.dumps(to_pyomo(flat).clone()))
    model.pprint(text := io.StringIO())
    model.display(ostream=text)
    assert len(text.getvalue()) < 5000
    objective, row = map(float, flat.function(0.3))
    assert pyo.value(model.objective) == pytest.approx(objective)
    assert pyo.value(model.constraint["row0"].body) == pytest.approx(row)


def test_linear_parts_are_declared_linear(tmp_path):
    def formulas(a, b, c):
        shared = (a - 2 * b) / 4 + 1
        return 3 - shared - c, [casadi.exp(b), 5 * shared - (shared + c), -c]

    flat = flat_program(formulas, [0.3, 0.4, 0.5])
    write_nl(flat, tmp_path / "linear.nl")
    assert (tmp_path / "linear.nl").read_text().splitlines()[2].split()[:2] == ["1", "0"]
    assert_asl_agrees(tmp_path / "linear.nl", to_casadi(flat))


def test_terms_and_variables_of_every_kind(tmp_path):
    """The format sorts both by whether the objective, the rows or both are nonlinear in them."""

    def formulas(linear, of_objective, of_rows, of_both):
        o, r, b = casadi.sin(of_objective), casadi.cos(of_rows), casadi.exp(of_both)
        return o * b + o, [linear + of_objective, r * b + r]

    flat = flat_program(formulas, [0.3, 0.4, 0.5, 0.6])
    write_nl(flat, tmp_path / "kinds.nl")
    assert names_in(tmp_path / "kinds.col") == ["x3", "x2", "x1", "x0"]
    assert_asl_agrees(tmp_path / "kinds.nl", to_casadi(flat))
