from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa

QUIET = {"cores": 1, "random_seed": 1, "quiet": True}
pytestmark = pytest.mark.usefixtures("interpreted")


def simulate(sizes, means, loadings=0.7, intercepts=0.0):
    """Six items of one trait. Only the last group has the given loadings and intercepts."""
    rng, labels = np.random.default_rng(0), np.array(list("abcd")[: len(sizes)]).repeat(sizes)
    is_last, trait = (labels == labels[-1])[:, None], rng.normal(np.repeat(means, sizes))
    rows = is_last * intercepts + np.where(is_last, loadings, np.full(6, 0.7)) * trait[:, None]
    return pd.DataFrame(rng.normal(rows, 0.7)).add_prefix("x"), pd.Series(labels)


def found(table):
    return table.index[table["probability"] > 0.5].tolist()


@pytest.fixture(scope="module")
def schools(interpreted):
    tests = sbfa.datasets.load_holzinger_swineford()
    school = sbfa.datasets.load_holzinger_swineford(covariates=True)["school"]
    return sbfa.invariance(tests, school[::-1], correlated=3, **QUIET)  # Matched by label.


def test_the_schools_differ_in_lavaans_two_worst_intercepts(schools):
    worst = schools.intercepts["probability"].nlargest(2)
    assert set(worst.index) == {("Pasteur", "lozenges"), ("Pasteur", "addition")}
    assert (worst > 0.5).all()
    assert not found(schools.loadings)
    assert schools.converged
    assert az.rhat(schools.idata, var_names=["share"])["share"].max() < 1.01
    assert schools.factor_means["mean"].min() == pytest.approx(-0.6, abs=0.05)
    assert "lozenges" in schools._repr_html_()
    labels = sbfa.plots.invariance(schools, ax=Figure().subplots()).get_yticklabels()
    assert "Pasteur: addition" in [label.get_text() for label in labels]


def test_a_result_is_saved_and_reopened(schools, tmp_path):
    schools.to_netcdf(tmp_path / "both.nc")
    again = sbfa.Invariance.from_netcdf(tmp_path / "both.nc")
    assert str(again) == str(schools)
    pd.testing.assert_frame_equal(again.loadings, schools.loadings, check_index_type=False)
    schools.pooled.to_netcdf(tmp_path / "first.nc")
    with pytest.raises(ValueError, match="holds no result of invariance"):
        sbfa.Invariance.from_netcdf(tmp_path / "first.nc")


@pytest.mark.parametrize("generation", [5, 6])
def test_a_stored_result_keeps_its_answers(generation):
    path = Path(__file__).parents[1] / "stored" / f"invariance1_pymc{generation}.nc"
    result = sbfa.Invariance.from_netcdf(path)
    assert (result.level, found(result.intercepts)) == ("partial scalar", [("b", "x2")])
    assert result.factor_means["mean"].item() == pytest.approx(0.5, abs=0.1)
    assert sbfa.summary(result.pooled).factor_loadings.shape == (6, 1)


def test_planted_differences_and_their_sizes_among_three_groups():
    changes = {"loadings": np.r_[0.3, [0.7] * 5], "intercepts": 0.5 * np.eye(6)[3]}
    result = sbfa.invariance(*simulate([900, 500, 700], [0, 0.5, 0], **changes), **QUIET)
    assert result.level == "partial metric"
    assert [key[:2] for key in found(result.loadings)] == [("c", "x0")]
    assert found(result.intercepts) == [("c", "x3")]
    assert result.loadings["mean"].min() == pytest.approx(-0.4, abs=0.1)
    assert result.intercepts["mean"].max() == pytest.approx(0.5, abs=0.1)
    assert_allclose(result.factor_means["mean"], [0, 0.5, 0], atol=0.12)
    assert (result.factor_means_ignoring - result.factor_means["mean"]).iloc[2] > 0.08


def test_skewed_ratings_with_holes_and_weights_differ_only_in_the_trait():
    items, groups = simulate([800, 600], [0, 1])
    ratings = (items > 0.4).astype(float) + (items > 1.3)
    ratings = ratings.mask(np.random.default_rng(1).random(items.shape) < 0.1)
    weights = {"weights": 1 + np.arange(len(items)) % 2, "weight_type": "survey"}
    result = sbfa.invariance(ratings, groups, **weights, **QUIET)
    assert (result.level, result.warnings) == ("scalar", ())
    assert result.factor_means["lower"].item() < 1 < result.factor_means["upper"].item()


def test_means_are_withheld_if_most_items_differ_by_what_matters():
    data = simulate([1500, 1500], [0, 0], intercepts=np.array([0.3, -0.3, 0.6, -0.6, 0, 0]))
    result = sbfa.invariance(*data, **QUIET)
    assert (result.level, result.comparable.item()) == ("metric", False)
    assert "its means cannot be compared" in result.warnings[0]
    assert sbfa.invariance(*data, negligible=1.0, **QUIET).level == "scalar"


def test_a_pattern_of_its_own_is_noticed():
    rng, loadings = np.random.default_rng(2), np.tile(0.7 * np.eye(2).repeat(5, 0), (2, 1, 1))
    loadings[1, 4] = 0.0, 0.7
    rows = np.vstack(rng.normal(rng.normal(size=(2, 400, 2)) @ loadings.mT, 0.7))
    markers = {"first": "x0", "second": "x9"}
    items, groups = pd.DataFrame(rows).add_prefix("x"), np.repeat(["a", "b"], 400)
    assert "The pattern differs" in str(sbfa.invariance(items, groups, correlated=markers, **QUIET))


def test_what_a_group_did_not_answer_gets_no_number():
    items, groups = simulate([300, 200, 200, 10], [0, 0, 0, 0])
    items.loc[groups == "b", "x1"], items.loc[groups == "c", "x2"] = np.nan, 0.0
    with pytest.warns(sbfa.DataWarning):
        result = sbfa.invariance(items, groups, **QUIET)
    unknown = result.intercepts.index[result.intercepts.isna().all(axis=1)]
    assert (unknown.tolist(), result.level) == ([("b", "x1"), ("c", "x2")], "scalar")
    assert "group 'd'" in result.warnings[0]
    assert "hardly answered the variable 'x2'" in result.warnings[2]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.mask(x.index == 3), {}, "The group is missing in row 3"),
        (lambda x: x.replace("b", "a"), {}, "All rows belong to the group 'a'"),
        (lambda x: x.mask(x.index > 10, "b"), {}, "a group needs 30"),
        (lambda x: x.tolist()[1:], {}, "groups is read as a covariate is"),
        (lambda x: x, {"mu": 0}, "Leave out mu="),
        (lambda x: x, {"negligible": 0}, "negligible"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    items, groups = simulate([50, 50], [0, 0])
    with pytest.raises(ValueError, match=message):
        sbfa.invariance(items, change(groups), **options)
