import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_sbfa.posterior import correlation_check
from tests.posterior import synthetic as syn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OMEGA = syn.THREE @ syn.THREE.T + 0.5 * np.eye(9)
PAIRS = np.triu_indices(9, k=1)


def simulate(missing_share=0.0):
    rng = np.random.default_rng(0)
    data = rng.multivariate_normal(np.zeros(9), OMEGA, size=1000)
    return np.where(rng.random(data.shape) < missing_share, np.nan, data)


@pytest.mark.parametrize("missing_share", [0, 0.2])
def test_a_true_model_passes(missing_share):
    data, mu = simulate(missing_share), np.arange(1000.0)[:, None]
    idata = syn.make_result([[syn.THREE]], data=3 * data + mu, scale=3.0, mu=mu)
    table = correlation_check(idata, random_seed=0)
    assert table.index[0] == ("a", "b")
    assert_allclose(table["observed"], pd.DataFrame(data).corr().to_numpy()[PAIRS])
    truth = OMEGA / np.sqrt(np.outer(np.diag(OMEGA), np.diag(OMEGA)))
    assert_allclose(table["replicated"], truth[PAIRS], atol=4 / np.sqrt(640 * 200))
    assert table["p_value"].between(0.01, 0.99).mean() > 0.9


def test_a_missing_factor_is_found():
    table = correlation_check(syn.make_result([[syn.TWO]], data=simulate()), random_seed=0)
    misfits = table[table["observed"] - table["replicated"] > 0.2]
    assert misfits["p_value"].to_dict() == {("d", "e"): 0, ("d", "f"): 0, ("e", "f"): 0}


def test_a_pair_that_is_hardly_observed_together_has_no_correlation():
    data = simulate()
    data[:499, 0] = data[501:, 1] = np.nan
    table = correlation_check(syn.make_result([[syn.THREE]], data=data), n_replicates=2)
    assert list(table.index[table.isna().any(axis="columns")]) == [("a", "b")]
