"""Slips that are refused or warned of, and never solved in silence."""

import pytest

import rbo_models as api

TIE = """
import rbo_models as rbo
area = rbo.Design("area", lower=1, upper=9)
problem = rbo.Problem(minimize=area, subject_to=[area >= rbo.Parameter("least", 2)])
"""


@pytest.fixture(scope="module")
def result():
    model = {}
    exec(TIE, model)
    return model["problem"].solve()


def swept(result, **arguments):
    return api.sweep(result.problem, {"least": [3]}, **arguments)


def test_rows_never_replace_a_model_file(rbo, tmp_path):
    model = tmp_path / "tie.py"
    model.write_text(TIE)
    run = rbo("compare", "tie.py", "--csv", "tie.py")
    assert (run.status, model.read_text()) == (2, TIE)
    assert "'.csv'" in run.err


def test_errors_offer_only_what_the_user_has(rbo, tmp_path):
    (tmp_path / "tie.py").write_text(TIE)
    assert "write tie.py" in rbo("solve", "tie").err
    assert "Choose from: least." in rbo("sweep", "tie.py", "area=1,2").err


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda x: x.problem.write_nl(None), "text or a path"),
        (lambda x: x.problem.read_sol(x), "text or a path"),
        (lambda x: swept(x).write_csv("x" * 300), "Cannot write"),
        (lambda x: swept(x, csv=True), "text or a path"),
        (lambda x: swept(x, outputs=[x.problem.objective]), "outputs need names"),
        (lambda x: swept(x, start=[2]), "map designs to values"),
        (lambda x: swept(x, solver=["ipopt"]), "one solver"),
        (lambda x: swept(x, progress="no"), "True, False or None"),
        (lambda x: api.compare(x.problem, 3), "Unknown solver"),
        (lambda x: api.compare(x.problem, "ipopt", references=2), "names to objectives"),
        (lambda x: api.write_report(x, "page.html", about="pier"), "facts by name"),
        (lambda x: api.plots.costs(x, ["area"]), "one of: area"),
        (lambda x: api.plots.costs(x, span=5), "low below high"),
        (lambda x: api.plots.alphas(x.problem), "from a result"),
        (lambda x: api.plots.sweep(swept(x), []), "Name the columns"),
        (lambda x: api.plots.performance_profiles(x), "rows of a study"),
    ],
)
def test_a_slip_is_named(result, slip, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(api.ModelError, match=message):
        slip(result)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda x: api.Cause(x.beta, loss=1), "index, not a failure rate"),
        (lambda x: api.Shocks(api.SeriesSystem("all", [x]).beta, rate=1), "not a probability"),
        (lambda x: api.Acceptance(1, x.beta, willingness_to_pay=1), "index, not a failure rate"),
        (lambda x: api.SeriesSystem("all", [x]) >= 3.8, "Use its .beta"),
        (lambda x: 100 * api.SecondOrder(x), "or .probability"),
        (lambda x: api.AgeReplacement(5, cost=1, optional="no"), "True or False"),
    ],
)
def test_a_slip_in_a_model_is_named(slip, message):
    with pytest.raises(api.ModelError, match=message):
        slip(api.LimitState("tie", api.Design("area") - api.Normal("load", 1, 0.1)))


@pytest.mark.parametrize(
    "slip",
    [
        lambda: api.Lognormal("strength", mean=400, cov=5),
        lambda: api.LifeCycle(1, discount=api.Parameter("discount", 5)),
        lambda: api.continuous_rate(5),
        lambda: api.cases.load("rc-column", discount="5"),
    ],
)
def test_per_cent_gives_a_warning(slip):
    with pytest.warns(UserWarning, match="give 0.05"):
        slip()


def test_a_picture_takes_one_axes(result):
    figure = pytest.importorskip("matplotlib.figure", reason="needs the extra 'plot'")
    with pytest.raises(api.ModelError, match="one Matplotlib Axes"):
        api.plots.costs(result, ax=figure.Figure().subplots(2))
