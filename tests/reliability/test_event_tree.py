"""The tree of events, with a kind of gate that the library does not have."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

import rbo_models as rbo
from rbo_models.reliability.event import CompoundEvent, FaultTree, modes_of, on_modes


class AllOf(CompoundEvent):
    is_corrected = False

    def __init__(self, *members):
        self.name, self.members = "all", members

    @staticmethod
    def fails(members):
        return np.all(members, axis=0)

    def with_members(self, members):
        return AllOf(*members)

    def crossing_rate(self, form):
        raise NotImplementedError

    def loss_per_failure(self, losses, form):
        raise NotImplementedError


def modes(*betas):
    return [rbo.LimitState(f"mode {x}", x - rbo.Normal(f"u {x}", mean=0, std=1)) for x in betas]


def tree(a, b, c):
    return AllOf(rbo.SeriesSystem("either", [a, b]), c)


def test_the_truth_table():
    rows = np.array(list(itertools.product([False, True], repeat=3))).T
    found = FaultTree(tree(*modes(1, 2, 3))).fails(rows)
    assert found.tolist() == ((rows[0] | rows[1]) & rows[2]).tolist()


def test_the_same_tree_on_other_modes():
    others = modes(4, 5, 6)
    moved = on_modes(tree(*modes(1, 2, 3)), others)
    assert modes_of(moved) == tuple(others)
    assert moved.members[0].beta.evaluate() == pytest.approx(
        norm.isf(norm.sf(4) + norm.sf(5)), abs=1e-4
    )


def test_sampling_follows_the_tree():
    found = rbo.sample(tree(*modes(1, 1.5, 0.5)), method="crude", cov=0.01)
    exact = (1 - norm.cdf(1) * norm.cdf(1.5)) * norm.sf(0.5)
    assert found.probability == pytest.approx(exact, rel=0.04)
