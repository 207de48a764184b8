import csv
import io
import zipfile
from xml.etree import ElementTree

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
    monkeypatch.setattr("pymc_sbfa.posterior.report.tables.MAX_LOADED_ENTRIES", 1000)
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


@pytest.fixture(scope="module")
def hostile():
    labels = ["a;=1+1", 'b;"=1', "\x01=2+2", "d; @x", "e,=1", "f\ufffe", "g\u2028+1", "h\x85", "i;"]
    return loadings_table(syn.traits_result(labels=labels, n_draws=5))


@pytest.mark.parametrize("separator", ",;")
def test_no_cell_starts_a_formula_under_either_separator(hostile, separator):
    rows = list(csv.reader(hostile.to_csv().splitlines(), delimiter=separator))
    assert len(rows) == 1 + 9 + 3
    cells = [cell.lstrip(' "') for row in rows for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


def test_what_a_file_cannot_hold_becomes_a_space(hostile):
    pytest.importorskip("openpyxl")
    hostile.to_excel(file := io.BytesIO())
    with zipfile.ZipFile(file) as book:
        parts = [ElementTree.fromstring(book.read(name)) for name in book.namelist()]
    assert {"f ", "g +1", "a;=1+1"} <= {text for part in parts for text in part.itertext()}
    for text in (hostile.to_markdown(), hostile.to_latex()):
        assert text.replace("\n", "").isprintable()


def test_the_correlations_follow_the_loadings_in_every_format():
    phi = np.eye(3) + np.array([0.6, 0.8, 1, 1.2, 1.4])[:, None, None] * (syn.PHI - np.eye(3))
    loadings = syn.pattern(syn.FIRST, syn.MIDDLE, syn.LAST, {1: 0.4, 4: 0.3, 7: 0.3})
    groups = syn.add_correlation(syn.make_groups([[loadings] * 5]), phi, names="XYZ")
    table = loadings_table(syn.container(groups), prob=0.5)
    assert list(table.mean) == ["X", "Y", "Z"]
    assert_allclose(table.correlations, syn.PHI)
    assert table.explained["b"] == pytest.approx(0.36 / (0.36 + 0.16 + 0.5))
    frames = [table.to_frame(), pd.read_csv(io.StringIO(table.to_csv()), index_col=0)]
    for text in (str(table), table._repr_html_(), table.to_markdown(), table.to_latex()):
        (line,) = [line for line in text.splitlines() if "correlation with Z" in line]
        assert "-0.30 [-0.36, -0.24]" in line.replace("$", "")
    pytest.importorskip("openpyxl")
    table.to_excel(file := io.BytesIO())
    for frame in (*frames, pd.read_excel(file, index_col=0)):
        row = frame.loc["correlation with Z"]
        assert_allclose(row.iloc[:8], [-0.3, -0.36, -0.24, np.nan, 0.2, 0.16, 0.24, np.nan])


@pytest.mark.filterwarnings("ignore:.*correlated=")
@pytest.mark.parametrize("method", ["oblimin", "varimax"])
def test_a_rotation_has_its_table(method):
    idata = syn.noisy_result(syn.TWO_CROSSED, n_draws=20)
    rotated = sbfa.posterior.rotate(idata, method, prob=0.8)
    table = loadings_table(rotated, sort=False)
    assert_allclose([table.lower, table.upper], [rotated.loadings_lower, rotated.loadings_upper])
    common = (syn.TWO_CROSSED**2).sum(axis=1)
    assert_allclose(table.explained, common / (common + 0.5), atol=0.02)
    assert "80% intervals" in str(table)
    assert table.to_csv().count("correlation with") == (2 if method == "oblimin" else 0)
    with pytest.raises(ValueError, match=r"rotate\(..., prob=0.5\)"):
        loadings_table(rotated, prob=0.5)
