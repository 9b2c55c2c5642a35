"""A result as text, in a notebook, and as the page for a checker."""

import base64
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import rbo_models as rbo
from rbo_models import cases

MARKUP = '<script>alert("x")</script> [bold]&amp;'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.words = set(), [], []
        self.feed(text)
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words.append(data)


@pytest.fixture
def report(tmp_path):
    def write(result, **options):
        rbo.write_report(result, tmp_path / "page.html", **options)
        return Page((tmp_path / "page.html").read_text("utf-8"))

    return write


def margin(name, mean):
    return rbo.LimitState(name, rbo.Normal(f"{name} R", mean=mean, std=1) - 4)


def test_the_page_has_all_that_a_checker_needs_and_loads_nothing(report, column):
    pytest.importorskip("matplotlib")
    page = report(column, check=column.check(), about={"project": "Pier 7"})
    expected = [
        "0.8135081 (optimal, verified)",
        "side**2*concrete + steel*yield_stress - model*(traffic + wind)",
        "concrete Lognormal 35 6 26.07",
        "traffic rectangular wave 10",
        "cost of construction 1 + 0.5*side**2 + 10*steel",
        "Poisson stream",
        "the structure is rebuilt",
        "Check by sampling",
        "Design point of crushing",
        "Pier 7",
        rbo.__version__,
    ]
    assert [text for text in expected if text not in page.text] == []
    assert not page.tags & {"script", "link", "iframe"}
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 3
    for image in images:
        drawing = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(drawing).tag.endswith("svg")


def test_names_stay_text(report):
    x = rbo.Design(MARKUP + "\x1b[2J", lower=0, upper=9)
    result = rbo.Problem(minimize=x, subject_to=[margin(MARKUP, x).beta >= 3]).solve()
    for page in report(result, title=MARKUP), Page(result._repr_html_()):
        assert "script" not in page.tags
        assert MARKUP in page.text
    assert MARKUP in str(result) and "\x1b" not in str(result)


def test_a_failed_solve_is_nowhere_shown_as_verified(report):
    with pytest.raises(rbo.SolveError) as caught:
        cases.load("short-column", target_beta=9).solve("ipopt")
    result = caught.value.result
    for text in str(result), Page(result._repr_html_()).text, report(result).text:
        assert "Not solved (infeasible)" in text and "FAILED" in text
        assert "optimal, verified" not in text


def test_the_verdict_says_that_sampling_disagrees(report):
    result = cases.load("rc-beam").solve()
    assert "verified), but the check by sampling" in report(result, check=result.check()).text


def test_many_limit_states_are_cut_short_with_the_least_safe_first():
    x = rbo.Design("x", lower=0, upper=20)
    modes = [margin(f"m{i}", x - i / 10) for i in range(30)]
    text = str(rbo.Problem(minimize=x, subject_to=[mode.beta >= 3 for mode in modes]).solve())
    assert text.split("probability")[1].split()[:2] == ["m29", "3"]
    assert "Not shown: 10 more" in text and "each of 30" in text


def test_the_assumptions_name_each_approximation(report):
    x = rbo.Design("x", lower=0, upper=20)
    system = rbo.SeriesSystem("both", [margin("a", x), margin("b", x)], dependence="sum")
    limits = [system.beta >= 3, rbo.SecondOrder(margin("c", x)).beta >= 2]
    text = report(rbo.Problem(minimize=x, subject_to=limits).solve()).text
    assert "any one of a, b. Its probability is the sum" in text
    assert "Breitung" in text and "not checked by sampling" in text


def test_the_page_of_an_ageing_structure_has_its_data_and_pictures(report):
    pytest.importorskip("matplotlib")
    page = report(cases.load("age-replacement").solve())
    assert "weibull(scale=scale, shape=shape)" in page.text and "AgeReplacement(age" in page.text
    assert sum(link.startswith("data:") for link in page.links) == 4


def test_the_page_of_a_plan_has_its_data_and_its_interventions(report):
    text = report(cases.load("plan-constant-benefit", interventions=1).solve()).text
    assert "Interventions of plan time level outlay margin 41.94" in text
    assert "cost of a repair, in state 20 - 5" in text


def test_a_report_of_the_wrong_thing_is_refused_and_keeps_the_old_file(tmp_path, column):
    path = tmp_path / "page.html"
    path.write_text("old")
    for result, check in (column.problem, None), (column, True):
        with pytest.raises(rbo.ModelError, match="result"):
            rbo.write_report(result, path, check=check)
    assert path.read_text() == "old"


def test_without_matplotlib_the_page_says_how_to_get_pictures(tmp_path):
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from rbo_models.cli import main\n"
        "main(['solve', 'shock-load', '--report', 'page.html'])"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True)
    assert "rbo-models[plot]" in (tmp_path / "page.html").read_text("utf-8")
