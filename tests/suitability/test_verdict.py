import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_sbfa as sbfa
from pymc_sbfa.suitability import factorability, statistics
from tests.data.tables import blocks
from tests.fitting import factor_model

DATA = sbfa.datasets.simulate(400, 12, 3, correlation=0.3, random_seed=1).data
#: From psych 2.2.9: KMO, χ², its degrees of freedom, and the adequacy of the first variables.
PSYCH = {
    "bfi": (0.84590, 20163.78856, 300, [0.74472, 0.83774, 0.87305, 0.86985, 0.90126, 0.83398]),
    "holzinger24": (0.89987, 2895.01541, 276, [0.91593, 0.91178, 0.89061, 0.90200, 0.90625]),
    "cancer": (0.83223, 39362.12084, 435, [0.83464, 0.64353, 0.85334, 0.86403, 0.81472]),
    "cor_harman74": (0.88133, 1545.86186, 276, [0.89780, 0.84261, 0.77994, 0.84687, 0.87574]),
}


def assert_same(first, second):
    assert first.chi_square == pytest.approx(second.chi_square)
    assert_allclose(first.adequacy, second.adequacy)
    assert first.n_factors.equals(second.n_factors)


@pytest.mark.parametrize("name", PSYCH)
def test_the_statistics_are_those_of_psych(name, shared_data, recwarn):
    frame = pd.read_csv(shared_data / f"{name}.csv", index_col=0 if "cor" in name else None)
    frame = frame.iloc[:, :25] if name == "bfi" else frame
    report = factorability(frame, n_observations=145 if "cor" in name else None)
    kmo, chi_square, freedom, adequacy = PSYCH[name]
    assert_allclose([report.kmo, report.degrees_of_freedom], [kmo, freedom], rtol=0, atol=1e-5)
    if (holes := frame.isna().mean(axis=None)) > 0:  # psych counts the holes as answers.
        assert 1 - 4 * holes < report.chi_square / chi_square < 1
    else:
        assert report.chi_square == pytest.approx(chi_square, abs=1e-5)
    assert_allclose(report.adequacy[: len(adequacy)], adequacy, atol=1e-5)


def test_the_page_gives_the_figures():
    report = factorability(sbfa.datasets.load_holzinger_swineford())
    assert report.n_factors.tolist() == [3, 3, 3]
    assert report.eigenvalues.sum() == pytest.approx(9)
    for text in "0.752 (middling)", "chi-square(36) = 904.1, p < 0.001", "0.593", "3.22":
        assert text in str(report)
    assert "Warning" not in str(report)


def test_labels_stay_text():
    data = DATA.iloc[:, :4].set_axis(["<b>x</b>", "a", "b", "c"], axis=1)
    assert "&lt;b&gt;x" in factorability(data)._repr_html_()


def test_a_matrix_and_frequencies_stand_for_their_rows():
    assert_same(factorability(DATA.cov(), n_observations=400), factorability(DATA))
    rng = np.random.default_rng(1)
    holed, counts = DATA.mask(rng.random(DATA.shape) < 0.1), rng.integers(3, size=400)
    repeated = holed.loc[holed.index.repeat(counts)].reset_index(drop=True)
    assert_same(factorability(holed, weights=counts), factorability(repeated))


def test_categories_count_as_ranks_or_as_cuts_of_latent_variables():
    latent, ranks = (
        sbfa.datasets.simulate(3000, 6, 1, levels=levels, random_seed=1).data
        for levels in (None, 2)
    )
    words = ranks.replace({1: "no", 2: "yes"}).astype(pd.CategoricalDtype(["no", "yes"], True))
    assert_same(factorability(words), factorability(ranks))
    polychoric = factorability(words, likelihood=sbfa.GaussianCopula())
    assert polychoric.eigenvalues[1] == pytest.approx(factorability(latent).eigenvalues[1], abs=0.1)


def test_variables_that_no_row_joins_still_get_a_measure(recwarn):
    data = DATA.copy()
    data.iloc[:200, 0] = data.iloc[200:, 5] = np.nan
    assert factorability(data).kmo == pytest.approx(factorability(DATA).kmo, abs=0.05)


@pytest.mark.parametrize("form", ["rows", "holes", "matrix"])
def test_a_singular_matrix_names_the_variables_at_fault(form):
    data = DATA.assign(total=DATA["y0"] + DATA["y4"] + DATA["y8"], copy=-2 * DATA["y1"])
    if form == "holes":
        data.loc[:20, ["y0", "total"]] = data.loc[20:40, "y1"] = np.nan
    data, size = (data.cov(), 400) if form == "matrix" else (data, None)
    with pytest.warns(sbfa.DataWarning) as caught:
        report = factorability(data, n_observations=size)
    assert sorted(map(sorted, report.dependent)) == [["copy", "y1"], ["total", "y0", "y4", "y8"]]
    assert "'total'" in str(caught[-1].message)
    assert "'total'" in str(report)
    assert np.isnan([report.kmo, report.p_value]).all()


def test_wide_data_get_their_eigenvalues_and_counts(recwarn):
    report = factorability(sbfa.datasets.simulate(50, 900, 3, random_seed=1).data)
    assert (len(report.eigenvalues), report.dependent) == (49, ())
    assert report.n_factors[["parallel analysis", 'correlated="auto"']].tolist() == [3, 3]
    assert "no more rows than variables" in str(report)


def test_noise_is_called_noise():
    report = factorability(sbfa.datasets.simulate(500, 10, 0, random_seed=1).data)
    assert report.n_factors["parallel analysis"] == 0
    assert "no larger than chance" in str(report)


@pytest.mark.parametrize("size", [8, 60])
def test_the_reference_of_parallel_analysis_is_that_of_whole_tables(size):
    tables = np.random.default_rng(1).normal(size=(1000, 12, size))
    values = np.linalg.eigvalsh([np.corrcoef(table) for table in tables])[:, ::-1]
    expected = np.quantile(values, 0.95, axis=0)
    assert_allclose(statistics.noise_eigenvalues(12, size), expected, rtol=0.1, atol=1e-9)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("shape", "holes", "threshold"),
    [((200, 12), 0.25, None), ((100, 30), 0.25, None), ((100, 8), 0.0, 0.0), ((400, 8), 0.1, 1.5)],
)
def test_bartletts_test_rejects_one_noise_table_in_twenty(shape, holes, threshold):
    rng, freedom = np.random.default_rng(0), shape[1] * (shape[1] - 1) / 2
    tables = rng.normal(size=(1000, *shape))
    tables = tables if threshold is None else 1.0 * (tables > threshold)
    tables[rng.random(tables.shape) < holes] = np.nan
    found = [statistics.sphericity_of_scores(table, np.ones(shape[0])) for table in tables]
    assert 0.03 <= np.mean(stats.chi2.sf(found, freedom) < 0.05) <= 0.08
    likelihood = None if threshold is None else sbfa.GaussianCopula()
    assert factorability(tables[0], likelihood=likelihood).chi_square == pytest.approx(found[0])


def test_parallel_analysis_counts_the_rows_that_have_both_of_a_pair():
    rng = np.random.default_rng(0)
    report = factorability(np.where(rng.random((400, 12)) < 0.25, np.nan, DATA))
    assert report.n_observations == pytest.approx(400 * 0.75**2, rel=0.05)


@pytest.mark.parametrize(("n", "threshold"), [(100, 0.0), (200, 1.0), (400, 1.5)])
def test_binary_items_with_strong_factors_are_factorable(n, threshold, interpreted):
    items, copula = (blocks(n) > threshold).astype(int), sbfa.GaussianCopula()
    report = factorability(items, likelihood=copula)
    assert report.p_value < 1e-19
    assert "Warning" not in str(report)
    assert report.n_factors[["parallel analysis", 'correlated="auto"']].tolist() == [2, 2]
    model = factor_model(items, correlated="auto", likelihood=copula)
    assert len(model.coords["fa_correlated"]) == 2
