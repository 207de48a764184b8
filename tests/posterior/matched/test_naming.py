import arviz as az
import pytest
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from pymc_sbfa.posterior import loadings_table, name_factors, summary
from tests.posterior import synthetic as syn

THREE = syn.pattern(syn.FIRST, syn.MIDDLE | {3: 0.8}, syn.LAST)


def test_names_and_signs_reach_every_result_and_survive_saving(tmp_path):
    idata = syn.noisy_result(THREE)
    named = name_factors(idata, {"g": "=Speed", "a": "Größe"}, reverse="=Speed")
    named.to_netcdf(tmp_path / "named.nc")
    named = az.from_netcdf(tmp_path / "named.nc")
    names, signs = ["d", "Größe", "=Speed"], [1, 1, -1]
    assert list(summary(idata).factor_loadings) == ["d", "a", "g"]
    assert list(summary(named).factor_loadings) == list(loadings_table(named).mean) == names
    assert list(sbfa.align(named).posterior["fa_factor"].values) == names
    assert_allclose(summary(named).factor_loadings, summary(idata).factor_loadings * signs)
    scores = sbfa.factor_scores(named, random_seed=0)
    assert list(scores["fa_factor"].values) == names
    assert_allclose(scores, sbfa.factor_scores(idata, matched=True, random_seed=0) * signs)
    assert sbfa.factor_scores(named, factors="Größe").shape[-1] == 1


def test_a_name_follows_its_factor_when_the_strongest_variable_changes():
    one, other = ({0: first, 1: -0.7, 2: 0.5} for first in (0.9, 0.6))
    named = name_factors(syn.make_result([[syn.pattern(one), syn.pattern(other)]]), ["trait"])
    assert summary(named.isel(draw=[1])).factor_loadings["trait"].iloc[:2].tolist() == [0.6, -0.7]


def test_naming_again_keeps_the_other_names_and_never_repeats_one():
    named = name_factors(syn.noisy_result(THREE), {"a": "first", "g": "last"}, reverse=["last"])
    loadings = summary(name_factors(named, {"first": "d"})).factor_loadings
    assert list(loadings) == ["d (variable)", "d", "last"]
    assert loadings.loc["g", "last"] < 0


@pytest.mark.parametrize(
    ("names", "reverse", "message"),
    [
        ({"b": "x"}, (), "No factor is named 'b'. The factors are: a, g"),
        (["x"], (), r"lists 1, but the number of factors is 2 \(a, g\)"),
        (["x", "x"], (), "Two factors would be named 'x'"),
        (["x", None], (), "must be text"),
        (["x", "y"], "a", "none of the new names: x, y"),
    ],
)
def test_bad_names_are_refused(names, reverse, message):
    with pytest.raises(ValueError, match=message):
        name_factors(syn.noisy_result(syn.TWO), names, reverse=reverse)
