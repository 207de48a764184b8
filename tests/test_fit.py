"""What ``sbfa.fit`` chooses, and that the call which it prints declares the same model."""

import logging

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pytensor.compile import Mode

import pymc_sbfa as sbfa
from pymc_sbfa.data import read_data
from pymc_sbfa.fitting import call
from pymc_sbfa.fitting.choices import find_collinear
from pymc_sbfa.sampling import rounds
from tests.fitting import DATA, TRUTH

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("error::pymc_sbfa.DataWarning"),
]

RNG = np.random.default_rng(0)
HEAVY = DATA / np.sqrt(RNG.chisquare(3, (len(DATA), 1)))
BINARY = (DATA > 0).astype(int)


def simulate(*shape, **options):
    return sbfa.datasets.simulate(*shape, random_seed=1, **options).data


def with_sums(frame):
    noise = 0.05 * np.random.default_rng(1).normal(size=(2, len(frame)))
    columns = frame.to_numpy().T
    return frame.assign(
        a=columns[0] + 2 * columns[5] + noise[0], b=columns[1] - columns[6] + noise[1]
    )


def with_minor_factors(frame):
    rng = np.random.default_rng(2)
    return frame + rng.normal(size=(len(frame), 40)) @ rng.normal(0, 0.08, (40, frame.shape[1]))


@pytest.fixture
def declared(monkeypatch):
    """The models that `fit` would have sampled."""
    models = []

    def keep(model, **_):
        models.append(model)
        return xr.DataTree.from_dict({"posterior": xr.Dataset(attrs={"fa_converged": 1})})

    monkeypatch.setattr(call, "sample_until_converged", keep)
    monkeypatch.setattr(call, "log_convergence", lambda *_: None)
    return models


def printed(idata):
    return idata["posterior"].attrs["fa_call"]


def assert_pastes(idata, model, **names):
    code = printed(idata).replace("idata = sbfa.sample()", "pasted = pm.modelcontext(None)")
    exec(code, space := {"pm": pm, "sbfa": sbfa} | names)
    point, mode = model.initial_point(), Mode("py", optimizer=None)
    point["fa_sigma2"] = np.linspace(0.4, 1.0, len(point["fa_sigma2"]))
    ours, theirs = (x.compile_logp(mode=mode)(point) for x in (model, space["pasted"]))
    assert np.isfinite(ours)
    assert ours == theirs


@pytest.mark.parametrize(
    ("frame", "chosen"),
    [
        (simulate(3000, 12, 3), set()),
        (simulate(30, 60, 2), {"slab=sbfa.LearnedSlab(price=2.0)"}),
        (HEAVY, {"likelihood=sbfa.StudentT()"}),
        (BINARY, {"likelihood=sbfa.GaussianCopula()"}),
        (with_minor_factors(simulate(3000, 20, 2)), {"misfit"}),
        (with_sums(simulate(300, 16, 2)), {"misfit", "ridge=0.25"}),
    ],
    ids=["clean", "wide", "heavy", "binary", "misfit", "collinear"],
)
def test_it_chooses_what_the_data_call_for(declared, capsys, frame, chosen):
    idata = sbfa.fit(frame)
    assert capsys.readouterr().out == printed(idata) + "\n"
    lines = [line.strip().split(",  # ") for line in printed(idata).splitlines()[4:-2]]
    assert all(reason for _, reason in lines)
    assert {code.split("=0.0")[0] for code, _ in lines} == {'order="auto"', *chosen}
    if chosen & {"ridge=0.25", "likelihood=sbfa.StudentT()"}:
        assert_pastes(idata, declared[0], data=frame)


def test_many_variables_that_stray_get_a_larger_misfit_unless_the_user_asks_for_auto(declared):
    frame = with_minor_factors(simulate(1500, 72, 4))
    sbfa.fit(frame, misfit="auto")
    idata = sbfa.fit(frame)
    assert 0 < declared[0]["fa_misfit"].eval() < declared[1]["fa_misfit"].eval() == 0.06
    assert_pastes(idata, declared[1], data=frame)


def test_a_larger_table_gets_a_larger_ridge(declared):
    assert "ridge=0.35," in printed(sbfa.fit(with_sums(simulate(300, 58, 4))))


def test_what_is_given_stands(declared):
    idata = sbfa.fit(with_sums(HEAVY), order=None, misfit=0, ridge=0.0, likelihood=sbfa.Normal())
    assert "#" not in printed(idata)
    assert not {"fa_nu", "fa_ridge"} & set(declared[0].named_vars)


def test_the_call_pastes_with_arrays_and_priors(declared):
    data, survey = DATA, pd.DataFrame({"w": np.linspace(1, 2, len(DATA)), "age": RNG.random(300)})
    slab = sbfa.LassoSlab(global_scale=pm.InverseGamma.dist(3, 0.1 + 0.2))
    idata = sbfa.fit(
        data.iloc[:, :7],
        weights=survey["w"],
        covariates=survey[["age"]],
        correlated="auto",
        slab=slab,
    )
    assert "correlated=2,  # counted" in printed(idata)
    assert "order" not in printed(idata)
    arrays = {"data": data.iloc[:, :7], "weights": survey["w"], "covariates": survey[["age"]]}
    assert_pastes(idata, declared[0], **arrays)


def test_arrays_go_by_the_names_of_their_arguments(declared):
    code = printed(sbfa.fit(DATA[:100], weights=[2] * 100, slab=sbfa.GaussianSlab(2)))
    assert code.split()[4:7] == [
        "data,",
        "weights=weights,",
        "slab=sbfa.GaussianSlab(variance=2.0),",
    ]


def test_a_matrix_is_fitted_too(declared):
    matrix = with_sums(DATA).corr()
    idata = sbfa.fit(matrix, n_observations=np.int64(300))
    assert "ridge=0.25" in printed(idata)
    assert_pastes(idata, declared[0], data=matrix)


def test_it_joins_the_open_model_and_suits_its_mean(declared):
    holes = with_minor_factors(simulate(2000, 20, 2, missing_share=0.02))
    with pm.Model() as model:
        idata = sbfa.fit(holes, mu=pm.Normal("level"))
    assert declared == [model]
    assert "misfit" not in printed(idata)
    assert "Your own variables" in printed(idata)


def test_a_likelihood_that_other_options_rule_out_is_only_advised(declared):
    with pytest.warns(sbfa.DataWarning, match="GaussianCopula"):
        assert "likelihood" not in printed(sbfa.fit(BINARY, mu=0.5))


@pytest.mark.parametrize(
    ("key", "message"), [("draws", "to sbfa.sample"), ("corelated", "Did you mean correlated=")]
)
def test_an_unknown_option_is_named(key, message):
    with pytest.raises(TypeError, match=message):
        sbfa.fit(DATA, **{key: 3})


@pytest.mark.parametrize(
    "frame",
    [
        simulate(500, 30, 3, loading_range=(0.98, 0.995)),
        simulate(42, 30, 3, loading_range=(0.8, 0.9)),
        simulate(25, 30, 3),
        simulate(100, 20, 2, missing_share=0.4),
        with_minor_factors(simulate(2000, 20, 2)).assign(
            copy=lambda x: x.iloc[:, 0] + RNG.normal(0, 0.02, len(x))
        ),
    ],
    ids=["strong", "few rows", "wide", "holes", "a pair"],
)
def test_little_left_over_is_not_yet_collinearity(frame):
    assert not find_collinear(read_data(frame), by_ranks=False).any()


def test_collinear_variables_are_found_among_holes():
    frame = with_sums(simulate(500, 16, 2))
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.05)
    found = find_collinear(read_data(frame), by_ranks=False)
    assert np.flatnonzero(found).tolist() == [0, 1, 5, 6, 16, 17]


def test_a_fit_converges_in_silence_and_finds_the_truth(caplog, capsys):
    idata = sbfa.fit(DATA, cores=1, random_seed=1, quiet=True)
    page = sbfa.summary(idata)
    assert idata["posterior"].attrs["fa_converged"] == 1
    assert not page.warnings
    assert not capsys.readouterr().out + caplog.text
    found, true = page.factor_loadings.loc[DATA.columns], TRUTH.loadings
    assert found.shape == true.shape
    for name, loadings in found.items():  # Each is named after a variable that loads positively.
        own = true[true.loc[name].abs().idxmax()]
        np.testing.assert_allclose(loadings, own * np.sign(own[name]), atol=0.12)


def test_a_spent_budget_is_reported(monkeypatch, caplog):
    monkeypatch.setattr(rounds, "BUDGET", 1.0)
    with caplog.at_level(logging.WARNING, "pymc"):
        idata = sbfa.fit(DATA, chains=2, cores=1, random_seed=1, quiet=True)
    assert idata["posterior"].attrs["fa_converged"] == 0
    assert "The budget of sweeps was spent" in caplog.text


PATIENT = np.random.default_rng(5).random(len(DATA)) < 0.08
INCOME = np.random.default_rng(5).lognormal(size=len(DATA))
AGE = np.random.default_rng(5).uniform(6, 16, len(DATA))


@pytest.mark.parametrize(
    ("data", "covariate", "expected"),
    [
        (DATA.add(5 * PATIENT, axis=0), PATIENT, sbfa.Normal()),
        (DATA.add(INCOME, axis=0).mask(RNG.random(DATA.shape) < 0.1), INCOME, sbfa.Normal()),
        (HEAVY.add(3 * AGE, axis=0), AGE, sbfa.StudentT()),
        (np.exp(DATA.add(0.1 * AGE, axis=0)), AGE, sbfa.GaussianCopula()),
        (BINARY, AGE, sbfa.GaussianCopula()),
    ],
)
def test_the_likelihood_suits_the_rows_at_equal_covariates(data, covariate, expected, recwarn):
    options = {"correlated": 2, "covariates": covariate}
    with pm.Model():
        _, choices = call.declare_chosen("fa", data, options)
        sbfa.FactorModel("plain", data, **options)
    assert choices["likelihood"].value == expected
    assert "ridge" not in choices
    is_advised = any("far from normal" in str(warning.message) for warning in recwarn)
    assert is_advised == (expected != sbfa.Normal())


def test_the_likelihood_suits_the_rows_that_the_weights_stand_for():
    def chosen(data, weights):
        with pm.Model():
            options = {"weights": weights, "weight_type": "frequency"}
            return call.declare_chosen("fa", data, options)[1]["likelihood"].value

    assert chosen(DATA.add(5 * PATIENT, axis=0), 1 * ~PATIENT) == sbfa.Normal()
    # Rows near the centre are the commonest, so the table that they stand for has heavy tails.
    is_central = DATA.abs().max(axis=1).rank() < 30
    assert chosen(DATA, np.where(is_central, 40, 1)) == sbfa.StudentT()
