import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from tests import fitting

pytestmark = pytest.mark.usefixtures("interpreted")


def awkward(seed):
    options = {"cross_loading_share": 0.12, "cross_loadings_anywhere": True, "shuffle": True}
    return sbfa.datasets.simulate(400, 30, 5, random_seed=seed, **options)


def model_order(frame, **options):
    places = fitting.factor_model(frame, **options)["fa_order"].eval()
    return list(frame.columns[np.argsort(places)])


def worst_congruence(truth, found):
    a, b = (
        x / np.linalg.norm(x, axis=0) for x in (truth.to_numpy(), found.loc[truth.index].to_numpy())
    )
    return abs(a.T @ b).max(axis=1).min()


def test_listed_labels_come_first_and_the_rest_keep_their_order():
    a, b, c, *rest = fitting.DATA.columns
    assert model_order(fitting.DATA, order=[c, a]) == [c, a, b, *rest]


@pytest.mark.parametrize(
    ("order", "error", "message"),
    [
        (["nothing"], ValueError, "nothing.*which the data lack"),
        ([fitting.DATA.columns[1]] * 2, ValueError, f"repeats.*{fitting.DATA.columns[1]}"),
        ("automatic", ValueError, 'must be "auto" or a list'),
        ({fitting.DATA.columns[1]}, TypeError, 'must be "auto" or a list'),
    ],
)
def test_a_bad_order_is_refused_by_name(order, error, message):
    with pytest.raises(error, match=message):
        fitting.factor_model(order=order)


@pytest.mark.parametrize("seed", range(3))
def test_under_a_ridge_a_total_does_not_lead_its_parts(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(0.7 * rng.normal(size=(2000, 2)).repeat(4, axis=1)).add_prefix("y")
    frame += 0.7 * rng.normal(size=frame.shape)
    frame["total"] = frame.iloc[:, :4].sum(axis=1) + 0.4 * rng.normal(size=2000)
    assert "total" not in model_order(frame, order="auto", ridge=0.25)[:2]


@pytest.mark.parametrize("seed", range(3))
def test_auto_leads_with_variables_that_each_bring_one_new_factor(seed):
    truth = awkward(seed)
    leaders = truth.loadings.loc[model_order(truth.data, order="auto")[:5]] != 0
    assert leaders.cummax().sum(axis=1).tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("table", ["holzinger24", "epi", "stocks_63", "cancer", "spi"])
def test_auto_owes_nothing_to_the_given_order(table, shared_data, recwarn):
    frame = pd.read_csv(shared_data / f"{table}.csv").dropna(how="all")
    shuffled = frame.sample(frac=1, axis=1, random_state=1)
    assert model_order(shuffled, order="auto") == model_order(frame, order="auto")


def test_auto_keeps_the_members_of_a_pair_off_the_pivots():
    """A pair's column would need the same pivot as the factor, which the prior forbids."""
    truth = sbfa.datasets.simulate(2000, 24, 3, loading_range=(0.6, 0.7), random_seed=1)
    frame, pair = truth.data.copy(), truth.data.columns[[1, 2]]
    frame[pair] += 0.5 * np.random.default_rng(1).normal(size=(2000, 1))
    assert set(model_order(frame, order="auto", misfit=0.05)[:3]).isdisjoint(pair)


def test_auto_finds_the_factors_that_the_given_order_turns_and_warns_of():
    truth = awkward(0)
    crossed = truth.loadings[(truth.loadings != 0).sum(axis=1) == 2]
    first = abs(crossed).where(crossed != 0).min(axis=1).idxmax()
    frame = truth.data[[first, *truth.data.columns.drop(first)]]
    given, auto = (
        sbfa.summary(fitting.sample(fitting.factor_model(frame, order=order), 200))
        for order in (None, "auto")
    )
    assert worst_congruence(truth.loadings, given.factor_loadings) < 0.9
    assert any('order="auto"' in warning for warning in given.warnings)
    assert worst_congruence(truth.loadings, auto.factor_loadings) > 0.97
    assert not any('order="auto"' in warning for warning in auto.warnings)


@pytest.mark.parametrize("slab", fitting.SLABS)
def test_an_order_is_the_same_as_rearranging_the_columns(slab):
    """The draws are stored in the user's order, and the pivots are positions in it."""
    frame = fitting.DATA.mask(np.random.default_rng(1).random(fitting.DATA.shape) < 0.03)
    order = list(frame.columns[[6, 1, 7, 0, 2, 3, 4, 5]])
    ordered = fitting.factor_model(frame, order=order, slab=fitting.SLABS[slab])
    rearranged = fitting.factor_model(frame[order], slab=fitting.SLABS[slab])
    fits = [fitting.sample(model, 300, sbfa={"sweeps": 4}) for model in (ordered, rearranged)]
    assert list(fits[0].posterior["fa_variable"]) == list(frame.columns)
    assert np.median(fitting.draws_of(fits[0], "fa_pivots")[:, :2], axis=0).tolist() == [6, 1]
    assert np.isfinite(fitting.log_density(ordered, fits[0].isel(draw=slice(5)))).all()
    means = [sbfa.posterior.mean_loadings(fit) for fit in fits]
    assert list(means[0].columns) == order[:2]
    pd.testing.assert_frame_equal(means[0].loc[order], means[1], atol=0.04)


def test_a_fixed_pattern_initial_values_and_new_data_are_in_the_users_order():
    frame, pattern = fitting.DATA, fitting.PATTERN
    with pm.Model(coords={"variable": frame.columns}) as model:
        data = pm.Data("y", frame.to_numpy(), dims=("row", "variable"))
        sbfa.FactorModel("fa", data, order=list(frame.columns[::-1]))
    fixed = fitting.sample(pm.do(model, {"fa_indicators": pattern}), 100)
    loadings = fitting.draws_of(fixed, "fa_loadings")
    assert ((loadings != 0) == pattern).all()
    np.testing.assert_allclose(abs(loadings.mean(0))[:, :2], abs(fitting.TRUTH.loadings), atol=0.15)

    noise = np.random.default_rng(1).normal(size=len(frame))
    pm.set_data({"y": frame.assign(**{frame.columns[0]: noise}).to_numpy()}, model=model)
    idata = fitting.sample(model, 100, initvals={"fa_indicators": pattern})
    loads = (fitting.draws_of(idata, "fa_loadings") != 0).any(axis=2).mean(axis=0)
    assert loads[0] < 0.5 < loads[1:].min()
