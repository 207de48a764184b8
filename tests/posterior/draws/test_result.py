import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from pymc_sbfa import posterior
from tests.posterior import synthetic as syn


def altered(change, only=None):
    """A result in which `change` was applied to one group, or to all that have draws."""
    groups = syn.random_groups(n_draws=30)
    for group in [only] if only else ["posterior", "sample_stats"]:
        groups[group] = change(groups[group])
    return groups


@pytest.mark.parametrize(
    "indexers",
    [
        {"draw": slice(None, None, 3)},
        {"draw": slice(11, 25)},
        {"chain": [1]},
        {"chain": 1},
        {"draw": 4},
    ],
    ids=str,
)
def test_thinned_sliced_and_single_chain_results(indexers):
    sliced = syn.container(altered(lambda data: data.isel(indexers)))
    lists = {dim: np.atleast_1d(np.arange(30)[index]) for dim, index in indexers.items()}
    draws = altered(lambda data: data.isel(lists))["posterior"]
    given = {"sigma2": draws["fa_sigma2"].values, "data": sliced.observed_data["fa"].values}
    fresh = syn.make_result(draws["fa_loadings"].values, **given)
    assert str(posterior.summary(sliced)) == str(posterior.summary(fresh))
    assert_allclose(*(posterior.factor_scores(idata, random_seed=0) for idata in (sliced, fresh)))
    kept = posterior.identify(sliced)
    assert set(kept.posterior["chain"].values) <= set(draws["chain"].values)
    assert (kept.sample_stats["serial"] // 30 == kept.posterior["chain"]).all()


def test_chains_of_unequal_length_are_cut_to_the_shortest():
    def interrupt(data):
        chains = [data.isel(chain=[0]), data.isel(chain=[1], draw=slice(12))]
        return xr.concat(chains, "chain", join="outer").reindex(chain=[0, 1, 2])

    padded = syn.container(altered(interrupt))
    cut = syn.container(altered(lambda data: data.isel(draw=slice(12))))
    for process in (lambda idata: idata, posterior.identify):
        assert str(posterior.summary(process(padded))) == str(posterior.summary(process(cut)))


def test_runs_joined_along_the_draws():
    groups = altered(lambda data: xr.concat([data, data], "draw"))
    once = posterior.highest_probability_model(syn.container(syn.random_groups(n_draws=30)))
    assert posterior.highest_probability_model(syn.container(groups)).equals(once)


def test_the_order_of_dimensions_does_not_matter():
    turned, plain = (
        syn.container(altered(change)) for change in (xr.Dataset.transpose, xr.Dataset.copy)
    )
    assert str(posterior.summary(posterior.identify(turned))) == str(
        posterior.summary(posterior.identify(plain))
    )


def test_two_models_are_told_apart_by_name():
    first, second = syn.noisy_groups(syn.ONE), syn.noisy_groups(syn.THREE, name="outer::fa")
    idata = syn.container(
        {group: first[group].merge(second[group], compat="equals") for group in first}
    )
    assert posterior.summary(idata, name="fa").n_factors == 1
    sizes = posterior.identify(idata, "outer::fa").posterior.sizes
    assert (sizes["fa_factor"], sizes["outer::fa_factor"]) == (4, 3)
    with pytest.raises(ValueError, match=r"several factor models.*name="):
        posterior.summary(idata)
    with pytest.raises(ValueError, match="no factor model named 'other'"):
        posterior.summary(idata, name="other")


@pytest.mark.parametrize(
    ("group", "change", "message"),
    [
        ("constant_data", lambda d: d.assign(fa_format_version=4), "format 4.*Upgrade"),
        ("constant_data", lambda d: d.drop_vars("fa_format_version"), "holds no factor model"),
        ("constant_data", lambda d: d.drop_vars("fa_mu"), "Pass it as mu="),
        ("observed_data", lambda d: d.rename(fa="y"), "no 'fa' in its observed_data"),
        ("posterior", lambda d: d.drop_vars("fa_pivots"), "lacks fa_pivots.*var_names"),
        ("posterior", lambda d: d.isel(draw=slice(0)), "no draws"),
        ("posterior", lambda d: d.stack(sample=["chain", "draw"]), "do not stack"),
        ("posterior", lambda d: d.where(d["draw"] < 0), "no draw in common"),
        ("posterior", lambda d: d.isel(fa_variable=slice(8)), "sliced or reordered"),
        ("posterior", lambda d: d.isel(fa_variable=slice(None, None, -1)), "sliced or reordered"),
        ("posterior", lambda d: d.isel(fa_factor=0), "sliced or reordered"),
        ("posterior", lambda d: d.isel(fa_factor=[0]), "needs all the factors"),
    ],
)
def test_unusable_results_are_refused_with_the_cause(group, change, message):
    with pytest.raises(ValueError, match=message):
        posterior.factor_scores(syn.container(altered(change, group)))


def test_a_single_group_is_not_a_result():
    with pytest.raises((TypeError, ValueError), match="whole result"):
        posterior.summary(syn.mixed_result().posterior)


@pytest.mark.parametrize(
    "function",
    [posterior.summary, posterior.implied_correlation, posterior.visited_models, posterior.impute],
)
def test_working_memory_is_far_below_that_of_the_draws(function, monkeypatch):
    monkeypatch.setattr("pymc_sbfa.posterior.draws.arrays.BLOCK_ENTRIES", 2**15)
    columns = [dict.fromkeys(range(10 * j, 10 * j + 10), 0.7) for j in range(16)]
    idata = syn.make_result(np.tile(syn.pattern(*columns, m=200, k=16), (2, 500, 1, 1)))
    function(syn.mixed_result())  # Whatever is imported on first use is not counted.
    tracemalloc.start()
    function(idata)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < idata.posterior["fa_loadings"].nbytes / 4


def test_large_loadings_are_read_from_disk_a_block_at_a_time(monkeypatch, tmp_path):
    columns = [dict.fromkeys(range(30 * j, 30 * j + 30), 0.7 - j / 10) for j in range(3)]
    idata = syn.noisy_result(syn.pattern(*columns, m=100, k=48), n_draws=100)
    expected = str(posterior.summary(idata))
    idata.to_netcdf(tmp_path / "fit.nc")
    monkeypatch.setattr("pymc_sbfa.posterior.draws.arrays.BLOCK_ENTRIES", 2**16)
    monkeypatch.setattr("pymc_sbfa.posterior.draws.arrays.MAX_LOADED_ENTRIES", 0)
    with xr.open_datatree(tmp_path / "fit.nc") as on_disk:
        tracemalloc.start()
        page = str(posterior.summary(on_disk))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert page == expected
    assert peak < idata.posterior["fa_loadings"].nbytes / 2
