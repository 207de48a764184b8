"""The experiment behind the default slab, and the paper's NYSE prior on public stock returns."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import pandas as pd
import pymc as pm
from scipy.optimize import linear_sum_assignment

import pymc_sbfa as sbfa
from benchmarks import data
from benchmarks.measure import fit, percent

NYSE = {
    "slab": sbfa.ShrinkageSlab(
        pm.InverseGamma.dist(10, 50), sbfa.TripleGamma(2.5, 2.5), sbfa.TripleGamma(0.2, 0.2)
    ),
    "sparsity": sbfa.TwoParameterBeta(alpha=pm.Gamma.dist(6, 12)),
    "noise": pm.InverseGamma.dist(2.5, 1.5),
}
SLABS = {
    "The default": None,
    "`GaussianSlab(1)`": sbfa.GaussianSlab(1.0),
    "`GaussianSlab(10)`": sbfa.GaussianSlab(10.0),
    "`GaussianSlab(30)`": sbfa.GaussianSlab(30.0),
    "`LassoSlab()`": sbfa.LassoSlab(),
    "`HorseshoeSlab()`": sbfa.HorseshoeSlab(),
}
PRIORS = {label: {"slab": slab} for label, slab in SLABS.items()} | {"The paper's NYSE prior": NYSE}


def simulations() -> Iterator[sbfa.datasets.Simulation]:
    """Yield a data set for each shape and number of factors, dedicated and cross-loaded."""
    grid = product((10, 30, 100), (50, 200, 1000, 5000), (0, 1, 3, 8), (0.0, 0.2))
    for seed, (m, n_rows, r, share) in enumerate(grid):
        if 3 * r <= m and (r > 1 or not share):
            yield data.simulate(n_rows, m, r, seed, cross_loading_share=share)


def judge(truth: sbfa.datasets.Simulation, prior: dict) -> dict[str, float]:
    """Compare the mode of r and the median probability model with the truth."""
    options = {"chains": 1, "tune": 300, "draws": 400, "sbfa": {"sweeps": 4}}
    idata, _ = fit(truth.data, 1, prior | {"order": "auto"}, **options)
    true = truth.loadings.to_numpy() != 0
    share = sbfa.posterior.identified_share(idata)
    row = {"rows": len(truth.data), "identified": share, "true": true.sum()}
    if not share:
        return row | {"right": False, "found": 0, "shared": 0}
    found = sbfa.posterior.median_probability_model(idata).to_numpy()
    overlap = true.T.astype(int) @ found
    return row | {
        "right": sbfa.posterior.n_factors_probabilities(idata).idxmax() == truth.n_factors,
        "found": found.sum(),
        "shared": overlap[linear_sum_assignment(overlap, maximize=True)].sum(),
    }


def slabs(folder: Path, names: Sequence[str] = tuple(PRIORS)) -> Iterator[dict[str, str]]:
    for label in names:
        prior = PRIORS[label]
        results = pd.DataFrame(judge(truth, prior) for truth in simulations())
        few, many = results[results["rows"] < 200], results[results["rows"] >= 200]
        idata, _ = fit(data.rates(folder), 1, prior, sbfa={"sweeps": 8})
        posterior = sbfa.posterior.n_factors_probabilities(idata)
        yield {
            "Slab": label,
            "True r, T = 50": f"{few['right'].sum()} of {len(few)}",
            "True r, T ≥ 200": f"{many['right'].sum()} of {len(many)}",
            "False loadings": percent(1 - many["shared"].sum() / many["found"].sum()),
            "Missed loadings": percent(1 - many["shared"].sum() / many["true"].sum()),
            "Identified draws": percent(many["identified"].mean()),
            "r on the paper's rates": f"{posterior.idxmax()} (p = {posterior.max():.2f})",
        }


def nyse(folder: Path) -> Iterator[dict[str, str]]:
    """Describe each matched factor of the stocks under the paper's prior, in the given order."""
    idata, _ = fit(data.stocks(folder), 1, NYSE | {"max_factors": 31}, sbfa={"sweeps": 12})
    summary = sbfa.summary(idata)
    posterior = summary.n_factors_probabilities
    print(f"Identified draws: {percent(summary.identified_share)}.")
    print(f"p(r | y): {posterior[posterior > 0.01].round(2).to_dict()}.")
    print(f"E(d | y): {summary.model_size:.0f}.")
    print(summary.convergence.loc[["n_factors", "model_size"]].round(2))
    for name, inclusion in summary.factor_inclusion.items():
        sectors = inclusion.index[inclusion > 0.5].str.split("/").str[0].value_counts()
        yield {
            "Factor": str(name),
            "Presence": f"{summary.factors.loc[name, 'presence']:.2f}",
            "Firms that load": ", ".join(f"{n} {sector}" for sector, n in sectors.items()),
        }
