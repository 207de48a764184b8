"""What ``FactorModel`` declares, and what it refuses."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from tests.fitting import DATA, draws_of, factor_model, sample

pytestmark = pytest.mark.usefixtures("interpreted")

NAME = DATA.columns[2]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.iloc[:, :2], {}, "at least 3 variables"),
        (DATA.assign(**{NAME: 1.0}), {}, f"constant value in column '{NAME}'"),
        (DATA.assign(**{NAME: "text"}), {}, f"'{NAME}'"),
        (DATA.assign(**{NAME: np.inf}), {}, f"'{NAME}'"),
        (DATA, {"max_factors": 4}, r"\(m - 1\) // 2 = 3"),
        (DATA, {"max_factors": 0}, "between 1 and"),
        (DATA[:8], {"slab": sbfa.FractionalSlab()}, "more rows than variables"),
        (DATA, {"sparsity": sbfa.PaisleyCarin(), "max_factors": 1}, "single column"),
        (DATA, {"mu": np.zeros(300)}, "does not broadcast"),
        (DATA, {"mu": np.nan}, "finite mean"),
        (DATA, {"dims": ("a", "a")}, "two different names"),
        (DATA, {"dims": ("chain", "a")}, "'chain' is taken"),
        (DATA, {"dims": ("fa", "a")}, "'fa' is taken"),
        (DATA, {"dims": ("a", "fa_factor")}, "'fa_factor' is taken"),
    ],
)
def test_an_error_names_its_cause_and_leaves_the_model_empty(data, options, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        sbfa.FactorModel("fa", data, **options)
    assert not model.named_vars
    assert not model.coords


@pytest.mark.parametrize("option", ["max_factors", "slab", "sparsity", "noise"])
def test_an_option_of_the_wrong_type_is_named(option):
    with pytest.raises(TypeError, match=f"{option} must be"):
        factor_model(**{option: 1.5})


def test_a_name_is_used_once():
    with factor_model(), pytest.raises(ValueError, match="needs the name 'fa'"):
        sbfa.FactorModel("fa", DATA)


def test_coords_in_another_order_are_refused():
    with pm.Model(coords={"test": DATA.columns[::-1]}):  # noqa: SIM117
        with pytest.raises(ValueError, match="in another order"):
            sbfa.FactorModel("fa", DATA, dims=(None, "test"))


def test_a_labelled_mean_is_matched_to_the_columns():
    mean = pd.Series(np.arange(8.0), DATA.columns)
    np.testing.assert_array_equal(factor_model(mu=mean[::-1])["fa_mu"].data, mean)


@pytest.mark.parametrize("shape", [(), (1,), (8,), (1, 8), (300, 1), (300, 8)])
def test_a_random_mean_broadcasts_to_the_data(shape):
    mean = np.random.default_rng(0).normal(size=shape)
    with pm.Model() as model:
        sbfa.FactorModel("fa", DATA, mu=pm.Flat("c", shape=shape), noise=pm.InverseGamma.dist(3, 2))
    fixed = factor_model(mu=mean, noise=pm.InverseGamma.dist(3, 2))
    point = fixed.initial_point()
    assert model.compile_logp()(point | {"c": mean}) == pytest.approx(fixed.compile_logp()(point))


def test_the_posterior_has_the_documented_layout():
    posterior = sample(factor_model(), 5).posterior
    variable, factor = "fa_variable", "fa_factor"
    assert {name: array.dims[2:] for name, array in posterior.data_vars.items()} == {
        "fa_sigma2": (variable,),
        "fa_loadings": (variable, factor),
        "fa_indicators": (variable, factor),
        "fa_pivots": (factor,),
        **dict.fromkeys(["fa_n_factors", "fa_n_spurious", "fa_model_size"], ()),
        **dict.fromkeys(["fa_alpha", "fa_gamma"], ()),
    }
    assert posterior["fa_indicators"].dtype == np.int8
    assert posterior.coords["fa_identified"].dims == ("chain", "draw")
    assert list(posterior[variable].values) == list(DATA.columns)


@pytest.mark.parametrize("r", [0, 1])
def test_noise_has_no_factor_and_one_factor_is_found(r):
    truth = sbfa.datasets.simulate(300, 9, r, random_seed=0)
    idata = sample(factor_model(truth.data), 100, chains=2)
    fit = sbfa.summary(idata)
    assert fit.n_factors == r
    loadings = draws_of(sbfa.identify(idata), "fa_loadings")
    assert loadings.shape[1:] == (9, r)
    np.testing.assert_allclose(loadings.mean(axis=0), truth.loadings, atol=0.15)
