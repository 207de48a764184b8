import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.usefixtures("small_blocks")

GROUPS = syn.random_groups()
IDATA = syn.container(GROUPS)


@pytest.mark.parametrize(("pivots", "rows"), [(None, (0, 6)), (["g", "a", "d"], (0, 3, 6))])
def test_averages_given_the_pivots(pivots, rows):
    draws = [(beta, sigma2) for found, beta, sigma2 in syn.each_draw(GROUPS) if found == rows]
    inclusion = np.mean([beta != 0 for beta, _ in draws], axis=0)
    expected = {
        posterior.mean_loadings: np.mean([beta for beta, _ in draws], axis=0),
        posterior.inclusion_probabilities: inclusion,
        posterior.median_probability_model: inclusion >= 0.5,
        posterior.factor_communalities: np.mean(
            [beta**2 / (np.diag(beta @ beta.T) + sigma2)[:, None] for beta, sigma2 in draws], axis=0
        ),
    }
    for function, values in expected.items():
        table = function(IDATA, pivots=pivots)
        assert_allclose(table, values)
        assert list(table.index) == syn.LABELS
        assert list(table.columns) == [syn.LABELS[row] for row in rows]


def test_communalities_use_every_identified_draw():
    shares = [
        1 - sigma2 / np.diag(beta @ beta.T + np.diag(sigma2))
        for _, beta, sigma2 in syn.each_draw(GROUPS)
    ]
    assert_allclose(posterior.communalities(IDATA), np.mean(shares, axis=0))


def test_a_probability_of_one_half_is_in_the_median_model():
    idata = syn.make_result([[syn.TWO, syn.TWO_CROSSED]])
    assert posterior.median_probability_model(idata).loc["e", "a"]


def test_free_loadings_are_those_of_identify_under_readable_labels():
    free = posterior.free_loadings(IDATA).posterior["fa_loadings"]
    names = ["a on a", "b on a", "c on a", "g on g", "h on g", "i on g"]
    assert free["fa_loading"].values.tolist() == names
    full = posterior.identify(IDATA).posterior["fa_loadings"].values
    assert_array_equal(free, full[..., [0, 1, 2, 6, 7, 8], [0, 0, 0, 1, 1, 1]])


def test_free_loadings_can_keep_rare_ones():
    free = posterior.free_loadings(IDATA, min_inclusion=0).posterior
    assert free.sizes["fa_loading"] == 7
    assert "e on a" in free["fa_loading"]


def test_free_loadings_refusals():
    with pytest.raises(ValueError, match="must be a probability"):
        posterior.free_loadings(IDATA, min_inclusion=50)
    with pytest.raises(ValueError, match="no factors"):
        posterior.free_loadings(IDATA, pivots=[])
