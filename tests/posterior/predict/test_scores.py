import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from pymc_sbfa.posterior import correlation_check, factor_scores, identify, impute
from pymc_sbfa.posterior.predict.expectations import log_predictive_density, mean_scores
from tests.posterior import synthetic as syn

N = 20_000
RNG = np.random.default_rng(1)
LOADINGS = syn.pattern(syn.FIRST | {4: 0.5, 7: 0.6}, syn.LAST)
SIGMA2, SCALE, MU = RNG.uniform(0.2, 1, 9), np.logspace(-2, 2, 9), RNG.normal(size=9)
DATA = MU + SCALE * RNG.normal(size=(5, 9))
DATA[1, [0, 7]] = DATA[2, 6:] = DATA[3] = DATA[4, [0, 7]] = np.nan
FRAME = pd.DataFrame(DATA, columns=syn.LABELS, index=list("vwxyz"))


def repeated(n_draws, **options):
    options = {"sigma2": SIGMA2, "scale": SCALE, "mu": MU, "data": DATA} | options
    return syn.make_result(np.tile(LOADINGS, (2, n_draws // 2, 1, 1)), **options)


def conditional(row):
    """Mean and covariance of (factors, holes) given a row, from their joint normal."""
    beta = SCALE[:, None] * LOADINGS[:, :2]
    joint = np.block([[np.eye(2), beta.T], [beta, beta @ beta.T + np.diag(SCALE**2 * SIGMA2)]])
    mean, values = np.r_[0, 0, MU], np.r_[np.nan, np.nan, row]
    seen = ~np.isnan(values)
    gain = joint[~seen][:, seen] @ np.linalg.inv(joint[seen][:, seen])
    covariance = joint[~seen][:, ~seen] - gain @ joint[seen][:, ~seen]
    return mean[~seen] + gain @ (values - mean)[seen], covariance


def assert_normal(draws, mean, covariance):
    """Compare the whitened draws' first two moments with 0 and I, to four standard errors."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws.reshape(N, -1) - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(N))
    assert_allclose(white @ white.T / N, np.eye(len(mean)), atol=4 * np.sqrt(2 / N))


def test_scores_follow_the_conditional_normal():
    scores = factor_scores(repeated(N), random_seed=0)
    assert scores.dims == ("chain", "draw", "fa_row", "fa_factor")
    assert scores["fa_row"].values.tolist() == [100, 101, 102, 103, 104]
    assert scores.isel(fa_factor=1)["fa_pivot"] == "g"
    for row, draws in zip(DATA, np.moveaxis(scores.values, 2, 0), strict=True):
        mean, covariance = conditional(row)
        assert_normal(draws, mean[:2], covariance[:2, :2])


def test_holes_follow_the_conditional_normal():
    holes = impute(repeated(N), random_seed=0)
    for row in range(1, 5):
        mean, covariance = conditional(DATA[row])
        assert_normal(holes.sel(fa_row=100 + row).values, mean[2:], covariance[2:, 2:])


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("mu_shape", [(9,), (6, 9), (2, 15, 9), (2, 15, 6, 9)])
def test_each_draw_uses_its_own_parameters(mu_shape):
    """With almost no noise, a draw's scores and holes are those of least squares."""
    rng = np.random.default_rng(2)
    mu, data = rng.normal(size=mu_shape), rng.normal(size=(6, 9))
    data[2, 1] = np.nan
    groups = syn.random_groups(mu=mu, data=data, scale=2.0)
    groups["posterior"]["fa_sigma2"][:] = 1e-10
    idata = syn.container(groups)
    mu = np.broadcast_to(mu[:, :, None] if len(mu_shape) == 3 else mu, (2, 15, 6, 9))

    def fit(chain, draw, row):
        beta = 2 * groups["posterior"]["fa_loadings"].values[chain, draw]
        seen = ~np.isnan(data[row])
        factors = np.linalg.lstsq(beta[seen], (data - mu[chain, draw])[row, seen])[0]
        return factors, mu[chain, draw, row] + beta @ factors

    kept = identify(idata).sample_stats["serial"].values
    expected = [[fit(*divmod(serial, 15), row)[0][:2] for row in range(6)] for serial in kept.flat]
    scores = factor_scores(idata, random_seed=0)
    assert_allclose(scores, np.reshape(expected, (*kept.shape, 6, 2)), atol=1e-3)
    expected = [fit(chain, draw, 2)[1][1] for chain, draw in np.ndindex(2, 15)]
    assert_allclose(impute(idata, random_seed=0).values.ravel(), expected, atol=1e-3)


def test_one_factor_is_followed_from_column_to_column():
    data = np.array([[1.0, 2.0, 3.0]]) @ syn.THREE[:, :3].T
    idata = syn.make_result([[syn.TWO, syn.ONE, syn.THREE]], sigma2=1e-10, data=data)
    assert_allclose(factor_scores(idata, factors="g", random_seed=0).squeeze(), [3, 3], atol=1e-3)


@pytest.mark.parametrize(
    "data",
    [FRAME, FRAME.iloc[:, ::-1], FRAME.assign(extra=1), FRAME.convert_dtypes(), DATA],
    ids=["frame", "reordered", "extra column", "nullable", "array"],
)
def test_new_rows_are_scaled_like_the_fitted_ones(data):
    new = factor_scores(repeated(4, data=np.zeros((2, 9))), data, random_seed=0)
    assert_allclose(new, factor_scores(repeated(4), random_seed=0))
    assert list(new.indexes["fa_row"]) == list(getattr(data, "index", range(5)))


def test_integer_columns_of_a_frame_are_labels_and_those_of_an_array_are_not():
    labels = np.arange(8, -1, -1)
    idata = repeated(4, labels=labels)
    frame = pd.DataFrame(DATA, columns=labels).sort_index(axis="columns")
    for data in (frame, DATA):
        assert_allclose(impute(idata, data, random_seed=0), impute(idata, random_seed=0))


def test_imputed_means_fill_the_frame():
    means = impute(repeated(4), FRAME, random_seed=0).mean(["chain", "draw"])
    filled = FRAME.fillna(means.to_series().unstack()).to_numpy()
    assert_array_equal(filled[np.isnan(DATA)], means)
    assert_array_equal(filled[~np.isnan(DATA)], DATA[~np.isnan(DATA)])


@pytest.mark.parametrize(
    "mu",
    [
        MU,
        pd.Series(MU, syn.LABELS)[::-1],
        xr.DataArray(np.tile(MU, (4, 1)), dims=["draw", "fa_variable"]),
    ],
)
def test_new_rows_need_their_own_mean_if_it_varies_by_row(mu):
    idata = repeated(8, mu=np.zeros((5, 9)))
    with pytest.raises(ValueError, match="Pass it as mu="):
        factor_scores(idata, FRAME)
    expected = factor_scores(repeated(8), random_seed=0)
    assert_allclose(factor_scores(idata, FRAME, mu=mu, random_seed=0), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": FRAME.drop(columns="c")}, "lacks the variable 'c'"),
        ({"data": DATA[:, :8]}, "8 columns, but the model was fitted to 9"),
        ({"mu": np.zeros(4)}, "does not broadcast"),
        ({"mu": np.zeros((2, 1, 9))}, "ambiguous"),
        ({"mu": np.nan}, "finite"),
        ({"mu": xr.DataArray(MU, dims="item")}, "Rename"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        factor_scores(repeated(4), **options)


def test_draws_that_cannot_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("pymc_sbfa.memory.available_memory", lambda: 100)
    for function in (factor_scores, impute):
        with pytest.raises(MemoryError, match="Thin the result"):
            function(repeated(4))


def test_predictions_leave_out_the_variance_that_a_ridge_adds():
    plain, ridged = repeated(4), repeated(4, sigma2=SIGMA2 + 0.25, ridge=0.25)
    for function in factor_scores, impute, correlation_check:
        assert_allclose(function(ridged, random_seed=0), function(plain, random_seed=0))
    for function in mean_scores, log_predictive_density:
        assert_allclose(function(ridged), function(plain))


def test_no_factors_and_no_holes():
    idata = syn.make_result([[syn.NONE] * N], sigma2=SIGMA2, scale=SCALE, mu=MU)
    assert factor_scores(idata).shape == (1, N, 20, 0)
    assert impute(idata).shape == (1, N, 0)
    holes = impute(idata, DATA[3:4], random_seed=0)
    assert_normal(holes.values, MU, np.diag(SCALE**2 * SIGMA2))
