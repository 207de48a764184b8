"""One scale or several: `levels`, its plot, the general factor, and `compare`."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from tests.fitting import sample

QUIET = {"cores": 1, "random_seed": 1, "quiet": True}
pytestmark = pytest.mark.usefixtures("interpreted")


def second_order(general, n_rows=1500):
    """Each factor has four items with loadings of 0.8, and loads so on the general factor."""
    rng, general = np.random.default_rng(0), np.array(general)
    factors = rng.normal(rng.normal(size=(n_rows, 1)) * general, np.sqrt(1 - general**2))
    return pd.DataFrame(rng.normal(0.8 * factors.repeat(4, axis=1), 0.6)).add_prefix("$x")


@pytest.fixture(scope="module")
def levels(interpreted):
    return sbfa.levels(second_order([0.8, 0.8, 0.3], 500), **QUIET)


def test_the_table_shows_where_to_stop(levels):
    table = levels.table
    assert (levels.chosen, list(levels.fits), table.index.tolist()) == (3, *[[1, 2, 3, 4]] * 2)
    assert table["rmsea"][1] > table["rmsea"][2] > 0.1 > 0.03 > table["rmsea"][3]
    assert table["largest_correlation"][3] == pytest.approx(0.64, abs=0.07)
    assert table["smallest_factor"][3] == 4 > table["smallest_factor"][4]
    assert table["chains_agree"][3]
    assert '3, by correlated="auto"' in str(levels)
    assert (
        len({float(fit["constant_data"].get("fa_misfit", 0)) for fit in levels.fits.values()}) == 1
    )


def test_the_tree_splits_the_factor_that_held_two(levels):
    ax = sbfa.plots.levels(levels, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    boxes = {t.get_position(): t.get_text() for t in ax.texts if t.get_text().startswith("$x")}
    scales = {place: int(text.split()[0][2:]) // 4 for place, text in boxes.items()}
    rows = [[scales[x] for x in sorted(scales) if x[1] == y] for y in (9, 18)]
    assert len(boxes) == 10
    assert sorted(rows[1]) == [0, 1, 2]
    assert 2 * rows[0].index(2) == rows[1].index(2)  # The weak one stays on its side.


@pytest.mark.parametrize("options", [{"correlated": 2}, {"up_to": 6}, {"up_to": 0}])
def test_levels_refuses_a_count_that_it_cannot_fit(options):
    with pytest.raises((TypeError, ValueError), match="up_to"):
        sbfa.levels(second_order([0.5] * 3, 100), **options)


@pytest.mark.parametrize(
    ("general", "is_one"), [([0.95, 0.9, 0.85], True), ([0.6, 0.7, 0.5], False), ([0.6] * 2, False)]
)
def test_the_general_factor_has_the_populations_shares(general, is_one):
    markers = {f"f{j}": f"$x{4 * j}" for j in range(len(general))}
    idata, g = sbfa.fit(second_order(general), correlated=markers, **QUIET), np.array(general)
    total = (3.2 * g.sum()) ** 2 + 3.2**2 * (1 - g**2).sum() + 1.44 * len(g)
    table, page = sbfa.posterior.general_factor(idata), sbfa.summary(idata)
    assert_allclose(table["mean"], [(g**2).mean(), (3.2 * g.sum()) ** 2 / total], atol=0.05)
    assert_allclose(table.iloc[1], sbfa.posterior.omega(idata).loc["hierarchical"])
    added = sbfa.posterior.general_factor(idata, by_factor=True)["mean"]
    assert_allclose(added, (1 - g**2) * 3.2**2 / (3.2**2 + 1.44), atol=0.07)
    assert page.essentially_one_scale is is_one
    words = " ".join(str(page).split())
    assert ("a total score will do" in words, "Every subscale" in words) == (is_one, not is_one)
    assert ("load equally" in words) == (len(g) == 2)


def test_the_count_can_say_one_and_none(shared_data):
    page = sbfa.summary(sbfa.fit(pd.read_csv(shared_data / "rse.csv"), correlated="auto", **QUIET))
    assert (len(page.factors), page.essentially_one_scale) == (1, True)
    noise = np.random.default_rng(1).normal(size=(300, 10))
    assert sbfa.factorability(noise).n_factors['correlated="auto"'] == 0
    with pm.Model(), pytest.warns(sbfa.DataWarning, match="no common factor"):
        sbfa.FactorModel("fa", noise, correlated="auto")


def quick(data, **options):
    with pm.Model() as model:
        sbfa.FactorModel("fa", data, correlated=2, **options)
    return model, sample(model, 100, tune=100, chains=2)


def test_compare_ranks_results_and_files(levels, tmp_path):
    levels.fits[3].to_netcdf(tmp_path / "three.nc")
    fits = {"one": levels.fits[1], "three": tmp_path / "three.nc", "two": levels.fits[2]}
    assert sbfa.compare(fits).index.tolist() == ["three", "two", "one"]


def test_compare_has_pymcs_densities_and_warns_of_tempering():
    data = second_order([0.6] * 2, 200)
    (model, plain), (_, tempered) = quick(data), quick(data.iloc[:, ::-1], misfit=0.08)
    with pytest.warns(UserWarning, match="tempered differently"):
        table = sbfa.compare({"plain": plain, "tempered": tempered})
    with model:
        logp = pm.compute_log_likelihood(plain)["log_likelihood"]["fa"].to_numpy().reshape(200, -1)
    left_out = -np.log(np.exp(-logp).mean(axis=0)).sum()
    assert table.filter(regex="^elpd(_loo)?$").loc["plain"].item() == pytest.approx(left_out, abs=5)


def test_compare_refuses_what_cannot_be_compared():
    data = second_order([0.6] * 2, 100).round()
    others = {
        "different data": quick(data[1:]),
        "matrix": quick(data.corr(), n_observations=100),
        "probability cannot be compared": quick(data, likelihood=sbfa.GaussianCopula()),
    }
    plain = quick(data)[1]
    for message, (_, other) in others.items():
        with pytest.raises(ValueError, match=message):
            sbfa.compare({"a": plain, "b": other})
