"""Runs without a value: as failures, as safe, and with no word from the user."""

import math
import random

import pytest
from scipy import stats
from scipy.special import ndtr

import rbo_models as rbo

GUMBEL_SCALE = 20 * math.sqrt(6) / math.pi
LOAD = stats.gumbel_r(100 - 0.5772156649 * GUMBEL_SCALE, GUMBEL_SCALE)
X, Y, Z = (rbo.Normal(name, 0, 1) for name in "xyz")


def column(lost=math.nan, **options):
    """The program does not converge once the column buckles, at the load 100 I."""
    inertia = rbo.Design("I", lower=1, upper=5)
    arguments = [rbo.Gumbel("P", mean=100, cov=0.2), rbo.Normal("H", mean=10, std=2), inertia]
    sway = rbo.BlackBox("fe", lambda p, h, i: h / i if p < 100 * i else lost, arguments, **options)
    return rbo.Problem(minimize=inertia, subject_to=[rbo.LimitState("sway", 12 - sway).beta >= 3.8])


def mode(run, **options):
    return rbo.LimitState("g", rbo.BlackBox("fe", run, [X, Y, Z], **options))


@pytest.mark.parametrize("lost", [math.nan, math.inf, -math.inf, None])
def test_lost_runs_of_unknown_meaning_come_first_and_fail_the_check(lost):
    with pytest.warns(UserWarning, match="'fe', which has no value") as caught:
        result = column(lost).solve()
    assert caught[0].filename == __file__
    distance = stats.norm.isf(LOAD.sf(100 * result.objective))
    assert f"distance of {distance:.3g} standard" in result.notes[0]
    assert "undefined='failure'" in result.notes[0]
    assert result.notes[0] in result.check(max_samples=200).warnings


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize("start", [1.02, 3])
def test_lost_runs_that_are_failures_govern_the_design(solver, start):
    result = column(None, undefined="failure").solve(solver, start={"I": start})
    assert result.objective == pytest.approx(LOAD.isf(ndtr(-3.8)) / 100, rel=1e-4)
    assert "counts as failure" in result.notes[0]
    assert result.check(cov=0.1).passed


@pytest.mark.filterwarnings("error")
def test_lost_runs_that_are_safe_get_a_note_only():
    result = column(undefined="safe").solve()
    assert result.objective == pytest.approx((10 + 3.8 * 2) / 12, rel=1e-6)
    assert "not counted as failures" in result.notes[0]
    assert result.check(cov=0.1).passed


def test_the_true_distance_of_an_oblique_region_is_found():
    def run(x, y, z):
        return 4 - z if 0.6 * x + 0.8 * y < 3.3 else math.nan

    with pytest.warns(UserWarning, match=r"distance of 3\.3 standard"):
        assert mode(run).analyze().beta == pytest.approx(4)
    found = mode(run, undefined="failure").analyze()
    assert found.beta == pytest.approx(3.3, abs=1e-4)
    assert list(found.alphas.values()) == pytest.approx([0.6, 0.8, 0], abs=5e-3)


@pytest.mark.parametrize(("distance", "is_warned"), [(3.4, True), (5.5, False)])
def test_lost_runs_behind_the_design_point_count_if_about_as_likely(distance, is_warned, recwarn):
    found = mode(lambda x, y, z: 3 - z if x < distance else None).analyze()
    assert f"distance of {distance}" in found.notes[0]
    assert len(recwarn) == is_warned


def test_a_curved_boundary_has_its_sorm_factor():
    def run(x, y, z):
        return 9 - z if x < 3 + 0.15 * y * y else None

    found = rbo.SecondOrder(mode(run, undefined="failure")).analyze()
    assert found.probability == pytest.approx(ndtr(-3) / math.sqrt(1.9), rel=0.02)


def test_a_model_that_ends_at_failure():
    def run(x, y, z):
        return margin if (margin := 4 + x - y) > 0 else math.nan

    assert mode(run, undefined="failure").analyze().beta == pytest.approx(8**0.5, abs=1e-4)


def test_a_search_that_lost_runs_block_names_them():
    with pytest.raises(rbo.ModelError, match=r"'fe' has no value.*undefined='failure'") as caught:
        mode(lambda x, y, z: 3 - x if x < 2.5 else math.nan).analyze()
    assert "kink" not in str(caught.value)


@pytest.mark.parametrize(("margin", "beta"), [(9, -1), (-2, -2)])
def test_lost_medians_give_a_negative_index(margin, beta):
    found = mode(lambda x, y, z: margin - x if x < -1 else None, undefined="failure").analyze()
    assert found.beta == pytest.approx(beta, abs=1e-4)


def test_lost_medians_of_unknown_meaning_are_refused():
    with pytest.raises(rbo.ModelError, match=r"medians.*'fe' has no value.*undefined='failure'"):
        mode(lambda *x: None).analyze()


@pytest.mark.parametrize("seed", range(3))
def test_differences_step_around_single_lost_runs(seed):
    def run(x, y, z):
        is_lost = (x or y or z) and random.Random(repr((seed, x, y, z))).random() < 0.05
        return None if is_lost else 3 - z + 0.1 * x * x

    assert mode(run, undefined="safe").analyze().beta == pytest.approx(3, abs=1e-5)


def test_one_lost_output_leaves_the_others():
    def run(x, y):
        return [3 - x, 4 - x if y < 2 else None]

    box = rbo.BlackBox("fe", run, [X, Y], outputs=2, undefined="failure")
    found = [rbo.LimitState("g", output).analyze().beta for output in box]
    assert found == pytest.approx([3, 2], abs=1e-4)


def test_sampling_counts_lost_runs_as_declared():
    def estimate(**meaning):
        event = mode(lambda x, y, z: 2 - x if y < 1 else None, **meaning)
        return rbo.sample(event, method="crude", max_samples=4000)

    defined_and_failed = ndtr(-2) * ndtr(1)
    low, high = estimate(undefined="failure").interval
    assert low < ndtr(-1) + defined_and_failed < high < 0.2
    low, high = estimate(undefined="safe").interval
    assert low < defined_and_failed < high < 0.03
    with pytest.warns(UserWarning, match="'fe'"):
        low, high = estimate().interval
    assert low < defined_and_failed and high > ndtr(-1)


def test_lost_runs_reach_the_result_of_an_ageing_structure():
    def life(**meaning):
        box = rbo.BlackBox("fe", lambda x, y: x if y < 2 else None, [X, Y], **meaning)
        return rbo.Ageing(rbo.LimitState("g", 5 - 0.1 * rbo.time - box))

    assert life(undefined="failure").cdf(10).evaluate() == pytest.approx(ndtr(-2), rel=1e-2)
    with pytest.warns(UserWarning, match="'fe', which has no value"):
        assert life().cdf(10).evaluate() == pytest.approx(ndtr(-4), rel=1e-2)


@pytest.mark.parametrize("meaning", ["safe", "failure"])
def test_a_far_design_point_behind_lost_runs_does_not_stop_a_solve(meaning):
    def run(size, x, y):
        return (size - x, 3 * size - x - 0.1 * y) if x < 2 * size else None

    size = rbo.Design("size", lower=1, upper=10)
    box = rbo.BlackBox("fe", run, [size, X, Y], outputs=2, undefined=meaning)
    limits = [rbo.LimitState(f"g{k}", g).beta >= 3 for k, g in enumerate(box)]
    result = rbo.Problem(minimize=size, subject_to=limits).solve()
    far = 6 if meaning == "failure" else 9 / math.sqrt(1.01)
    assert result.betas == pytest.approx({"g0": 3, "g1": far}, abs=2e-3)
    assert any("only extrapolated" in note for note in result.notes) == (meaning == "safe")


def least_size(run, variables, **options):
    size = rbo.Design("size", lower=1, upper=10)
    box = rbo.BlackBox("fe", run, [size, *variables], **options)
    return rbo.Problem(minimize=size, subject_to=[rbo.LimitState("g", box).beta >= 3]).solve()


def test_scattered_lost_runs_are_counted():
    def run(size, x, y):
        return None if random.Random(repr((size, x, y))).random() < 0.1 else size - x - 0.1 * y

    with pytest.warns(UserWarning, match="single runs had no value"):
        assert not least_size(run, [X, Y]).check(max_samples=200).passed
    with pytest.raises(rbo.ModelError, match="form no region"):
        mode(lambda x, y, z: run(3, x, y + z), undefined="failure").analyze()


def test_a_region_where_many_loads_add_up_is_found():
    def run(size, x, *loads):
        return None if sum(loads) / 3 > size / 1.5 else size - x

    loads = [rbo.Normal(f"load{k}", 0, 1) for k in range(9)]
    with pytest.warns(UserWarning, match="distance of 2 standard"):
        least_size(run, [X, *loads])
    assert least_size(run, [X, *loads], undefined="failure").objective == pytest.approx(
        4.5, rel=1e-3
    )


def test_a_band_of_failed_runs_is_found():
    found = mode(lambda x, y, z: None if 1 < y < 1.9 else 2.9 - x, undefined="failure").analyze()
    assert found.beta == pytest.approx(1, abs=1e-3)


def test_a_curved_model_that_ends_at_failure_is_sized():
    def run(size, x, y):
        return margin if (margin := size - x - 0.1 * y * y) > 0 else None

    result = least_size(run, [X, Y], undefined="failure")
    assert result.objective == pytest.approx(3, rel=1e-3)
    assert not any("pole" in note for note in result.notes)
    assert result.details["fe"]["lost_runs"] > 0


@pytest.mark.filterwarnings("error")
def test_an_infinity_that_makes_g_fail_is_sampled_as_failure(tmp_path):
    for _ in range(2):  # the second time from the record
        event = mode(lambda x, y, z: 9 - x if y < 1 else -math.inf, record=tmp_path / "runs")
        low, high = rbo.sample(event, method="crude", max_samples=1000).interval
        assert low < ndtr(-1) < high < 0.2


def test_a_steep_failure_just_before_the_lost_runs_governs():
    event = mode(lambda x, y, z: 300 - 1 / (1 - y / 3) if y < 3 else None, undefined="failure")
    assert event.analyze().beta == pytest.approx(3 * (1 - 1 / 300), abs=1e-3)
