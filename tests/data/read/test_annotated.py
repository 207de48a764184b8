import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from pymc_sbfa.data import read_data, read_new_rows
from pymc_sbfa.data.read import containers
from tests.data.tables import blocks

anndata = pytest.importorskip("anndata")

FRAME = blocks(30).clip(lower=0).astype("float32").rename(index="cell{}".format)


@pytest.fixture(params=[np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def adata(request):
    obs, var = (pd.DataFrame(index=axis.astype(object)) for axis in FRAME.axes)
    return anndata.AnnData(request.param(FRAME.to_numpy()), obs=obs, var=var)


def assert_is(table, frame):
    assert (list(table.rows), list(table.columns)) == (list(frame.index), list(frame.columns))
    np.testing.assert_array_equal(table.values, frame)
    assert table.has_index


def test_in_memory_in_a_file_and_as_a_view(adata, tmp_path):
    with anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(tmp_path / "cells.h5ad")
    backed, wanted = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r"), ["g", "a", "c"]
    for data in adata, backed:
        assert_is(read_data(data), FRAME)
        assert_is(read_new_rows(data, pd.Index(wanted), {}), FRAME[wanted])
    backed.file.close()
    assert_is(read_data(adata[5:20, 2:]), FRAME.iloc[5:20, 2:])


def test_a_matrix_too_large_is_refused_before_memory_is_taken(monkeypatch):
    monkeypatch.setattr(containers, "available_memory", lambda: 1e9)
    matrix = scipy.sparse.eye(10_000, 20_000, format="csr")
    adata = anndata.AnnData(matrix)
    tracemalloc.start()
    for data in matrix, adata:
        with pytest.raises(ValueError, match=r"1\.60 GB of memory.*1\.00 GB are free.*subset"):
            read_data(data)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e7
    assert read_new_rows(adata, pd.Index(["7", "3", "5"]), {}).values.shape == (10_000, 3)


def test_no_matrix():
    with pytest.raises(ValueError, match=r"has no X.*to_df"):
        read_data(anndata.AnnData(obs=pd.DataFrame(index=["a"]), var=pd.DataFrame(index=["b"])))
