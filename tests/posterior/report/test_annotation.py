import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from pymc_sbfa import DataWarning, summary
from pymc_sbfa.posterior.predict.expectations import mean_scores
from pymc_sbfa.posterior.report.annotation import annotate
from tests.posterior.synthetic import TWO, container, noisy_groups

anndata = pytest.importorskip("anndata")

CELLS = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 9)), columns=list("abcdefghi"))
NAMED = CELLS.rename(index="cell{}".format)


def fitted_to(frame):
    groups = noisy_groups(TWO, n_draws=20, data=frame.to_numpy())
    groups["observed_data"] = groups["observed_data"].assign_coords(fa_row=list(frame.index))
    return container(groups)


def as_anndata(frame):
    obs, var = (pd.DataFrame(index=axis.map(str).astype(object)) for axis in frame.axes)
    return anndata.AnnData(scipy.sparse.csr_matrix(frame.to_numpy()), obs=obs, var=var)


@pytest.fixture(scope="module")
def idata():
    return fitted_to(NAMED)


def test_scores_and_loadings_follow_the_labels_and_not_the_cells(idata):
    frame = np.exp(NAMED).assign(unfitted=1.0).iloc[::-2, :0:-1]
    annotate(adata := as_anndata(frame), idata)
    loadings = summary(idata).factor_loadings
    assert_allclose(adata.obsm["X_fa"], mean_scores(idata).loc[frame.index])
    assert_allclose(adata.varm["fa_loadings"], loadings.reindex(frame.columns))
    assert list(adata.uns["fa"]["factors"]) == list(loadings.columns)


def test_rows_that_were_not_fitted_are_scored(idata):
    frame = pd.concat([NAMED.head(4), -NAMED.add_prefix("new ", axis=0)])
    expected = mean_scores(idata).to_numpy()
    expected = np.vstack([expected[:4], -expected])
    annotate(adata := as_anndata(frame), idata, key="all")
    assert_allclose(adata.obsm["X_all"], expected)
    annotate(adata := as_anndata(0 * frame), idata, data=frame[::-1])
    assert_allclose(adata.obsm["X_fa"], expected)


def test_default_names_do_not_pass_other_rows_off_as_the_fitted_ones():
    idata = fitted_to(CELLS.rename(index=str))
    with pytest.warns(DataWarning, match="X differs from the fitted data"):
        annotate(adata := as_anndata(-CELLS), idata)
    assert_allclose(adata.obsm["X_fa"], -mean_scores(idata))


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_only_repeats_of_a_fitted_name_are_refused(idata):
    spare = pd.DataFrame(1.0, NAMED.index, ["z", "z"])
    new = pd.concat([spare, NAMED], axis=1)
    for frame in new, new.add_prefix("new ", axis=0):
        annotate(adata := as_anndata(frame), idata)
        assert_allclose(adata.obsm["X_fa"], mean_scores(idata))
        assert np.isnan(adata.varm["fa_loadings"][:2]).all()
        assert_allclose(adata.varm["fa_loadings"][2:], summary(idata).factor_loadings)
    with pytest.raises(ValueError, match="repeats the fitted variable 'a'"):
        annotate(as_anndata(new.rename(columns={"z": "a"})), idata)


def test_a_refusal_leaves_the_object_as_it_was(idata):
    with pytest.raises(TypeError, match="must be an AnnData"):
        annotate(NAMED, idata)
    with pytest.raises(ValueError, match="none of the fitted variables"):
        annotate(as_anndata(NAMED.rename(columns=str.upper)), idata)
    with pytest.raises(ValueError, match="data lacks the row 'cell0'"):
        annotate(adata := as_anndata(NAMED), idata, data=NAMED[1:])
    assert (len(adata.obsm), len(adata.varm)) == (0, 0)
