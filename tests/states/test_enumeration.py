from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from mgcompile.errors import InputError
from mgcompile.states.enumeration import likely_outages, list_outages

chances = st.lists(st.sampled_from([0.0, 1e-4, 0.003, 0.02, 0.02, 0.3, 0.5, 0.8]), max_size=7).map(np.array)
thresholds = st.sampled_from([1.1e-12, 1.1e-6, 1.1e-3, 0.11, 0.9])


def every_set(unavailability):
    return {
        out: float(np.where(out, unavailability, 1 - unavailability).prod())
        for out in product([False, True], repeat=len(unavailability))
    }


def rows(sets):
    return [tuple(row) for row in sets.toarray().tolist()]


@given(chances, thresholds)
def test_the_likely_sets_are_those_of_brute_force(unavailability, threshold):
    sets, probability = likely_outages(unavailability, threshold, 1000)
    expected = {out: p for out, p in every_set(unavailability).items() if p >= threshold or not any(out)}
    assert len(probability) == len(expected)
    assert dict(zip(rows(sets), probability, strict=True)) == pytest.approx(expected, rel=1e-12, abs=0)
    assert not any(rows(sets)[0])


def test_a_set_exactly_at_the_threshold_is_listed():
    assert len(likely_outages(np.array([0.1, 0.1]), 0.1 * 0.1, 10)[1]) == 4


@given(chances, thresholds)
def test_the_tail_weighs_what_the_unlisted_sets_do(unavailability, threshold):
    listing = list_outages(unavailability, threshold, 1000)
    listed = set(rows(listing.sets))
    unlisted = sum(p for out, p in every_set(unavailability).items() if out not in listed)
    assert listing.tail_probability == pytest.approx(unlisted, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("unavailability", "threshold"),
    [([0.1, 0.3, 0.0, 0.8, 0.2, 0.15], 0.02), ([1e-6, 2e-6, 1e-6, 3e-6, 2e-6], 1e-14)],
)
def test_tail_draws_follow_the_conditional_distribution(unavailability, threshold):
    unavailability, draws = np.array(unavailability), 40_000
    listing = list_outages(unavailability, threshold, 1000)
    listed = set(rows(listing.sets))
    seen = Counter(rows(listing.draw_tail(np.random.default_rng(1), draws)))
    tail = {out: p for out, p in every_set(unavailability).items() if out not in listed and p > 0}
    assert set(seen) <= set(tail)
    expected = {out: draws * p / sum(tail.values()) for out, p in tail.items()}
    common = [out for out in tail if expected[out] > 5]
    test = chisquare([seen[out] for out in common], [expected[out] for out in common], sum_check=False)
    assert test.pvalue > 1e-3


def test_too_many_sets_are_refused_before_they_are_built():
    with pytest.raises(InputError, match=r"scenarios\.min_probability"):
        likely_outages(np.full(200_000, 1e-6), 1e-30, 1_000_000)
