import numpy as np
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa.kernels.core.tally import MOVES
from tests import fitting

pytestmark = pytest.mark.usefixtures("interpreted")


def test_each_kind_of_boosting_finds_the_loadings_under_the_fractional_slab():
    model = fitting.factor_model(slab=sbfa.FractionalSlab())
    means = [
        sbfa.posterior.mean_loadings(fitting.sample(model, 300, sbfa={"boosting": kind}))
        for kind in ("asis", "mda", None)
    ]
    assert len({mean.iloc[0, 0] for mean in means}) == 3
    for mean in means:
        # The truth is known to three standard errors; among themselves they must agree closely.
        np.testing.assert_allclose(mean, fitting.TRUTH.loadings, atol=0.15)
        np.testing.assert_allclose(mean, means[0], atol=0.03)


def test_an_easy_table_takes_few_sweeps_unless_more_are_given():
    easy = sbfa.datasets.simulate(300, 60, 3, loading_range=(0.7, 0.9), random_seed=1).data
    model = fitting.factor_model(easy, order="auto")
    chosen, given = (
        set(fitting.sample(model, 20, tune=200, sbfa=options).sample_stats["sweeps"].values.flat)
        for options in ({}, {"sweeps": 7})
    )
    assert len(chosen) == 1, "the sweeps must be frozen when tuning ends"
    assert chosen.pop() <= 3
    assert given == {7}


def test_acceptance_rates_are_recorded():
    noisy = fitting.factor_model(fitting.DATA.iloc[:30])
    stats = fitting.sample(noisy, 500).sample_stats
    rates = {move: stats[f"{move}_accept"].to_numpy()[0, -1] for move in MOVES}
    assert len(set(rates.values())) == len(MOVES)
    assert rates.pop("correlation") == 0  # Independent factors propose none.
    # A death's ratio is the inverse of a birth's. Where births mostly fail, every death may pass.
    assert rates["birth"] < rates.pop("death") <= 1
    assert all(0 < rate < 1 for rate in rates.values()), rates
    assert min(rates["sparsity"], rates["split_merge"], rates["marginal"]) > 0.1


def test_the_weight_of_identified_only_is_frozen_when_tuning_ends():
    shared, own = np.random.default_rng(1).normal(size=(2, len(fitting.DATA)))
    model = fitting.factor_model(fitting.DATA.assign(a=shared, b=shared + own))
    step = sbfa.FactorStep(model=model, identified_only=True, sweeps=4, rng=1)
    point, weights = model.initial_point(), []
    for draw in range(200):
        if draw == 150:
            step.stop_tuning()
        point, _ = step.step(point)
        weights.append(step.progress[0].penalty)
    assert weights[149] > 0
    assert set(weights[149:]) == {weights[149]}


@pytest.mark.parametrize(
    "options",
    [
        {"sweeps": 0},
        {"sweeps": 2.5},
        {"boosting": "yes"},
        {"working_prior": (1, 0)},
        {"pivot_moves": (0.8, 0.8, 0.5)},
        {"start": 3},
    ],
    ids=str,
)
def test_an_impossible_option_is_refused_by_name(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        sbfa.FactorStep(model=fitting.factor_model(), **options)
