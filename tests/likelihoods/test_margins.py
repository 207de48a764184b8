import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from pymc_sbfa.likelihoods.margins import fit_margins
from pymc_sbfa.likelihoods.products import count_rows

ANSWERS = np.random.default_rng(0).integers([2, 3, 7], size=(200, 3))
DOUBLE = stats.zscore(ANSWERS)


def margins_of(values):
    return fit_margins(values, count_rows(values, None))


def bounds(fitted, rows):
    return np.stack(margins_of(fitted).cells(rows)[:2])


@pytest.mark.parametrize("rounded", [DOUBLE.astype("f4"), DOUBLE.astype("f2"), DOUBLE.round(3)])
def test_a_value_within_rounding_of_a_level_is_that_level(rounded):
    rounded, expected = rounded.astype(float), bounds(DOUBLE, DOUBLE)
    assert_array_equal(bounds(DOUBLE, rounded), expected)
    assert_array_equal(bounds(rounded, DOUBLE), expected)


def test_a_value_between_two_levels_is_still_a_new_one():
    lower, upper = bounds(1.0 * ANSWERS, np.full((1, 3), 0.9))
    assert stats.norm.cdf(upper) - stats.norm.cdf(lower) == pytest.approx(np.full((1, 3), 1 / 200))


def test_rows_in_two_precisions_have_one_set_of_levels():
    mixed = np.vstack([DOUBLE[:100], DOUBLE[100:].astype("f4")])
    assert_array_equal(bounds(mixed, mixed), bounds(DOUBLE, DOUBLE))


@pytest.mark.parametrize("values", [ANSWERS + 1e9, 10.0 ** (20 * ANSWERS - 120)])
def test_levels_that_are_close_for_their_size_or_their_range_stay_apart(values):
    assert_array_equal(bounds(values, values), bounds(DOUBLE, DOUBLE))
