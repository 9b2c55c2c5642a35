"""Exports of sampled events that a solve treats without design points keep their released form.

The files in the data folder were written for commit 7aac919, which drew other samples.
"""

from pathlib import Path

import pytest
from outside import names_in, run_pounce

import rbo_models as rbo

STORED = Path(__file__).parents[1] / "data" / "sampled-7aac919"


def problem(kind):
    a, b = rbo.Design("a", 1, 6), rbo.Design("b", 1, 6)
    if kind == "bounded":
        x, y, load = (rbo.Uniform(name, 0.5, 1.5) for name in ("x", "y", "load"))
        g, target = a * x + b * y - 3 * load, 2.5
    else:
        x, y = (rbo.Lognormal(name, mean=1, cov=0.15) for name in "xy")
        load = rbo.Gumbel("load", mean=1, cov=0.2)
        g, target = rbo.maximum(a * x - load, b * y - load), 3.5
    safe = rbo.Sampled(rbo.LimitState("g", g)).beta >= target
    return rbo.Problem(minimize=a**2 + b**2, subject_to=[safe])


@pytest.mark.parametrize("kind", ["bounded", "parallel"])
def test_the_names_are_kept_and_a_stored_solution_is_read(kind, tmp_path):
    made, path = problem(kind), tmp_path / "today.nl"
    made.write_nl(path)
    for suffix in (".col", ".row"):
        released = names_in(STORED / f"{kind}{suffix}")
        assert set(released) <= set(names_in(path.with_suffix(suffix)))
    today = made.read_sol(run_pounce(path)).objective
    assert made.read_sol(STORED / f"{kind}.sol").objective == pytest.approx(today, rel=2e-3)


def test_a_stored_design_may_miss_a_limit_by_the_error_of_sampling_but_no_more(tmp_path):
    def read(factor):
        lines = (STORED / "bounded.sol").read_text().splitlines()
        first = next(k for k, x in enumerate(lines) if x.startswith("objno")) - 6
        lines[first : first + 2] = [str(factor * float(x)) for x in lines[first : first + 2]]
        (path := tmp_path / "moved.sol").write_text("\n".join(lines))
        return made.read_sol(path)

    made = problem("bounded")
    assert any("error of sampling" in note for note in read(0.9995).notes)
    with pytest.raises(rbo.SolveError):
        read(0.97)
