"""A result that is saved, and opened in a new process, gives the same answers."""

import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_sbfa as sbfa
from pymc_sbfa import plots
from pymc_sbfa.data import read_table
from tests.posterior import synthetic as syn

LABELS = {
    "range": pd.RangeIndex(9),
    "integer": pd.Index(range(90, 0, -10)),
    "float": pd.Index(np.arange(9) / 4),
    "text": pd.Index(["$x_^$", "<b>", "Größe", "", " ", "a/b", "1", "nan", "é" * 40]),
    "MultiIndex": pd.MultiIndex.from_product([list("abc"), range(3)]),
    "datetime": pd.date_range("2020-01-01", periods=9, tz="Asia/Tokyo"),
    "duration": pd.to_timedelta(range(9), unit="h"),
    "duplicate": pd.Index([True, False, True] * 3),
}
KINDS = [*LABELS, "no factors", "sampled"]


def answers(idata):
    """What a user would see of a result, as text."""
    fit = sbfa.summary(idata)
    glt = sbfa.identify(idata, pivots=fit.pivots)
    scores, holes = sbfa.factor_scores(idata, random_seed=0), sbfa.impute(idata, random_seed=0)
    _, (left, right) = plt.subplots(2)
    plots.loadings(idata, ax=left)
    plots.scores(idata, factors=fit.pivots[:1] or None, random_seed=0, ax=right)
    figure = [label.get_text() for label in (*left.get_yticklabels(), *right.get_xticklabels())]
    plt.close()
    tables = [array.to_series().round(10).to_csv() for array in (scores, holes)]
    return [fit._repr_html_(), str(sbfa.summary(glt)), *tables, *figure]


def synthetic(labels):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 9)), labels, labels)
    table = read_table(frame.mask(np.eye(9, dtype=bool)))
    groups = syn.noisy_groups(syn.TWO, n_draws=8, data=table.values, labels=table.columns)
    groups["observed_data"] = groups["observed_data"].assign_coords(fa_row=table.rows)
    return syn.container(groups)


def sampled():
    frame = sbfa.datasets.load_exchange_rates().iloc[:60, :9].copy()
    frame.iloc[3, 2] = np.nan
    with pm.Model("outer"):
        sbfa.FactorModel("fa", frame)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(30, tune=30, chains=1, random_seed=1, **options)


@pytest.fixture(scope="module")
def before_and_after(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    results = {kind: synthetic(labels) for kind, labels in LABELS.items()}
    results["no factors"] = sbfa.identify(syn.noisy_result(syn.NONE, n_draws=8))
    results["sampled"] = sampled()
    for kind, idata in results.items():
        idata.to_netcdf(folder / f"{kind}.nc")
    command = [sys.executable, "-m", "tests.posterior.draws.test_storage", folder]
    subprocess.run(command, cwd=Path(__file__).parents[3], check=True)
    after = json.loads((folder / "answers.json").read_text())
    return {kind: (answers(idata), after[kind]) for kind, idata in results.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_process_gives_the_same_answers(kind, before_and_after):
    before, after = before_and_after[kind]
    assert before == after


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = {path.stem: answers(az.from_netcdf(path)) for path in folder.glob("*.nc")}
    (folder / "answers.json").write_text(json.dumps(found))
