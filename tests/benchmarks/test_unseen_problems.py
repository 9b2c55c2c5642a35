"""A quick part of `benchmarks/unseen.py`: the library against the brute-force oracle."""

import pytest
import unseen
from generated.families import FAMILIES, family_of

SEEDS = range(len(FAMILIES))


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{family_of(seed)}-{seed}")
def test_the_answer_is_right(seed):
    trial = unseen.run(seed)
    assert trial.verdict.outcome == "right", str(trial)
