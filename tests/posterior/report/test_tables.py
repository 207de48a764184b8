import io

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from pymc_sbfa.posterior import loadings_table
from tests.posterior import synthetic as syn

LABELS = ["=1+1", "a|*b*", "007", "<i>$x_1$ & 5%", "[y]\\", "-z", "@SUM(A1)", "#N/A", "two\nlines"]


@pytest.fixture(scope="module")
def table():
    return loadings_table(syn.noisy_result(syn.THREE, labels=LABELS), sort=False)


def test_intervals_are_quantiles_of_the_usable_draws_that_have_the_factor(monkeypatch):
    monkeypatch.setattr("pymc_sbfa.posterior.report.tables._MAX_TRACE_ENTRIES", 1000)
    idata = syn.noisy_result(syn.TWO, syn.TWO_CROSSED, syn.TWO, syn.ONE, 3 * syn.UNUSABLE)
    table, aligned = loadings_table(idata, prob=0.8), sbfa.align(idata).posterior
    assert "".join(table.mean.index) == "abcgihdef"
    draws = aligned["fa_loadings"].where(aligned["fa_present"] & aligned["fa_usable"])
    draws = draws.sel(fa_variable=table.mean.index.to_numpy())
    assert_allclose(table.mean, draws.mean(["chain", "draw"]))
    assert_allclose([table.lower, table.upper], draws.quantile([0.1, 0.9], ["chain", "draw"]))
    assert table.upper.loc["e", "a"] > 0.25


def test_csv_starts_no_formula(table, tmp_path):
    table.to_csv(tmp_path / "loadings.csv")
    read = pd.read_csv(tmp_path / "loadings.csv", index_col=0, keep_default_na=False)
    assert read.index[[0, 2, 5, 6]].tolist() == ["'=1+1", "007", "'-z", "'@SUM(A1)"]
    assert "'=1+1 mean" in read
    assert_allclose(read, table.to_frame(), atol=1e-6)


def test_excel_has_labels_as_text_and_numbers_as_numbers(table):
    openpyxl = pytest.importorskip("openpyxl")
    table.to_excel(file := io.BytesIO())
    sheet = openpyxl.load_workbook(file).active
    assert [cell.value for cell in sheet["A"][1:]] == [*LABELS[:-1], "two lines"]
    assert {cell.data_type for cell in (*sheet["A"], *sheet[1])} == {"s"}
    assert_allclose(np.array([row[1:] for row in sheet.values][1:], float), table.to_frame())


def test_markdown_renders_the_labels_as_they_are(table):
    tokens = MarkdownIt().enable("table").parse(table.to_markdown(decimals=1))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    texts = np.reshape(["".join(part.content for part in cell) for cell in cells], (10, 5))
    assert texts[1:, 0].tolist() == [*LABELS[:-1], "two lines"]
    assert texts[3].tolist() == ["007", "", "-0.5 [-0.5, -0.5]", "", "0.3"]


def test_latex_escapes_the_labels(table):
    lines = table.to_latex().splitlines()
    assert lines[0] == r"\begin{tabular}{lrrrr}"
    assert lines[7].startswith(r"\textless{}i\textgreater{}\$x\_1\$ \& 5\% & 0.70 [")
    assert lines[8].startswith(r"{[}y{]}\textbackslash{} & ")


def test_the_table_prints(table):
    assert "90% intervals" in str(table)
    assert "<i>" in str(table)
    assert "<i>" not in table._repr_html_()
