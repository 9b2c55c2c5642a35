"""Each model of time with each kind of event agrees with a simulation, or is refused by name.

`benchmarks/feature_pairs.py` solves all pairs. Here they are compared at one design, and some
solved.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from feature_pairs import COLUMNS, DISCOUNT, ROWS, cell

import rbo_models as rbo

DESIGN = {"size": 2.2, "interval": 25}
# Their limit state is that of the plain column, for which FORM is exact.
AS_PLAIN = ("black box", "SORM", "sampled")

STEADY = ("crossings", "shocks", "acceptance")  # their failures are rarer


@cache
def simulated(row, column, site=None):
    """The mean and the standard error of the cell's figure, less the cost of construction."""
    own = cell(row, column, site)
    histories = 200_000 if row in STEADY else 8000
    if isinstance(own.model, rbo.Plan):
        found = own.model.simulate(DESIGN, histories=20_000).net_benefit
        return -found.mean - DESIGN["size"], found.standard_error
    if not own.is_criterion:
        found = own.model.simulate(DESIGN, histories=histories).damage
        return found.mean, found.standard_error
    long_run = rbo.LifeCycle(0, causes=own.model.causes, discount=DISCOUNT, age="equilibrium")
    found = long_run.simulate(DESIGN, histories=histories).discounted_failures
    return DISCOUNT * found.mean, DISCOUNT * found.standard_error


def expected(row, column):
    if column != "expectation":
        return simulated(row, "plain" if column in AS_PLAIN else column)
    u, weights = np.polynomial.hermite_e.hermegauss(2)
    found = [simulated(row, "plain", float(np.exp(0.05 * x))) for x in u]
    return np.average(found, axis=0, weights=weights)


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("row", ROWS)
def test_the_pair_agrees_with_a_simulation(row, column):
    own, (mean, error) = cell(row, column), expected(row, column)
    found = own.figure.evaluate(DESIGN) - DESIGN["size"] * (not own.is_criterion)
    assert error < 0.04 * mean
    assert found == pytest.approx(mean, abs=4 * error + 0.01 * mean)


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("ageing shocks", "SORM"),
        ("age replacement", "sampled"),
        ("block replacement", "SORM"),
        ("acceptance of ageing", "SORM"),
        ("plan", "SORM"),
    ],
)
def test_a_correction_keeps_the_optimum_where_form_is_exact(row, column):
    plain, corrected = (cell(row, x).problem().solve() for x in ("plain", column))
    assert corrected.objective == pytest.approx(plain.objective, rel=5e-3)


@pytest.mark.parametrize("row", ["acceptance", "acceptance of ageing"])
def test_the_refused_pairs_are_in_the_manual(row):
    with pytest.raises(rbo.ModelError, match="black box 'margin'"):
        cell(row, "black box").problem().solve()
    manual = Path(__file__).parents[2] / "docs" / "life-cycles.md"
    assert "| the `.constraints` of `Acceptance` | a black box |" in manual.read_text()
